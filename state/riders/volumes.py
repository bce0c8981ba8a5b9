"""Each stop's past alightings: the paper's two baselines, and riders who have yet to board."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from state.arrays import NEW_ROW, take_rows
from state.calendar import DAY_S, Calendar
from state.learning.ridge import Ridge
from state.learning.seasonal_mean import SeasonalMean
from state.riders.outlook import BUSES, HORIZONS, WINDOW_S
from state.riders.places import Integers, Singles
from state.scoring.task import Floats
from state.stored import stored
from state.transit.numbering import Numbering

MAX_STOPS = 30_000
# A stop's series: riders who boarded in the last 1, 2 and 3 windows, all riders, and buses.
TOTAL = HORIZONS
_SLOTS = DAY_S // WINDOW_S
_REMEMBERED_DAYS = 15
_SLOTS_AT_HAND = 16
_RECENT_RATE = 0.3
_REGRESSORS = 7
_REGRESSION_KEEPS = 1 - 1 / (28 * _SLOTS)


@stored("riders.volumes")
class Volumes:
    """Arrays have a row a stop. A slot is a 10-minute window of a weekday or of a weekend day."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self.stop_ids: list[str] = []
        self._rows: Numbering[str] = Numbering()
        self._usual = SeasonalMean(
            2 * _SLOTS, most_cases=_REMEMBERED_DAYS, quantities=BUSES + 1, is_complete=True
        )
        self.recent: Singles = np.zeros((0, BUSES + 1), np.float32)
        self._regression = Ridge(_REGRESSORS, penalty=math.inf, fade=_REGRESSION_KEEPS, fit_groups_every=6)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_means"}

    def rows_of(self, stop_ids: list[str]) -> Integers:
        """Beyond `MAX_STOPS`, new stops take the rows of those longest unused."""
        self._rows.trim(MAX_STOPS)
        rows = dict.fromkeys(stop_ids)
        # Each stop is found once, in the order of its last mention, which is the order of use.
        last_used = [*dict.fromkeys(reversed(stop_ids))][::-1]
        rows.update(zip(last_used, map(self._rows.find, last_used), strict=True))
        if new := {self._rows.add(stop_id): stop_id for stop_id, row in rows.items() if row is None}:
            rows |= {stop_id: row for row, stop_id in new.items()}
            self._admit(new)
        return np.array([*map(rows.get, stop_ids)], np.intp)

    def usual(self, start: float) -> Singles | None:
        """The mean series of the window's slot, if that has been seen."""
        means = self._means_of(self._slot(start))
        return None if means is None else means.astype(np.float32)

    def smoothed(self, start: float) -> Singles:
        """The mean over nearby slots, or else those of the other day type, or else the recent level."""
        is_weekend, slot = divmod(self._slot(start), _SLOTS)
        for first in (is_weekend * _SLOTS, (1 - is_weekend) * _SLOTS):
            near = [first + (slot + step) % _SLOTS for step in range(-2, 3)]
            if self._means_of(first + slot) is not None and (means := self._mean_over(near)) is not None:
                return means
        return self.recent

    def regression(self, start: float) -> Singles:
        """Linear in the time of day, the day type and the buses that usually call."""
        values = self._regression.predict_many(self._regressors(start), np.arange(len(self.stop_ids)))
        return np.asarray(np.maximum(values, 0), np.float32)

    def learn(self, start: float, series: Singles) -> None:
        self._regression.learn_many(self._regressors(start), series[:, TOTAL], np.arange(len(series)))
        self._usual.learn(self._slot(start), series)
        self._means.pop(self._slot(start), None)

    def follow(self, series: Singles) -> None:
        """Take the window that has just ended, as far as it is known."""
        self.recent = self.recent + (series - self.recent) * _RECENT_RATE

    def _slot(self, start: float) -> int:
        day, second = self._calendar.local(start)
        return self._calendar.is_weekend(day) * _SLOTS + int(second // WINDOW_S)

    @cached_property
    def _means(self) -> dict[int, Floats | None]:
        """Of the slots last asked for. Each is needed for several windows before it changes."""
        return {}

    def _means_of(self, slot: int) -> Floats | None:
        """None if the slot has not been seen."""
        if slot not in self._means:
            if len(self._means) >= _SLOTS_AT_HAND:
                del self._means[next(iter(self._means))]
            means = self._usual.predict([slot])[:, 0]
            self._means[slot] = means if len(means) and not math.isnan(means[0, 0]) else None
        return self._means[slot]

    def _mean_over(self, slots: list[int]) -> Singles | None:
        seen = [means for means in map(self._means_of, slots) if means is not None]
        return (sum(seen[1:], seen[0]) / len(seen)).astype(np.float32) if seen else None

    def _regressors(self, start: float) -> np.ndarray:
        is_weekend, slot = divmod(self._slot(start), _SLOTS)
        angle = math.tau * slot / _SLOTS
        table = np.empty((len(self.stop_ids), _REGRESSORS))
        table[:, :-1] = (
            1,
            is_weekend,
            math.sin(angle),
            math.cos(angle),
            math.sin(2 * angle),
            math.cos(2 * angle),
        )
        usual = self.usual(start)
        table[:, -1] = (self.recent if usual is None else usual)[:, BUSES]
        return table

    def _admit(self, new: dict[int, str]) -> None:
        self.stop_ids = list((dict(enumerate(self.stop_ids)) | new).values())
        rows = np.arange(len(self.stop_ids))
        rows[list(new)] = NEW_ROW
        self._usual.take(rows)
        self._means.clear()
        self._regression.take(rows)
        self.recent = take_rows(self.recent, rows)
