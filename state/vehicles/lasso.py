"""The crowding model of Jenelius, "Data-Driven Bus Crowding Prediction" (2019), learned online."""

from datetime import date

import numpy as np

from state.calendar import Calendar
from state.vehicles.arrays import Array, with_blank_row

LEVELS = ("history", "headways", "counts")
STOPS_AHEAD = 25
# The paper's K: how many of the latest stops give a headway and a load.
LATEST_STOPS = 4

# Inputs: three historical means; for each latest stop the headway, its square, the load and whether seats
# were free; the boardings and alightings at the last stop; and a constant.
_SCALES = np.array([1 / 30] * 3 + [1, 0.5, 1 / 12, 0.3] * LATEST_STOPS + [1 / 15, 1 / 15, 0.5], np.float32)
_NEEDS_LEVEL = np.array([0] * 3 + [1, 1, 2, 2] * LATEST_STOPS + [2, 2, 0])
_IS_USED = (np.arange(len(LEVELS))[:, None] >= _NEEDS_LEVEL).astype(np.float32)
_LATEST_LOAD = 5
_RATE = 0.05
# What each step takes off every weight, in riders: the lasso's penalty.
_PENALTY = 0.002
_WEEKDAYS, _MONTHS = 7, 12
_FADE = 0.999


def _first_weights() -> Array:
    """The usual load, and a share of the present surplus that falls with distance."""
    weights = np.zeros((STOPS_AHEAD, *_IS_USED.shape), np.float32)
    weights[:, -1, _LATEST_LOAD] = 0.88 ** np.arange(1, STOPS_AHEAD + 1) / _SCALES[_LATEST_LOAD]
    return weights


_FIRST_WEIGHTS = _first_weights()


class LoadLasso:
    """One linear model for each source stop, stop ahead and level of data.

    It learns the load's difference from the time-of-day mean, by normalised gradient steps with soft
    thresholding (Langford, Li and Zhang, 2009). River's would be three calls for each pair of stops.

    >>> lasso = LoadLasso(Calendar(), stops=2)
    >>> history = np.float32([[20, 20, 20]])
    >>> loads, inputs = lasso.predict_many(0, history, (0.0,) * 16, 0, 0)
    >>> for _ in range(200):
    ...     lasso.learn_many(np.array([0]), np.array([1]), inputs, np.array([30.0]))
    >>> lasso.predict_many(0, history, (0.0,) * 16, 0, 0)[0].round()
    array([[30., 30., 30.]], dtype=float32)
    """

    def __init__(self, calendar: Calendar, stops: int) -> None:
        self._calendar = calendar
        self._weights = np.repeat(_FIRST_WEIGHTS[None], stops, 0)
        # Stop, weekday or month, then the sum of loads and their number.
        self._loads = np.zeros((stops, _WEEKDAYS + _MONTHS, 2), np.float32)

    def reset(self, stop: int) -> None:
        self._weights = with_blank_row(self._weights, stop, _FIRST_WEIGHTS)
        self._loads = with_blank_row(self._loads, stop)

    def history(self, stops: Array, usual_loads: Array, at: float) -> Array:
        """Mean loads for the time of day, the weekday and the month."""
        sums = self._loads[stops[:, None], self._periods(at)]
        means = (sums[:, :, 0] + usual_loads[:, None]) / (sums[:, :, 1] + 1)
        return np.column_stack((usual_loads, means))

    def learn_history(self, stops: Array, loads: Array, at: float) -> None:
        cells = stops[:, None], self._periods(at)
        self._loads[cells] = (
            self._loads[cells] * _FADE + np.column_stack((loads, np.ones(len(loads))))[:, None]
        )

    def predict_many(
        self, stop: int, history: Array, latest: tuple[float, ...], boardings: float, alightings: float
    ) -> tuple[Array, Array]:
        """Loads at each level for the stops ahead, and the inputs to learn from later."""
        count = min(len(history), STOPS_AHEAD)
        inputs = np.empty((count, len(_SCALES)), np.float32)
        inputs[:] = (0, 0, 0, *latest, boardings, alightings, 1)
        inputs[:, :3] = history[:count]
        inputs *= _SCALES
        loads = np.vecdot(self._weights[stop, :count], inputs[:, None]) + history[:count, :1]
        return loads, inputs

    def learn_many(self, stops: Array, stops_ahead: Array, inputs: Array, loads: Array) -> None:
        """One case for each of some distinct pairs of stops."""
        models = stops * STOPS_AHEAD + stops_ahead - 1
        table = self._weights.reshape(-1, *_IS_USED.shape)
        weights, used = table.take(models, 0), inputs[:, None] * _IS_USED
        errors = (loads - inputs[:, 0] / _SCALES[0]).astype(np.float32)[:, None] - np.vecdot(weights, used)
        used *= (errors * _RATE / (1 + (inputs * inputs).dot(_IS_USED.T)))[:, :, None]
        weights += used
        table[models] = weights - weights.clip(-_PENALTY, _PENALTY)

    def _periods(self, at: float) -> list[int]:
        day, _ = self._calendar.local(at)
        month = date.fromisoformat(self._calendar.date_text(day)).month
        return [self._calendar.weekday(day), _WEEKDAYS + month - 1]
