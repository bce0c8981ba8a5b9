"""The crowding model of Jenelius, "Data-Driven Bus Crowding Prediction" (2019), learned online."""

from datetime import date

import numpy as np

from state.arrays import Array, with_blank_row
from state.calendar import Calendar
from state.learning.seasonal_mean import SeasonalMean
from state.stored import stored

LEVELS = ("history", "headways", "counts")
STOPS_AHEAD = 25
# The paper's K: how many of the latest stops give a headway and a load.
LATEST_STOPS = 4
LATEST_INPUTS = 4 * LATEST_STOPS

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
        total, count = self._loads.totals(stops, np.array(self._periods(at))[:, None])
        means: Array = (total[..., 0] + otherwise) / (count[..., 0] + 1)
        return means

    def learn_history(self, stops: Array, loads: Array, at: float) -> None:
        self._loads.learn_many(np.tile(stops, 2), np.repeat(self._periods(at), len(stops)), np.tile(loads, 2))

    def predict_many(self, stops: Array, stops_ahead: Array, inputs: Array) -> Array:
        """A column of loads for each level. Stops further than `STOPS_AHEAD` share the last model."""
        weights = self._weights.reshape(-1, *_IS_USED.shape).take(self._models(stops, stops_ahead), 0)
        loads: Array = np.vecdot(weights, (inputs * _SCALES)[:, None]) + inputs[:, :1]
        return np.maximum(loads, 0)

    def learn_many(self, stops: Array, stops_ahead: Array, inputs: Array, loads: Array) -> None:
        for stop in np.unique(stops[self._rows.take(stops) == 0]).tolist():
            self._weights = with_blank_row(self._weights, self._rows_used, _FIRST_WEIGHTS)
            self._rows[stop], self._rows_used = self._rows_used, self._rows_used + 1
        table, models = self._weights.reshape(-1, *_IS_USED.shape), self._models(stops, stops_ahead)
        weights, scaled = table.take(models, 0), inputs * _SCALES
        errors = (loads - inputs[:, 0]).astype(np.float32)[:, None] - np.vecdot(weights, scaled[:, None])
        errors *= self.rate / (1 + (scaled * scaled).dot(_IS_USED.T))
        weights += np.einsum("cl,ci->cli", errors, scaled) * _IS_USED
        # Of several cases for one model in a call, the last is the one that counts.
        table[models] = weights - weights.clip(-self.penalty, self.penalty)

    def _models(self, stops: Array, stops_ahead: Array) -> Array:
        models: Array = self._rows.take(stops) * STOPS_AHEAD + np.minimum(stops_ahead, STOPS_AHEAD) - 1
        return models

    def _periods(self, at: float) -> list[int]:
        day, _ = self._calendar.local(at)
        month = date.fromisoformat(self._calendar.date_text(day)).month
        return [self._calendar.weekday(day), _WEEKDAYS + month - 1]
