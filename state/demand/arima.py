"""The short-memory member of the paper's ensemble."""

import math
from typing import Any

import numpy as np
from river import linear_model, optim, time_series
from river.utils import VectorDict

from state.arrays import NEW_ROW, Array, Rows
from state.context import Context
from state.demand.zone_model import ZoneModel
from state.learning.model import Features
from state.stored import stored

# On the log scale no real forecast is this far from the last count.
_LARGEST_STEP = 3.0


@stored("demand.arima")
class Arima:
    """ARIMA(2, 1, 1) on one zone's log counts, learned by River's SNARIMAX one period at a time.

    Logs let one `learning_rate` suit every size of zone.

    >>> arima = Arima()
    >>> for count in (20, 20, 20):
    ...     arima.learn(count)
    >>> [round(count) for count in arima.predict(2)]
    [20, 20]
    """

    def __init__(self, learning_rate: float = 0.004) -> None:
        self._learning_rate = learning_rate
        self._regressor = linear_model.LinearRegression(
            optim.SGD(learning_rate), intercept_lr=0.0, clip_gradient=1.0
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
            self.__setstate__(
                {"learning_rate": self._learning_rate, "weights": {}, "counts": [math.log1p(count)]}
            )

    def interrupt(self) -> None:
        """Forget the recent counts, as the next one will not follow on from them."""
        for lags in self._lags().values():
            lags.clear()

    def _lags(self) -> dict[str, Any]:
        return {"counts": self._model.y_hist, "differences": self._model.y_diff, "errors": self._model.errors}

    def __getstate__(self) -> dict[str, Any]:
        lags = {name: list(values) for name, values in self._lags().items()}
        return {"learning_rate": self._learning_rate, "weights": dict(self._regressor.weights), **lags}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        Arima.__init__(self, fields["learning_rate"])
        # River has no public way to set weights.
        self._regressor._weights = VectorDict(dict(fields["weights"]))
        for name, lags in self._lags().items():
            lags.extend(fields.get(name, ()))


@stored("demand.zone_arimas")
class ZoneArimas(ZoneModel):
    """An `Arima` for each zone."""

    def __init__(self, context: Context, slots_per_day: int) -> None:
        self._arimas: list[Arima] = []

    def predict_many(self, features: Features) -> Array:
        periods = int(features["horizon"].max(initial=0)) + 1
        table = np.array([arima.predict(periods) for arima in self._arimas]).reshape(-1, periods)
        forecasts: Array = table[features["zone"], features["horizon"]]
        return forecasts

    def learn_many(self, features: Features, outcomes: Array) -> None:
        for arima, count in zip(self._arimas, outcomes[features["horizon"] == 0].tolist(), strict=True):
            arima.learn(count)

    def skip(self) -> None:
        for arima in self._arimas:
            arima.interrupt()

    def take(self, rows: Rows) -> None:
        self._arimas = [Arima() if row == NEW_ROW else self._arimas[row] for row in rows]
