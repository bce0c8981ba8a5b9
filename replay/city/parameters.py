"""What can be chosen about a simulated city, and the preset cities."""

import math
from dataclasses import dataclass, replace
from datetime import date
from enum import IntEnum
from typing import Literal

import numpy as np

from state.errors import RidecastError

MAX_DAYS = 366
MAX_EVENTS_PER_DAY = 4
# Twice Singapore. One day is held in memory at a time, at about 500 bytes a ride.
MAX_RIDES_PER_DAY = 6_500_000
# Days with no event, so that a reader can learn what is usual first.
QUIET_DAYS = 7
_DAYS_PER_EVENT = 3


class Stream(IntEnum):
    """Each part draws from its own random stream, so changing one leaves the others as they were."""

    STREETS, TIMETABLE, PEOPLE, EVENTS, PLANS, VISITORS = range(6)
    TRAFFIC, BUSES, FARES, TAP_OFFS, COUNTERS, TAXIS = range(6, 12)
    TRANSFERS, FARE_BOXES, FARE_CLOCKS = range(20, 23)
    POSITIONS = 30


@dataclass(frozen=True)
class CityParameters:
    """The defaults are the small city. Change a preset with `dataclasses.replace` or `scaled`."""

    seed: int = 1
    days: int = 14
    first_date: date = date(2025, 5, 5)
    timezone: str = "Europe/Berlin"
    centre: tuple[float, float] = (52.0, 10.0)

    grid: tuple[int, int] = (34, 20)  # street corners, west to east and south to north
    town_centres: tuple[int, int] = (2, 1)
    routes: int = 6
    stops_per_route: int = 22
    peak_headways_min: tuple[float, ...] = (4, 5, 10, 8, 15, 12)  # taken in turn by the routes
    off_peak_stretch: float = 2.4  # midday headway over peak headway
    bus_capacity: int = 70

    cards: int = 14_000
    rides_per_weekday: int = 20_000
    taxi_zones: int = 16
    pickups_per_day: int = 9_000
    metro_rides_per_weekday: int = 4_000
    events: int | None = None  # None: one every three days after the first week

    door_counters: float = 1.0  # share of buses that count riders
    miscounts: float = 0.02  # share of door counts that are off by one
    missed_tap_offs: float = 0.03
    double_taps: float = 0.005
    cash_riders: float = 0.03
    trip_ids: bool = True  # whether taps name their trip, direction and service date
    transfers: float = 0.0  # share of cards that change buses where another route meets theirs
    entry_only: bool = False  # nobody taps off a bus or out of the metro
    tap_place: Literal["stop", "coordinates", "none"] = "stop"  # what a bus tap says of where it was made
    clock_offset_s: float = 0.0  # each fare box's clock is up to this fast or slow
    cash_taps: bool = True  # whether a cash fare leaves a row
    position_days: int = 0  # buses report their positions on this many of the last days
    report_every_s: int = 30

    def __post_init__(self) -> None:
        _require("seed", self.seed, 0, 2**63)
        _require("days", self.days, 1, MAX_DAYS)
        _require("events", self.events or 0, 0, MAX_EVENTS_PER_DAY * len(self.event_days))
        _require("rides_per_weekday", self.rides_per_weekday, 1, MAX_RIDES_PER_DAY)
        _require("routes", self.routes, 1, 1_000)
        _require("stops_per_route", self.stops_per_route, 6, 100)
        _require("cards", self.cards, self.rides_per_weekday // 2, 4 * MAX_RIDES_PER_DAY)
        for share in ("door_counters", "miscounts", "missed_tap_offs", "double_taps", "cash_riders"):
            _require(share, getattr(self, share), 0, 1)
        _require("transfers", self.transfers, 0, 1)
        _require("position_days", self.position_days, 0, MAX_DAYS)
        _require("report_every_s", self.report_every_s, 5, 600)
        _require("clock_offset_s", self.clock_offset_s, 0, 3_600)

    @property
    def event_days(self) -> range:
        return range(min(QUIET_DAYS, self.days - 1), self.days)

    @property
    def event_count(self) -> int:
        if self.events is None:
            return max(0, math.ceil((self.days - QUIET_DAYS) / _DAYS_PER_EVENT))
        return self.events

    def scaled(self, factor: float) -> "CityParameters":
        """A city with `factor` times the area, routes, people and taxis. Each bus is about as full."""
        _require("scale", factor, 0.001, 300)

        def times(count: int, by: float = factor) -> int:
            return count and max(1, round(count * by))

        side = math.sqrt(factor)
        routes = times(self.routes)
        # However small the map, a whole route must fit.
        least = self.stops_per_route * 2 // 3
        width, height = (max(min(corners, least), times(corners, side)) for corners in self.grid)
        return replace(
            self,
            grid=(width, height),
            town_centres=(times(self.town_centres[0], side), times(self.town_centres[1], side)),
            routes=routes,
            cards=times(self.cards, routes / self.routes),
            rides_per_weekday=times(self.rides_per_weekday, routes / self.routes),
            taxi_zones=times(self.taxi_zones),
            pickups_per_day=times(self.pickups_per_day),
            metro_rides_per_weekday=times(self.metro_rides_per_weekday),
        )

    def random(self, stream: Stream, day: int = -1) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream, day + 1])


def _require(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise RidecastError(f"The city's {name} is {value:,}; it must be from {low:,} to {high:,}.")


SMALL = CityParameters()
DEMO = CityParameters(
    days=8,
    grid=(24, 14),
    town_centres=(1, 1),
    routes=3,
    stops_per_route=15,
    peak_headways_min=(4, 15, 20),
    off_peak_stretch=3.5,
    bus_capacity=50,
    cards=5_000,
    rides_per_weekday=7_400,
    taxi_zones=12,
    pickups_per_day=6_800,
    metro_rides_per_weekday=1_800,
)
TINY = CityParameters(
    days=2,
    grid=(12, 8),
    town_centres=(1, 1),
    routes=2,
    stops_per_route=8,
    peak_headways_min=(15, 30),
    bus_capacity=30,
    cards=400,
    rides_per_weekday=600,
    taxi_zones=4,
    pickups_per_day=400,
    metro_rides_per_weekday=0,
)
SINGAPORE = CityParameters(
    days=1,
    timezone="Asia/Singapore",
    centre=(1.35, 103.82),
    grid=(70, 35),
    town_centres=(7, 4),
    routes=300,
    stops_per_route=50,
    peak_headways_min=(8, 11, 14, 15, 17),
    off_peak_stretch=1.35,
    bus_capacity=130,
    cards=5_000_000,
    rides_per_weekday=3_220_000,  # planned; about 3.1 million find a bus
    taxi_zones=0,
    pickups_per_day=0,
    metro_rides_per_weekday=0,
)
PRESETS = {"small": SMALL, "demo": DEMO, "tiny": TINY, "singapore": SINGAPORE}
