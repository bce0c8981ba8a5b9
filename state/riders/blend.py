"""An online blend of several forecasts of a count, with an interval."""

from collections.abc import Iterator, Mapping

import numpy as np

from state.arrays import Array
from state.compiling import compiled, compiled_part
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
_ERROR_STEP = 0.05
_POISSON_ERRORS = np.exp(-2 * np.square(_ERROR_EDGES))
_QUANTILES = (0.1, 0.9)
_BATCHES_A_REFRESH = 6


@stored("riders.count_blend")
class CountBlend:
    """Least squares over all stops at once, with each case weighed as a Poisson count would be.

    The 80% interval comes from the errors of earlier forecasts of the same size. It is compiled
    because a River model takes 30 microseconds a case, and a city has thousands a window.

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

    def predict_many(self, parts: Floats) -> Floats:
        """Three rows: the mean, low and high for each row of `parts`."""
        said = np.empty((3, len(parts)))
        _predict(np.ascontiguousarray(parts, np.float64), self.weights, self._bounds, said)
        return said

    def learn_many(self, parts: Floats, counts: Floats) -> None:
        parts, counts = np.ascontiguousarray(parts, np.float64), counts.astype(np.float64)
        case_weights = np.empty(len(counts))
        self._errors *= _KEEPS
        _review(parts, self.weights, counts, case_weights, self._errors)
        self._batches += 1
        if self._batches % _BATCHES_A_REFRESH == 0:
            self._bounds = self._error_bounds()
        self._ridge.learn_many(parts, counts, weights=case_weights)

    def _error_bounds(self) -> Floats:
        bounds = np.empty((len(_QUANTILES), len(self._errors)))
        _find_quantiles(self._errors, bounds)
        return bounds


@stored("riders.horizon_blends")
class HorizonBlends:
    """A `CountBlend` of named features for each value of the column `horizon`."""

    def __init__(self, starting_weights: Mapping[str, float], horizons: int) -> None:
        self.names = list(starting_weights)
        self.blends = [CountBlend(list(starting_weights.values())) for _ in range(horizons)]

    def predict_many(self, features: Features) -> Prediction:
        parts = self._parts(features)
        said = np.zeros((3, len(parts)))
        for blend, rows in self._shares(features["horizon"]):
            said[:, rows] = blend.predict_many(parts[rows])
        return Prediction(said[0].round(2), said[1], said[2])

    def learn_many(self, features: Features, outcomes: Floats) -> None:
        parts = self._parts(features)
        for blend, rows in self._shares(features["horizon"]):
            blend.learn_many(parts[rows], outcomes[rows])

    def _parts(self, features: Features) -> Floats:
        return np.array([features[name] for name in self.names]).T.astype(np.float64, "C")

    def _shares(self, horizons: Array) -> Iterator[tuple[CountBlend, Array | slice]]:
        """Each blend that has cases, and their rows. A slice costs less, and most often will do."""
        for horizon, blend in enumerate(self.blends):
            if len(rows := (horizons == horizon).nonzero()[0]):
                first, end = rows.item(0), rows.item(-1) + 1
                yield blend, slice(first, end) if end - first == len(rows) else rows


@compiled_part
def _mean_and_size(parts: Floats, weights: Floats) -> tuple[float, int]:
    mean, size = 0.0, 0
    for part in range(len(weights)):
        mean += parts[part] * weights[part]
    for edge in range(len(_SIZE_EDGES)):
        size += _SIZE_EDGES[edge] < mean
    return 0.0 if mean < 0 else mean, size


@compiled
def _predict(parts: Floats, weights: Floats, bounds: Floats, said: Floats) -> None:
    for case in range(len(parts)):
        said[0, case], size = _mean_and_size(parts[case], weights)
        for end in range(len(bounds)):
            root = max(np.sqrt(said[0, case]) + bounds[end, size], 0.0)
            said[1 + end, case] = np.rint(root * root)


@compiled
def _review(parts: Floats, weights: Floats, counts: Floats, case_weights: Floats, errors: Floats) -> None:
    """Count each case's error, and make it fit to learn from."""
    for case in range(len(parts)):
        mean, size = _mean_and_size(parts[case], weights)
        error, total = np.sqrt(counts[case]) - np.sqrt(mean) - _ERROR_STEP / 2, 0.0
        # Division comes within a place or two. NaN goes last.
        steps = (error - _ERROR_EDGES[0]) / _ERROR_STEP - 1
        place = int(max(steps, 0.0)) if steps < len(_ERROR_EDGES) else len(_ERROR_EDGES) - 1
        while place + 1 < len(_ERROR_EDGES) and _ERROR_EDGES[place + 1] < error:
            place += 1
        errors[size, place] += 1
        # One absurd count must not drag the weights of every stop.
        counts[case] = min(counts[case], 5 * mean + 20)
        for part in range(len(weights)):
            total += parts[case, part]
        case_weights[case] = 1 / (total + 0.5)


@compiled
def _find_quantiles(errors: Floats, bounds: Floats) -> None:
    for size in range(len(errors)):
        total = 0.0
        for place in range(len(_ERROR_EDGES)):
            total += errors[size, place] + _POISSON_ERRORS[place]
        place, below = -1, 0.0
        for end in range(len(_QUANTILES)):
            while below < total * _QUANTILES[end]:
                place += 1
                below += errors[size, place] + _POISSON_ERRORS[place]
            bounds[end, size] = _ERROR_EDGES[place]
