"""The short-memory member of the paper's ensemble."""

import math
from typing import Any

from river import linear_model, optim, time_series
from river.utils import VectorDict

from state.stored import stored

_LEARNING_RATE = 0.004
# On the log scale no real forecast is this far from the last count.
_LARGEST_STEP = 3.0


@stored("demand.arima")
class Arima:
    """ARIMA(2, 1, 1) on one zone's log counts, learned by River's SNARIMAX one period at a time.

    Logs let one learning rate suit every size of zone.

    >>> arima = Arima()
    >>> for count in (20, 20, 20):
    ...     arima.learn(count)
    >>> [round(count) for count in arima.predict(2)]
    [20, 20]
    """

    def __init__(self) -> None:
        self._regressor = linear_model.LinearRegression(
            optim.SGD(_LEARNING_RATE), intercept_lr=0.0, clip_gradient=1.0
        )
        self._model = time_series.SNARIMAX(p=2, d=1, q=1, regressor=self._regressor)

    def predict(self, periods: int) -> list[float]:
        if not self._model.y_hist:
            return [math.nan] * periods
        highest = self._model.y_hist[0] + _LARGEST_STEP
        return [math.expm1(min(max(log, 0.0), highest)) for log in self._model.forecast(periods)]

    def learn(self, count: float) -> None:
        self._model.learn_one(math.log1p(count))
        # A moving-average weight beyond one makes the errors grow without end.
        if self._model.errors and abs(self._model.errors[0]) > 10 * _LARGEST_STEP:
            self.__setstate__({"counts": [math.log1p(count)]})

    def interrupt(self) -> None:
        """Forget the recent counts, as the next one will not follow on from them."""
        for lags in self._lags().values():
            lags.clear()

    def _lags(self) -> dict[str, Any]:
        return {"counts": self._model.y_hist, "differences": self._model.y_diff, "errors": self._model.errors}

    def __getstate__(self) -> dict[str, Any]:
        return {"weights": dict(self._regressor.weights)} | {
            n: list(lags) for n, lags in self._lags().items()
        }

    def __setstate__(self, fields: dict[str, Any]) -> None:
        Arima.__init__(self)
        # River has no public way to set weights.
        self._regressor._weights = VectorDict(dict(fields.get("weights", {})))
        for name, lags in self._lags().items():
            lags.extend(fields.get(name, ()))
