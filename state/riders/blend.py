"""An online blend of several forecasts of a count, with an interval."""

from collections.abc import Mapping

import numpy as np

from state.learning.model import Features, Prediction
from state.learning.ridge import Ridge
from state.scoring.task import Floats
from state.stored import stored

# How firmly the starting weights are held, and how much evidence outlasts each batch.
_PRIOR_PRECISION = 20.0
_KEEPS = 0.995
# Forecasts are grouped by size, as their errors differ in shape. Each group keeps a histogram of
# the error on the square-root scale, on which a Poisson count has a spread of one half at any size.
_SIZE_EDGES = np.sqrt(2.0) ** np.arange(-6, 13)
_ERROR_EDGES = np.linspace(-4, 4, 161)
_POISSON_ERRORS = np.exp(-2 * np.square(_ERROR_EDGES))
_QUANTILES = (0.1, 0.9)
_BATCHES_A_REFRESH = 6


@stored("riders.count_blend")
class CountBlend:
    """Least squares over all stops at once, with each case weighed as a Poisson count would be.

    The 80% interval comes from the errors of earlier forecasts of the same size. It is written in
    NumPy because a River model takes 30 microseconds a case, and a city has thousands a window.

    >>> blend, parts = CountBlend([1.0, 1.0]), np.array([[10.0, 0.0], [0.0, 10.0]])
    >>> for _ in range(300):
    ...     blend.learn_many(parts, np.array([10.0, 5.0]))
    >>> blend.predict_many(parts)[0].round().tolist()
    [10.0, 5.0]
    """

    def __init__(self, weights: list[float]) -> None:
        self._ridge = Ridge(len(weights), penalty=_PRIOR_PRECISION, fade=_KEEPS, prior=weights)
        self._errors = np.zeros((len(_SIZE_EDGES) + 1, len(_ERROR_EDGES)))
        self._bounds = self._error_bounds()
        self._batches = 0

    @property
    def weights(self) -> Floats:
        return self._ridge.weights

    def predict_many(self, parts: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, low and high for each row of `parts`."""
        mean = self._mean(parts)
        root = np.sqrt(mean) + self._bounds.take(_SIZE_EDGES.searchsorted(mean), axis=1)
        low, high = np.square(np.maximum(root, 0)).round()
        return mean, low, high

    def learn_many(self, parts: Floats, counts: Floats) -> None:
        mean = self._mean(parts)
        error = _ERROR_EDGES[1:].searchsorted(np.sqrt(counts) - np.sqrt(mean) - 0.025)
        self._errors *= _KEEPS
        np.add.at(self._errors, (_SIZE_EDGES.searchsorted(mean), error), 1)
        self._batches += 1
        if self._batches % _BATCHES_A_REFRESH == 0:
            self._bounds = self._error_bounds()
        # One absurd count must not drag the weights of every stop.
        bounded = np.minimum(counts, 5 * mean + 20)
        self._ridge.learn_many(parts, bounded, weights=1 / (parts.sum(axis=1) + 0.5))

    def _mean(self, parts: Floats) -> Floats:
        return np.asarray(np.maximum(self._ridge.predict_many(parts), 0))

    def _error_bounds(self) -> Floats:
        below = (self._errors + _POISSON_ERRORS).cumsum(axis=1)
        return np.array([_ERROR_EDGES[(below >= below[:, -1:] * q).argmax(axis=1)] for q in _QUANTILES])


@stored("riders.horizon_blends")
class HorizonBlends:
    """A `CountBlend` of named features for each value of the column `horizon`."""

    def __init__(self, starting_weights: Mapping[str, float], horizons: int) -> None:
        self.names = list(starting_weights)
        self.blends = [CountBlend(list(starting_weights.values())) for _ in range(horizons)]

    def predict_many(self, features: Features) -> Prediction:
        parts = self._parts(features)
        said = np.zeros((3, len(parts)))
        for horizon, blend in enumerate(self.blends):
            rows = np.flatnonzero(features["horizon"] == horizon)
            said[:, rows] = blend.predict_many(parts[rows])
        mean, low, high = said
        return Prediction(mean.round(2), low, high)

    def learn_many(self, features: Features, outcomes: Floats) -> None:
        parts = self._parts(features)
        for horizon, blend in enumerate(self.blends):
            if len(rows := np.flatnonzero(features["horizon"] == horizon)):
                blend.learn_many(parts[rows], outcomes[rows])

    def _parts(self, features: Features) -> Floats:
        return np.array([features[name] for name in self.names], np.float64).T
