"""Who travels on a simulated day: commuters with habits, and occasional riders."""

from datetime import date
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from replay.metro.layout import Layout
from state.calendar import HOUR_S, SATURDAY
from state.scoring.task import Floats

CATEGORIES = ("adult", "student", "senior", "child")
CATEGORY_SHARES = (0.62, 0.16, 0.16, 0.06)
_COMMUTING_SHARE = 0.6  # of a weekday's trips
_ATTENDANCE, _WEEKEND_ATTENDANCE = 0.87, 0.15
_ERRAND_CHANCE = 0.12  # of going somewhere else instead of home
_ENTRY_HOURS = (5.5, 23.0)
# Day-to-day variation that no calendar can know: of the whole city, and of each station.
_CITY_SPREAD, _STATION_SPREAD = 0.08, 0.15


class Riders(NamedTuple):
    """Parallel arrays, one place for each trip."""

    second: Floats  # of the service day, at the entry gate
    origin: NDArray[np.int64]
    destination: NDArray[np.int64]
    category: NDArray[np.int64]
    card: NDArray[np.int64]


class Demand(Protocol):
    def riders(self, day: date, rng: np.random.Generator) -> Riders: ...


class Commuters:
    """About `trips_per_day` trips on a weekday, mostly between homes far out and work near the middle."""

    def __init__(self, layout: Layout, trips_per_day: int, seed: int = 0) -> None:
        rng = np.random.default_rng([seed, 1])
        stations = len(layout.stations)
        calls = np.bincount([s for service in layout.services for s in service.stations], minlength=stations)
        self._homes = _shares(rng.lognormal(0, 0.7, stations) / calls)
        self._sights = _shares(rng.lognormal(0, 0.7, stations) * calls**2)
        count = round(trips_per_day * _COMMUTING_SHARE / 2 / _ATTENDANCE)
        self._occasional_trips = trips_per_day * (1 - _COMMUTING_SHARE)
        self._home = rng.choice(stations, count, p=self._homes)
        self._work = rng.choice(stations, count, p=self._sights)
        self._category = rng.choice(len(CATEGORIES), count, p=CATEGORY_SHARES)
        self._leaves_h = rng.normal(8.0, 0.8, count)
        self._returns_h = self._leaves_h + rng.normal(9.7, 1.0, count)

    def riders(self, day: date, rng: np.random.Generator) -> Riders:
        mood = rng.lognormal(0, _CITY_SPREAD) * rng.lognormal(0, _STATION_SPREAD, len(self._homes))
        attendance = _WEEKEND_ATTENDANCE if day.weekday() >= SATURDAY else _ATTENDANCE
        cards = np.flatnonzero(rng.random(len(self._home)) < attendance * mood[self._home])
        home, work, category = self._home[cards], self._work[cards], self._category[cards]
        errand = rng.choice(len(mood), len(cards), p=self._sights)
        evening = np.where(rng.random(len(cards)) < _ERRAND_CHANCE, errand, home)
        parts: tuple[tuple[NDArray[Any], ...], ...] = (
            (self._leaves_h[cards] + rng.normal(0, 0.15, len(cards)), home, work, category, cards),
            (self._returns_h[cards] + rng.normal(0, 0.4, len(cards)), work, evening, category, cards),
            self._occasional(day, mood, rng),
        )
        hour, origin, destination, category, card = map(np.concatenate, zip(*parts, strict=True))
        goes = (origin != destination) & (hour > _ENTRY_HOURS[0]) & (hour < _ENTRY_HOURS[1])
        return Riders(hour[goes] * HOUR_S, origin[goes], destination[goes], category[goes], card[goes])

    def _occasional(self, day: date, mood: Floats, rng: np.random.Generator) -> tuple[NDArray[Any], ...]:
        popularity = (self._homes + self._sights) / 2 * mood
        count = rng.poisson(self._occasional_trips * popularity.sum())
        origin, destination = rng.choice(len(mood), (2, count), p=_shares(popularity))
        hour = _ENTRY_HOURS[0] + rng.beta(2.2, 2.0, count) * (_ENTRY_HOURS[1] - _ENTRY_HOURS[0])
        category = rng.choice(len(CATEGORIES), count, p=CATEGORY_SHARES)
        return hour, origin, destination, category, single_use_cards(day, count)


def single_use_cards(day: date, count: int) -> NDArray[np.int64]:
    return day.toordinal() * 10**8 + np.arange(count)


def _shares(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum())
