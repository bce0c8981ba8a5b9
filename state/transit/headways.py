"""Headways that have happened, and those that are usual."""

import math
from typing import Any, Protocol, TypeVar

import numpy as np

from state.calendar import HOUR_S, Calendar
from state.stored import stored

# A longer gap is a break in the service.
LONGEST_HEADWAY_S = 7_200.0
# One vehicle seen twice this close together is one bus, shown on two trips.
_SAME_BUS_S = 300
_KEPT_PASSINGS = 4

_SHORTEST_S = 15.0
_BINS_PER_LOG = 16
_BINS = int(math.log(LONGEST_HEADWAY_S / _SHORTEST_S) * _BINS_PER_LOG) + 1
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
    if vehicle_id := call.vehicle_id:
        for other in passings:
            if other.vehicle_id == vehicle_id and abs(call.arrival - other.arrival) < _SAME_BUS_S:
                return
    place = len(passings)
    while place and passings[place - 1].arrival > call.arrival:
        place -= 1
    if place:
        _follow(call, passings[place - 1])
    if place < len(passings):
        _follow(passings[place], call)
    passings.insert(place, call)
    del passings[:-_KEPT_PASSINGS]


def _follow(call: Passing, leader: Passing) -> None:
    gap_s = call.arrival - leader.arrival
    call.headway_s = gap_s if gap_s < LONGEST_HEADWAY_S else math.nan
    call.is_headway_observed = call.is_observed and leader.is_observed
    call.leader_headway_s = leader.headway_s


def _neighbours() -> np.ndarray:
    """How much each (weekend, hour) counts towards another's median. It matters only where cases are few."""
    hours = np.arange(24)
    apart = np.minimum((hours - hours[:, None]) % 24, (hours[:, None] - hours) % 24)
    return np.kron([[1, 0.002], [0.002, 1]], np.where(apart == 0, 1, 0.03 / np.maximum(apart, 1) ** 4))


_NEIGHBOURS = _neighbours().astype(np.float32)


@stored("vehicles.usual_headway")
class UsualHeadway:
    """The median headway of a line in each hour of weekdays and of weekends, from fading histograms.

    >>> usual = UsualHeadway(Calendar())
    >>> usual.advance(0.0)
    >>> for headway_s in (590, 600, 20, 610, 1800):
    ...     usual.learn_one(headway_s)
    >>> usual.advance(600.0)
    >>> round(usual.seconds, -2)
    600.0
    """

    def __init__(self, calendar: Calendar) -> None:
        self.seconds = math.nan
        self.hour = 0
        self.weekday = 0
        self.is_weekend = False
        self._calendar = calendar
        self._counts = np.zeros((len(_NEIGHBOURS), _BINS), np.float32)
        self._cell = 0
        self._day = 0
        self._stale_at = -math.inf

    def learn_one(self, headway_s: float) -> None:
        place = int(math.log(headway_s / _SHORTEST_S) * _BINS_PER_LOG) if headway_s > _SHORTEST_S else 0
        cells: Any = self._counts.data
        cells[self._cell, place] += 1
        if math.isnan(self.seconds):
            self._stale_at = -math.inf

    def advance(self, now: float) -> None:
        if now < self._stale_at:
            return
        self._stale_at = now - now % _REFRESH_S + _REFRESH_S
        day, second = self._calendar.local(now)
        if day != self._day:
            self._day = day
            self._counts *= _DAILY_FADE
        self.hour, self.is_weekend = int(second // HOUR_S), self._calendar.is_weekend(day)
        self.weekday = self._calendar.weekday(day)
        self._cell = 24 * self.is_weekend + self.hour
        below = _NEIGHBOURS[self._cell].dot(self._counts).cumsum()
        if half := below.item(-1) / 2:
            place = int(below.searchsorted(half))
            before = below.item(place - 1) if place else 0.0
            within = (half - before) / (below.item(place) - before)
            self.seconds = _SHORTEST_S * math.exp((place + within) / _BINS_PER_LOG)
