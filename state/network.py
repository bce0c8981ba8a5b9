"""The optional description of a network: stops, patterns and a timetable."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.stored import stored
from state.timetable import Timetable

EARTH_RADIUS_M = 6_371_000.0


@stored("stop")
class Stop(NamedTuple):
    name: str = ""
    lat: float | None = None
    lon: float | None = None
    parent_station: str = ""


@stored("pattern")
class Pattern(NamedTuple):
    """One order of stops that a route runs."""

    route_id: str
    direction_id: str
    stop_ids: tuple[str, ...]
    mode: str = "bus"  # bus, or metro for anything on rails
    # Typical seconds from the first stop to each stop; empty without a timetable.
    offsets_s: tuple[float, ...] = ()
    trips: int = 0  # how many timetabled trips run it


@stored("transfer")
class Transfer(NamedTuple):
    from_stop_id: str
    to_stop_id: str
    min_time_s: float | None = None


@dataclass
class Network:
    """Empty when the user gives none. A lines table gives a pattern for each direction of each line."""

    stops: dict[str, Stop] = field(default_factory=dict)
    patterns: list[Pattern] = field(default_factory=list)
    transfers: list[Transfer] = field(default_factory=list)
    route_names: dict[str, str] = field(default_factory=dict)
    timetable: Timetable = field(default_factory=Timetable)
    timezone: str = ""
    # The path of each GTFS shape, as rows of (latitude, longitude).
    shapes: dict[str, NDArray[np.float64]] = field(default_factory=dict, compare=False)

    def station(self, stop_id: str) -> str:
        stop = self.stops.get(stop_id)
        return stop.parent_station if stop and stop.parent_station else stop_id

    def stop_name(self, stop_id: str) -> str:
        """Empty if it has none."""
        stop = self.stops.get(stop_id)
        return stop.name if stop else ""

    def position(self, stop_id: str) -> tuple[float, float] | None:
        stop = self.stops.get(stop_id)
        return None if stop is None or stop.lat is None or stop.lon is None else (stop.lat, stop.lon)


def distance_m(a: tuple[float, float], b: tuple[float, float]) -> float:
    """Metres between two (latitude, longitude) points, on a flat map: exact enough within a city."""
    east = math.radians(b[1] - a[1]) * math.cos(math.radians(a[0] + b[0]) / 2)
    return EARTH_RADIUS_M * math.hypot(east, math.radians(b[0] - a[0]))
