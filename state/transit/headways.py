"""Headways that have happened, and those that are usual."""

import math
from typing import Any, Protocol, TypeVar

import numpy as np

from state.arrays import Array
from state.calendar import HOUR_S, SATURDAY, Calendar
from state.compiling import compiled, compiled_part
from state.stored import stored

# A longer gap is a break in the service.
LONGEST_HEADWAY_S = 7_200.0
# One vehicle seen twice this close together is one bus, shown on two trips.
_SAME_BUS_S = 300
KEPT_PASSINGS = 4

_SHORTEST_S = 15.0
_BINS_PER_LOG = 16
HEADWAY_BINS = int(math.log(LONGEST_HEADWAY_S / _SHORTEST_S) * _BINS_PER_LOG) + 1
_DAILY_FADE = 0.97
_REFRESH_S = 300


class Passing(Protocol):
    """A vehicle's call at a stop. NaN is unknown."""

    vehicle_id: str
    arrival: float
    is_observed: bool
    headway_s: float
    is_headway_observed: bool
    leader_headway_s: float


Call = TypeVar("Call", bound=Passing)


def pass_stop(passings: list[Call], call: Call) -> None:
    """Put a call among the latest at its stop, in order of arrival, and set the headways that it changes."""
    if (place := place_among(passings, call)) < 0:
        return
    if place:
        follow(call, passings[place - 1])
    if place < len(passings):
        follow(passings[place], call)
    passings.insert(place, call)
    del passings[:-KEPT_PASSINGS]


@compiled_part
def place_among(passings: Any, call: Passing) -> int:
    """Where a call belongs in order of arrival, or -1 if its bus is there already."""
    place = 0
    for other in passings:
        is_same_vehicle = bool(call.vehicle_id) and other.vehicle_id == call.vehicle_id
        if is_same_vehicle and abs(call.arrival - other.arrival) < _SAME_BUS_S:
            return -1
        place += other.arrival <= call.arrival
    return place


@compiled_part
def headway_between(leader: Passing, call: Passing) -> float:
    gap_s = call.arrival - leader.arrival
    return gap_s if gap_s < LONGEST_HEADWAY_S else math.nan


@compiled_part
def follow(call: Passing, leader: Passing) -> None:
    call.headway_s = headway_between(leader, call)
    call.is_headway_observed = bool(call.is_observed) and bool(leader.is_observed)
    call.leader_headway_s = leader.headway_s


@compiled_part
def count_headway(histogram: Array, headway_s: float) -> None:
    """Add it to `HEADWAY_BINS` counts, for a `UsualHeadway` to learn."""
    histogram[int(math.log(headway_s / _SHORTEST_S) * _BINS_PER_LOG) if headway_s > _SHORTEST_S else 0] += 1


def _neighbours() -> np.ndarray:
    """How much each (weekend, hour) counts towards another's median. It matters only where cases are few."""
    hours = np.arange(24)
    apart = np.minimum((hours - hours[:, None]) % 24, (hours[:, None] - hours) % 24)
    return np.kron([[1, 0.002], [0.002, 1]], np.where(apart == 0, 1, 0.03 / np.maximum(apart, 1) ** 4))


_NEIGHBOURS = _neighbours().astype(np.float32)


@stored("vehicles.usual_headway")
class UsualHeadway:
    """The median headway of a line in each hour of weekdays and of weekends, from fading histograms.

    >>> usual, fresh = UsualHeadway(Calendar()), np.zeros(HEADWAY_BINS, np.int32)
    >>> usual.advance(0.0, fresh)
    >>> for headway_s in (590, 600, 20, 610, 1800):
    ...     count_headway(fresh, headway_s)
    >>> usual.advance(600.0, fresh)
    >>> round(usual.seconds, -2)
    600.0
    """

    # Until then, `advance` changes nothing.
    stale_at = -math.inf

    def __init__(self, calendar: Calendar) -> None:
        self.seconds = math.nan
        self.hour = 0
        self.weekday = 0
        self.is_weekend = False
        self._calendar = calendar
        self._counts = np.zeros((len(_NEIGHBOURS), HEADWAY_BINS), np.float32)
        self._cell = 0
        self._day = 0

    def advance(self, now: float, fresh: Array) -> None:
        """`fresh` is the histogram of the headways that it has yet to learn. It is emptied as they are."""
        if now < self.stale_at:
            return
        _move_counts(fresh, self._counts[self._cell])
        day, second = self._calendar.local(now)
        if day != self._day:
            self._day = day
            self._counts *= _DAILY_FADE
        self.hour, self.weekday = int(second // HOUR_S), self._calendar.weekday(day)
        self.is_weekend = self.weekday >= SATURDAY
        self._cell = 24 * self.is_weekend + self.hour
        self.seconds = _median_s(_NEIGHBOURS[self._cell].dot(self._counts), self.seconds)
        # A line's first headway counts at once.
        if not math.isnan(self.seconds):
            self.stale_at = now - now % _REFRESH_S + _REFRESH_S


@compiled
def _move_counts(fresh: Array, counts: Array) -> None:
    for place in range(len(fresh)):
        while fresh[place]:
            fresh[place] -= 1
            counts[place] += np.float32(1)


@compiled
def _median_s(counts: Array, otherwise_s: float) -> float:
    """It leaves running sums in `counts`."""
    for place in range(1, len(counts)):
        counts[place] += counts[place - 1]
    half, place = np.float64(counts[-1]) / 2, 0
    if not half:
        return otherwise_s
    while counts[place] < half:
        place += 1
    before = np.float64(counts[place - 1]) if place else 0.0
    return _SHORTEST_S * math.exp(
        (place + (half - before) / (counts[place] - np.float64(before))) / _BINS_PER_LOG
    )
