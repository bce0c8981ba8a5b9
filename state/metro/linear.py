"""The pool's calendar, ridge and ARIMA-style members."""

import numpy as np

from state.arrays import Ints
from state.metro.cases import Cases
from state.metro.windows import WINDOWS_AHEAD
from state.scoring.task import Floats
from state.stored import stored

_PENALTY, _OWN_PENALTY = 50.0, 600.0
_LESSONS_PER_SOLVE = 18
# Each window that teaches something fades the earlier ones: a half-life of about two days.
_FADE = 0.993


@stored("metro.usual")
class Usual:
    """Answers with the usual count."""

    def predict(self, cases: Cases) -> Floats:
        return cases.usual

    def learn(self, cases: Cases, truth: Floats) -> None:
        pass


@stored("metro.ridge")
class Ridge:
    """Ridge regression on lagged entries and exits (PIPE, equation 5), one for each window ahead.

    It keeps fading normal equations, so each answer is the exact fit to everything seen.

    >>> x, ones = np.linspace(-2, 2, 900), np.ones(900)
    >>> cases = Cases(50 * ones, ones, ones, np.zeros((900, 6)), x[:, None], np.arange(900))
    >>> ridge = Ridge()
    >>> ridge.learn(cases, 50 + 3 * x)
    >>> ridge.predict(cases)[[0, -1]].round().tolist()
    [44.0, 56.0]
    """

    def __init__(self) -> None:
        # For each window ahead, X'X with X'y as one more column. The first lesson sets their size.
        self._moments: Floats = np.zeros(0)
        self._weights: Floats = np.zeros((WINDOWS_AHEAD, 1))

    def inputs(self, cases: Cases) -> Floats:
        return np.hstack([cases.features, cases.lags[:, -2:]])

    def predict(self, cases: Cases) -> Floats:
        inputs = self.inputs(cases)
        return np.asarray(cases.usual + cases.scale * np.einsum("rf,rf->r", inputs, self._weights_for(cases)))

    def learn(self, cases: Cases, truth: Floats) -> None:
        if not len(truth):
            return
        rows = np.column_stack([self.inputs(cases), cases.departures(truth)])
        size = rows.shape[1] - 1
        if not len(self._moments):
            self._moments = np.zeros((WINDOWS_AHEAD, size, size + 1))
        self._moments *= _FADE
        for step in range(WINDOWS_AHEAD):
            part = rows[cases.ahead == step + 1]
            self._moments[step] += part[:, :-1].T @ part
        self._weights = _solved(self._moments[..., :-1], self._moments[..., -1], _PENALTY)

    def _weights_for(self, cases: Cases) -> Floats:
        return np.asarray(self._weights[cases.ahead.astype(int) - 1])


@stored("metro.station_ridge")
class StationRidge(Ridge):
    """The shared weights, and each series' own departure from them: a rail terminus is no suburb."""

    def __init__(self) -> None:
        super().__init__()
        # By (series, window ahead). Lessons wait, as a solve for every station is costly.
        self._own_moments: Floats = np.zeros(0)
        self._own_weights: Floats = np.zeros(0)
        self._waiting: list[tuple[Ints, Ints, Floats]] = []

    def learn(self, cases: Cases, truth: Floats) -> None:
        if not len(truth):
            return
        super().learn(cases, truth)
        rows = np.column_stack([self.inputs(cases), cases.departures(truth)])
        self._waiting.append((cases.series, cases.ahead.astype(int) - 1, rows))
        if len(self._waiting) == _LESSONS_PER_SOLVE:
            self._solve(rows.shape[1])

    def _solve(self, columns: int) -> None:
        count = max(len(self._own_moments), *(series.max() + 1 for series, _, _ in self._waiting))
        rows = np.zeros((count, WINDOWS_AHEAD, len(self._waiting), columns))
        for lesson, (series, step, values) in enumerate(self._waiting):
            rows[series, step, lesson] = values
        moments = rows[..., :-1].swapaxes(2, 3) @ rows
        if len(self._own_moments):
            moments[: len(self._own_moments)] += self._own_moments * _FADE**_LESSONS_PER_SOLVE
        unexplained = moments[..., -1] - (moments[..., :-1] @ self._weights[..., None])[..., 0]
        self._own_moments, self._waiting = moments, []
        self._own_weights = _solved(moments[..., :-1], unexplained, _OWN_PENALTY)

    def _weights_for(self, cases: Cases) -> Floats:
        weights = super()._weights_for(cases)
        if (known := cases.series < len(self._own_weights)).any():
            weights[known] += self._own_weights[cases.series[known], cases.ahead[known].astype(int) - 1]
        return weights


@stored("metro.arima")
class Arima(Ridge):
    """ARIMA-style (PIPE, equation 6): a series' own past, and nothing else.

    Taking off the calendar stands for seasonal differencing, and a long autoregression for the
    moving average. Each horizon is fitted directly, as the newest flows are not yet complete.
    """

    def inputs(self, cases: Cases) -> Floats:
        return cases.lags


def _solved(gram: Floats, target: Floats, penalty: float) -> Floats:
    weights = np.linalg.solve(gram + penalty * np.eye(gram.shape[-1]), target[..., None])
    return np.asarray(weights[..., 0], float)
