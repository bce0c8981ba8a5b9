"""Each stop's past alightings: the paper's two baselines, and riders who have yet to board."""

import math

import numpy as np
from numpy.typing import NDArray

from state.calendar import DAY_S, Calendar
from state.riders.outlook import BUSES, HORIZONS, WINDOW_S
from state.riders.places import Integers, Singles
from state.stored import stored

MAX_STOPS = 30_000
# A stop's series: riders who boarded in the last 1, 2 and 3 windows, all riders, and buses.
TOTAL = HORIZONS
_SLOTS = DAY_S // WINDOW_S
_REMEMBERED_DAYS = 15
_RECENT_RATE = 0.3
_IDLE_STOP_S = 60 * DAY_S
_REGRESSORS = 7
_REGRESSION_KEEPS = 1 - 1 / (28 * _SLOTS)
_REFIT_EVERY_WINDOWS = 6


@stored("riders.volumes")
class Volumes:
    """Arrays have a row a stop. A slot is a 10-minute window of a weekday or of a weekend day."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self.stop_ids: list[str] = []
        self._rows: dict[str, int] = {}
        self._seen_at = np.zeros(0)
        self._usual: dict[int, Singles] = {}
        self._days: dict[int, int] = {}
        self.recent: Singles = np.zeros((0, BUSES + 1), np.float32)
        # Each stop's least squares: X'X with X'y as a last column, and the coefficients.
        self._moments = np.zeros((0, _REGRESSORS, _REGRESSORS + 1))
        self._coefficients: NDArray[np.floating] = np.zeros((0, _REGRESSORS))
        self._windows = 0

    def rows_of(self, stop_ids: list[str], now: float) -> Integers:
        """New stops take the rows of idle ones, or else fresh rows. Beyond `MAX_STOPS` the row is -1."""
        new = [stop_id for stop_id in dict.fromkeys(stop_ids) if stop_id not in self._rows]
        self._seen_at[[self._rows[stop_id] for stop_id in stop_ids if stop_id in self._rows]] = now
        if new:
            self._admit(new, now)
        return np.array([self._rows.get(stop_id, -1) for stop_id in stop_ids], np.intp)

    def usual(self, start: float) -> Singles | None:
        """The mean series of the window's slot, if that has been seen."""
        return self._of_slot(self._slot(start))

    def smoothed(self, start: float) -> Singles:
        """The mean over nearby slots, or else those of the other day type, or else the recent level."""
        is_weekend, slot = divmod(self._slot(start), _SLOTS)
        for first in (is_weekend * _SLOTS, (1 - is_weekend) * _SLOTS):
            if first + slot in self._usual:
                near = [self._of_slot(first + (slot + step) % _SLOTS) for step in range(-2, 3)]
                found = [series for series in near if series is not None]
                return np.asarray(sum(found) / len(found), np.float32)
        return self.recent

    def regression(self, start: float) -> Singles:
        """Linear in the time of day, the day type and the buses that usually call."""
        values = (self._regressors(start) * self._coefficients).sum(axis=1)
        return np.asarray(np.maximum(values, 0), np.float32)

    def learn(self, start: float, series: Singles) -> None:
        regressors = self._regressors(start)
        self._moments *= _REGRESSION_KEEPS
        self._moments += regressors[:, :, None] * np.column_stack([regressors, series[:, TOTAL]])[:, None]
        self._windows += 1
        if self._windows % _REFIT_EVERY_WINDOWS == 1:
            ridged = self._moments[:, :, :-1] + np.eye(_REGRESSORS)
            self._coefficients = np.linalg.solve(ridged, self._moments[:, :, -1:])[:, :, 0]
        slot = self._slot(start)
        days = self._days[slot] = min(self._days.get(slot, 0) + 1, _REMEMBERED_DAYS)
        usual = self._of_slot(slot)
        self._usual[slot] = series if usual is None else usual + (series - usual) / days
        self.recent = self.recent + (series - self.recent) * _RECENT_RATE

    def _slot(self, start: float) -> int:
        day, second = self._calendar.local(start)
        return self._calendar.is_weekend(day) * _SLOTS + int(second // WINDOW_S)

    def _of_slot(self, slot: int) -> Singles | None:
        series = self._usual.get(slot)
        if series is not None and len(series) < len(self.stop_ids):
            series = self._usual[slot] = _lengthened(series, len(self.stop_ids))
        return series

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

    def _admit(self, new: list[str], now: float) -> None:
        idle = (self._seen_at < now - _IDLE_STOP_S).nonzero()[0][: len(new)]
        if len(idle):
            tables: list[np.ndarray] = [self.recent, self._moments, self._coefficients]
            for table in (*tables, *self._usual.values()):
                table[idle[idle < len(table)]] = 0
        for row, stop_id in zip(idle.tolist(), new, strict=False):
            del self._rows[self.stop_ids[row]]
            self._rows[stop_id], self.stop_ids[row], self._seen_at[row] = row, stop_id, now
        for stop_id in new[len(idle) :][: MAX_STOPS - len(self.stop_ids)]:
            self._rows[stop_id] = len(self.stop_ids)
            self.stop_ids.append(stop_id)
        size = len(self.stop_ids)
        self._seen_at = np.append(self._seen_at, np.full(size - len(self._seen_at), now))
        self.recent, self._moments, self._coefficients = (
            _lengthened(table, size) for table in (self.recent, self._moments, self._coefficients)
        )


def _lengthened(table: np.ndarray, rows: int) -> np.ndarray:
    return np.concatenate([table, np.zeros((rows - len(table), *table.shape[1:]), table.dtype)])
