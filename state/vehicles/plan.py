"""The stops that a run is expected to serve, with what is usual at each when it will be there."""

import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from state.vehicles.arrays import Array
from state.vehicles.patterns import Place

# Columns of `Plan.totals`, each summed from the plan's first stop.
BASE_S, VARIANCE, ACTIVITY, LOG_STAYING, STOPS, HOURLY_S, TIMETABLE_S, DOUBT, BOARDINGS = range(9)
# Columns of `Plan.usual`.
LINK_S, SPREAD_S, HEADWAY_S, BUNCHED, LOAD, BOARDED, ALIGHTED = range(7)
# Columns of `Plan.rivals`: arrivals as seconds from the first stop, then headways predicted before the trip.
BY_HOURLY_MEAN, BY_REGRESSION, BY_TRIP_RULE, REGRESSION_HEADWAY, TRIP_RULE_HEADWAY = range(5)
CODE_SIZE = 8


@lru_cache(maxsize=16_384)
def code_of(line: tuple[str, str], place: Place) -> tuple[float, ...]:
    """A fixed random vector, by which a model that serves many stops can tell them apart."""
    random = np.random.default_rng(zlib.crc32(repr((line, place)).encode()))
    return tuple(random.normal(0, 0.7, CODE_SIZE).tolist())


@dataclass(slots=True)
class Plan:
    """Row 0 is the stop at which the plan was made. A link's row is that of the stop it leads to."""

    places: list[Place]
    stop_ids: list[str]
    sequences: list[int] | None
    is_complete: bool  # its last stop is known to end the trip
    # What it was made from: the stops to be skipped, how many the line knew, and the line's `demand`.
    skipped_stop_ids: tuple[str, ...]
    known_stops: int
    demand: float
    stops: Array
    links: Array
    totals: Array
    usual: Array
    rivals: Array
    codes: Array
    # What to take from `Recent.table` so that the last vehicle's time becomes a surprise too.
    recent_origin: Array
    # The crowding paper's three historical means, or None while the line has had no loads.
    history: Array | None
    # One over the seconds to the bus in front at each stop, as last predicted.
    closeness: Array
