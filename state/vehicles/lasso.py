"""The crowding model of Jenelius, "Data-Driven Bus Crowding Prediction" (2019), learned online."""

from datetime import date
from functools import lru_cache

import numpy as np

from state.arrays import Array, with_blank_row
from state.calendar import Calendar
from state.compiling import compiled
from state.learning.seasonal_mean import SeasonalMean
from state.stored import stored
from state.vehicles.rows import LATEST_STOPS

LEVELS = ("history", "headways", "counts")
STOPS_AHEAD = 25

# Inputs: three historical means; for each latest stop the headway, its square, the load and whether seats
# were free; the boardings and alightings at the last stop; and a constant.
_SCALES = np.array([1 / 60] * 3 + [1, 0.3, 1 / 16, 0.2] * LATEST_STOPS + [1 / 20, 1 / 20, 0.3], np.float32)
_NEEDS_LEVEL = np.array([0] * 3 + [1, 1, 2, 2] * LATEST_STOPS + [2, 2, 0])
_IS_USED = (np.arange(len(LEVELS))[:, None] >= _NEEDS_LEVEL).astype(np.float32)
INPUTS = len(_SCALES)
_LATEST_LOAD = 5
_WEEKDAYS, _MONTHS = 7, 12
_LOADS_KEPT = 2_000


def _first_weights() -> Array:
    """The usual load, and a share of the present surplus that falls with distance."""
    weights = np.zeros((STOPS_AHEAD, *_IS_USED.shape), np.float32)
    weights[:, -1, _LATEST_LOAD] = 0.9 ** np.arange(1, STOPS_AHEAD + 1) / _SCALES[_LATEST_LOAD]
    return weights


_FIRST_WEIGHTS = _first_weights()


@stored("vehicles.load_lasso")
class LoadLasso:
    """One linear model for each source stop, number of stops ahead and level of data.

    It learns the load's difference from the time-of-day mean, by normalised gradient steps and soft
    thresholding. River's linear models would take three calls for each pair of stops.

    Parameters
    ----------
    calendar
        Gives the weekday and the month, for the paper's historical means.
    rate
        The share of a case's error that one step removes.
    penalty
        What each step takes off every weight, in riders.

    Examples
    --------
    >>> lasso = LoadLasso(Calendar())
    >>> lasso.reset(0)
    >>> case = np.array([0]), np.array([1]), np.float32([[20, 20, 20, *[0] * 18, 1]])
    >>> for _ in range(800):
    ...     lasso.learn_many(*case, loads=np.array([30.0]))
    >>> lasso.predict_many(*case).round().tolist()
    [[30.0, 30.0, 30.0]]
    """

    def __init__(self, calendar: Calendar, rate: float = 0.05, penalty: float = 0.002) -> None:
        self.rate, self.penalty = rate, penalty
        self._calendar = calendar
        # Stop -> its row of weights, given when it first has a load to learn from. Row 0 never learns.
        self._rows: Array = np.zeros(0, np.intp)
        self._weights = _FIRST_WEIGHTS[None].copy()
        self._rows_used = 1
        self._loads = SeasonalMean(_WEEKDAYS + _MONTHS, alpha=1 / (_LOADS_KEPT + 1))

    def reset(self, stop: int) -> None:
        self._loads.reset(stop)
        if stop >= len(self._rows):
            self._rows = with_blank_row(self._rows, stop)
        self._weights[self._rows[stop]] = _FIRST_WEIGHTS

    def history(self, stops: Array, otherwise: Array, at: float) -> Array:
        """Two rows: mean loads for the weekday, and for the month."""
        means = np.empty((2, len(stops)), otherwise.dtype)
        _mean_loads(self._loads.cells, stops.astype(np.intp), otherwise.copy(), *self._periods(at), means)
        return means

    def learn_history(self, stops: Array, loads: Array, at: float) -> None:
        self._loads.learn_many(np.tile(stops, 2), np.repeat(self._periods(at), len(stops)), np.tile(loads, 2))

    def predict_many(self, stops: Array, stops_ahead: Array, inputs: Array) -> Array:
        """A column of loads for each level. Stops further than `STOPS_AHEAD` share the last model."""
        loads, table = (
            np.empty((len(LEVELS), len(stops)), np.float32),
            self._weights.reshape(-1, *_IS_USED.shape),
        )
        _predict(table, self._models(stops, stops_ahead), np.ascontiguousarray(inputs, np.float32), loads)
        return loads.T

    def learn_many(self, stops: Array, stops_ahead: Array, inputs: Array, loads: Array) -> None:
        for stop in sorted({*stops[self._rows.take(stops) == 0].tolist()}):
            self._weights = with_blank_row(self._weights, self._rows_used, _FIRST_WEIGHTS)
            self._rows[stop], self._rows_used = self._rows_used, self._rows_used + 1
        table, models = self._weights.reshape(-1, *_IS_USED.shape), self._models(stops, stops_ahead)
        scaled = (inputs * _SCALES).astype(np.float32, copy=False)
        rates = self.rate / (1 + (scaled * scaled).dot(_IS_USED.T))
        targets = (loads - inputs[:, 0]).astype(np.float32)
        _learn(table, models, scaled, targets, rates, self.penalty, np.zeros(len(table), bool))

    def _models(self, stops: Array, stops_ahead: Array) -> Array:
        models: Array = self._rows.take(stops) * STOPS_AHEAD + np.minimum(stops_ahead, STOPS_AHEAD) - 1
        return models

    def _periods(self, at: float) -> tuple[int, int]:
        day, _ = self._calendar.local(at)
        return self._calendar.weekday(day), _WEEKDAYS + _month(day) - 1


@lru_cache(maxsize=16)
def _month(day: int) -> int:
    return date.fromisoformat(Calendar.date_text(day)).month


@compiled
def _mean_loads(cells: Array, stops: Array, otherwise: Array, weekday: int, month: int, means: Array) -> None:
    for row in range(2):
        for place in range(len(stops)):
            cell = cells[stops[place], month if row else weekday]
            means[row, place] = (cell[0] + otherwise[place]) / (cell[1] + np.float32(1))


@compiled
def _predict(table: Array, models: Array, inputs: Array, loads: Array) -> None:
    for case in range(len(models)):
        weights, history, headways, counts = table[models[case]], 0.0, 0.0, 0.0
        for column in range(INPUTS):
            scaled = inputs[case, column] * _SCALES[column]
            history += weights[0, column] * scaled
            headways += weights[1, column] * scaled
            counts += weights[2, column] * scaled
        for level, difference in enumerate((history, headways, counts)):
            load = np.float32(difference) + inputs[case, 0]
            loads[level, case] = 0 if load < 0 else load


@compiled
def _learn(
    table: Array, models: Array, scaled: Array, targets: Array, rates: Array, penalty: float, is_done: Array
) -> None:
    """Of several cases for one model in a call, the last is the one that counts."""
    most = np.float32(penalty)
    for case in range(len(models) - 1, -1, -1):
        if is_done[models[case]]:
            continue
        is_done[models[case]] = True
        for level in range(len(LEVELS)):
            weights, difference = table[models[case], level], 0.0
            for column in range(INPUTS):
                difference += weights[column] * scaled[case, column]
            step = (targets[case] - np.float32(difference)) * rates[case, level]
            for column in range(INPUTS):
                weight = weights[column] + step * scaled[case, column] * _IS_USED[level, column]
                weights[column] = weight - min(max(weight, -most), most)
