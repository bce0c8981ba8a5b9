"""Each stop's past alightings: the paper's two baselines, and riders who have yet to board."""

import math
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from state.arrays import NEW_ROW, Array, take_rows
from state.calendar import DAY_S, Calendar
from state.columns.coded import Coded, objects
from state.compiling import compiled
from state.learning.ridge import Ridge
from state.learning.seasonal_mean import SeasonalMean
from state.riders.outlook import BUSES, HORIZONS, WINDOW_S
from state.riders.places import Integers, Singles
from state.scoring.task import Floats
from state.stored import stored

MAX_STOPS = 30_000
# A stop's series: riders who boarded in the last 1, 2 and 3 windows, all riders, and buses.
TOTAL = HORIZONS
_SLOTS = DAY_S // WINDOW_S
_REMEMBERED_DAYS = 15
_RECENT_RATE = 0.3
_REGRESSORS = 7
_REGRESSION_KEEPS = 1 - 1 / (28 * _SLOTS)
# In a cell of the seasonal mean, the weight follows the series' sums.
_WEIGHT = BUSES + 1
# For each slot, the five around it on its own type of day.
_NEARBY_SLOTS = np.array(
    [[s - s % _SLOTS + (s + step) % _SLOTS for step in range(-2, 3)] for s in range(2 * _SLOTS)]
)
_FEATURES = ("usual", "nearby", "usual_to_board", "nearby_to_board", "recent_to_board")
_USUAL, _NEARBY, _USUAL_TO_BOARD, _NEARBY_TO_BOARD, _RECENT_TO_BOARD = range(len(_FEATURES))


def _time_regressors(slot: int) -> list[float]:
    is_weekend, angle = slot // _SLOTS, math.tau * (slot % _SLOTS) / _SLOTS
    return [1, is_weekend, math.sin(angle), math.cos(angle), math.sin(2 * angle), math.cos(2 * angle)]


_TIME_REGRESSORS = np.array([*map(_time_regressors, range(2 * _SLOTS))])


@stored("riders.stop_volumes")
class Volumes:
    """Arrays have a row a stop. A slot is a 10-minute window of a weekday or of a weekend day."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self.stop_ids: list[str] = []
        # The number of the call of `rows_of` that last named each stop.
        self._named_in: Integers = np.zeros(0, np.intp)
        self._calls = 0
        self._usual = SeasonalMean(
            2 * _SLOTS, most_cases=_REMEMBERED_DAYS, quantities=BUSES + 1, is_complete=True
        )
        self.recent: Singles = np.zeros((0, BUSES + 1), np.float32)
        self._regression = Ridge(_REGRESSORS, penalty=math.inf, fade=_REGRESSION_KEEPS, fit_groups_every=6)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_rows", "_ids")}

    def rows_of(self, stop_ids: list[str]) -> Integers:
        """Beyond `MAX_STOPS`, new stops take the rows of those longest unused."""
        self._calls += 1
        try:
            rows = np.fromiter(map(self._rows.__getitem__, stop_ids), np.intp, len(stop_ids))
        except KeyError:
            self._admit(stop_ids)
            return self.rows_of(stop_ids)
        self._named_in[rows] = self._calls
        return rows

    def ids_of(self, rows: Integers) -> Coded:
        return Coded(rows, self._ids)

    def usual(self, start: float) -> Singles | None:
        """The mean series of the window's slot, if that has been seen."""
        means = self._usual.predict([self._slot(start)])[:, 0]
        return means.astype(np.float32) if len(means) and not math.isnan(means[0, 0]) else None

    def features(self, starts: list[float]) -> dict[str, Singles]:
        """For the coming windows, nearest first. Each column has all stops for one window, then the next."""
        features, regressors = self._describe(starts)
        stops = np.arange(len(regressors)) % max(len(self.stop_ids), 1)
        regression = np.maximum(self._regression.predict_many(regressors, stops), 0).astype(np.float32)
        return dict(zip(_FEATURES, features, strict=True), by_time_and_buses=regression)

    def learn(self, start: float, series: Singles) -> None:
        self._regression.learn_many(self._describe([start])[1], series[:, TOTAL], np.arange(len(series)))
        self._usual.learn(self._slot(start), series)

    def follow(self, series: Singles) -> None:
        """Take the window that has just ended, as far as it is known."""
        self.recent = self.recent + (series - self.recent) * _RECENT_RATE

    @cached_property
    def _rows(self) -> dict[str, int]:
        return dict(zip(self.stop_ids, count()))

    @cached_property
    def _ids(self) -> Array:
        return objects(self.stop_ids)

    def _slot(self, start: float) -> int:
        day, second = self._calendar.local(start)
        return self._calendar.is_weekend(day) * _SLOTS + int(second // WINDOW_S)

    def _describe(self, starts: list[float]) -> tuple[Singles, Floats]:
        size, slots = len(starts) * len(self.stop_ids), np.array([*map(self._slot, starts)])
        features, regressors = np.empty((len(_FEATURES), size), np.float32), np.empty((size, _REGRESSORS))
        _describe_stops(self._usual.cells, self.recent, slots, features, regressors)
        return features, regressors

    def _admit(self, stop_ids: list[str]) -> None:
        known, size = self._rows, len(self.stop_ids)
        self._named_in[[known[stop_id] for stop_id in stop_ids if stop_id in known]] = self._calls
        fresh = [stop_id for stop_id in dict.fromkeys(stop_ids) if stop_id not in known]
        idle = self._named_in.argsort(kind="stable")[: max(size - MAX_STOPS, 0)]
        free = [*idle[self._named_in[idle] < self._calls].tolist(), *range(size, size + len(fresh))]
        new = dict(zip(free, fresh, strict=False))
        self.stop_ids = list((dict(enumerate(self.stop_ids)) | new).values())
        rows = np.arange(len(self.stop_ids))
        rows[list(new)] = NEW_ROW
        self._usual.take(rows)
        self._regression.take(rows)
        self.recent, self._named_in = take_rows(self.recent, rows), take_rows(self._named_in, rows)
        del self._rows
        vars(self).pop("_ids", None)


@compiled
def _describe_stops(
    cells: Singles, recent: Singles, slots: Integers, features: Singles, regressors: Floats
) -> None:
    """`nearby` is the mean over nearby slots, or else those of the other day type, or else the recent level.

    The regression is linear in the time of day, the day type and the buses that usually call.
    """
    for stop in range(len(recent)):
        for horizon in range(len(slots)):
            case, slot = horizon * len(recent) + stop, slots[horizon]
            is_seen = cells[stop, slot, _WEIGHT] > 0
            centre = slot if is_seen else (slot + _SLOTS) % (2 * _SLOTS)
            total, to_board, seen = 0.0, 0.0, 0
            if cells[stop, centre, _WEIGHT] > 0:
                for near in range(_NEARBY_SLOTS.shape[1]):
                    cell = cells[stop, _NEARBY_SLOTS[centre, near]]
                    weight = np.float64(cell[_WEIGHT])
                    if weight > 0:
                        total, to_board = total + cell[TOTAL] / weight, to_board + cell[horizon] / weight
                        seen += 1
            features[_NEARBY, case] = total / seen if seen else recent[stop, TOTAL]
            features[_NEARBY_TO_BOARD, case] = to_board / seen if seen else recent[stop, horizon]
            features[_RECENT_TO_BOARD, case] = recent[stop, horizon]
            for column in range(_REGRESSORS - 1):
                regressors[case, column] = _TIME_REGRESSORS[slot, column]
            if is_seen:
                cell = cells[stop, slot]
                features[_USUAL, case] = cell[TOTAL] / cell[_WEIGHT]
                features[_USUAL_TO_BOARD, case] = cell[horizon] / cell[_WEIGHT]
                regressors[case, -1] = cell[BUSES] / cell[_WEIGHT]
            else:
                features[_USUAL, case] = np.nan
                features[_USUAL_TO_BOARD, case] = features[_NEARBY_TO_BOARD, case]
                regressors[case, -1] = recent[stop, BUSES]
