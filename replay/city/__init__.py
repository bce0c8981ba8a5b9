"""A seeded city of buses, riders, taxis and events, as files or as Python objects."""

from replay.city.files import write_city
from replay.city.parameters import DEMO, PRESETS, SINGAPORE, SMALL, TINY, CityParameters
from replay.city.simulation import Simulation

__all__ = ["DEMO", "PRESETS", "SINGAPORE", "SMALL", "TINY", "CityParameters", "Simulation", "write_city"]
