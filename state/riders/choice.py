"""An online model of which option is chosen."""

import math
from collections.abc import Sequence

import numpy as np

from state.riders.compiling import compiled
from state.riders.places import Singles
from state.scoring.task import Floats
from state.stored import stored

# How firmly the starting weights are held, in cases' worth of evidence.
_PRIOR_PRECISION = 4.0
# Evidence fades by a factor of e over this many cases.
_REMEMBERED_CASES = 10_000
_CASES_A_STEP = 16
_LARGEST_STEP = 0.5


@stored("riders.choice_model")
class ChoiceModel:
    """McFadden's conditional logit: an option's probability grows as exp(weights . its features).

    It learns by online Newton steps. The curvature of earlier cases is kept, so the weights are near
    the batch optimum after one pass, whatever the scale of each feature. River's classifiers need a
    fixed set of classes, while every boarding has its own stops to choose from.

    >>> model, options = ChoiceModel([0.0]), np.array([[0], [1]], np.float32)
    >>> for chosen in [1, 1, 1, 1, 0] * 100:
    ...     model.learn_one(options, chosen)
    >>> model.predict_one(options).round(1).tolist()
    [0.2, 0.8]
    """

    def __init__(self, weights: Sequence[float]) -> None:
        self.weights = np.array(weights, np.float64)
        self.cases = 0
        # The curvature's lower triangle, and then a row for the gradient since the last step.
        self._sums = np.zeros((len(weights) + 1, len(weights)))

    def predict_one(self, features: Singles) -> Floats:
        """`features` has a row an option."""
        probabilities = np.empty(len(features))
        choose(self.weights, features, probabilities)
        return probabilities

    def learn_one(self, features: Singles, chosen: int) -> None:
        probabilities = self.predict_one(features)
        _add_case(features, probabilities, chosen, np.zeros((2, len(self.weights))), self._sums)
        self.cases += 1
        if self.cases % _CASES_A_STEP == 0:
            curvature, gradient = self._sums[:-1], self._sums[-1]
            precision = curvature + curvature.T
            np.fill_diagonal(precision, curvature.diagonal() + _PRIOR_PRECISION)
            step = np.linalg.solve(precision, gradient)
            self.weights += step * _LARGEST_STEP / max(np.abs(step).max(), _LARGEST_STEP)
            gradient[:] = 0
            curvature *= 1 - _CASES_A_STEP / _REMEMBERED_CASES


@compiled
def choose(weights: Floats, features: Singles, probabilities: Floats) -> None:
    """Write each option's probability."""
    best, total = -math.inf, 0.0
    for option in range(len(features)):
        score = 0.0
        for feature in range(len(weights)):
            score += weights[feature] * features[option, feature]
        probabilities[option] = score
        best = max(best, score)
    for option in range(len(features)):
        probabilities[option] = math.exp(probabilities[option] - best)
        total += probabilities[option]
    for option in range(len(features)):
        probabilities[option] /= total


@compiled
def _add_case(features: Singles, probabilities: Floats, chosen: int, scratch: Floats, sums: Floats) -> None:
    size, mean, centred = features.shape[1], scratch[0], scratch[1]
    for option in range(len(features)):
        for feature in range(size):
            mean[feature] += probabilities[option] * features[option, feature]
    for option in range(len(features)):
        for feature in range(size):
            centred[feature] = features[option, feature] - mean[feature]
            sums[size, feature] += centred[feature] * (option == chosen)
            for other in range(feature + 1):
                sums[feature, other] += probabilities[option] * centred[feature] * centred[other]
