"""The pool's calendar, ridge and ARIMA-style members."""

import numpy as np

from state.metro.cases import Cases
from state.metro.windows import WINDOWS_AHEAD
from state.scoring.task import Floats

_PENALTY = 30.0
# Each window that teaches something fades the earlier ones: a half-life of about a week.
_FADE = 0.998


class Usual:
    """Answers with the usual count."""

    def predict(self, cases: Cases) -> Floats:
        return cases.usual

    def learn(self, cases: Cases, truth: Floats) -> None:
        pass


class Ridge:
    """Ridge regression on lagged entries and exits (PIPE, equation 5), one for each window ahead.

    It keeps fading normal equations, so each answer is the exact fit to everything seen.

    >>> x = np.linspace(-2, 2, 900)
    >>> cases = Cases(np.full(900, 50.0), np.ones(900), np.ones(900), np.zeros((900, 6)), x[:, None])
    >>> ridge = Ridge()
    >>> ridge.learn(cases, 50 + 3 * x)
    >>> ridge.predict(cases)[[0, -1]].round().tolist()
    [44.0, 56.0]
    """

    def __init__(self) -> None:
        # For each window ahead, X'X with X'y as one more column.
        self._moments: Floats | None = None
        self._weights: Floats | None = None

    def inputs(self, cases: Cases) -> Floats:
        return np.hstack([cases.features, cases.lags[:, -2:]])

    def predict(self, cases: Cases) -> Floats:
        if self._weights is None:
            return cases.usual
        weights = self._weights[cases.ahead.astype(int) - 1]
        return np.asarray(cases.usual + cases.scale * (self.inputs(cases) * weights).sum(axis=1))

    def learn(self, cases: Cases, truth: Floats) -> None:
        if not len(truth):
            return
        rows = np.column_stack([self.inputs(cases), cases.departures(truth)])
        size = rows.shape[1] - 1
        if self._moments is None:
            self._moments = np.zeros((WINDOWS_AHEAD, size, size + 1))
        self._moments *= _FADE
        for step in range(WINDOWS_AHEAD):
            part = rows[cases.ahead == step + 1]
            self._moments[step] += part[:, :-1].T @ part
        penalised = self._moments[..., :-1] + _PENALTY * np.eye(size)
        self._weights = np.linalg.solve(penalised, self._moments[..., -1:])[..., 0].astype(float)


class Arima(Ridge):
    """ARIMA-style (PIPE, equation 6): a series' own past, and nothing else.

    Taking off the calendar stands for seasonal differencing, and a long autoregression for the
    moving average. Each horizon is fitted directly, as the newest flows are not yet complete.
    """

    def inputs(self, cases: Cases) -> Floats:
        return cases.lags
