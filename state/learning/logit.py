"""An online model of which option is chosen."""

import math
from collections.abc import Sequence

import numpy as np

from state.arrays import Array
from state.compiled_state import CompiledState
from state.compiling import compiled
from state.scoring.task import Floats
from state.stored import stored


@stored("learning.logit")
class ConditionalLogit(CompiledState):
    """McFadden's conditional logit: an option's probability grows as exp(weights . its features).

    It learns by online Newton steps. The curvature of earlier cases is kept, so the weights are near
    the batch optimum after one pass, whatever the scale of each feature. River's classifiers need a
    fixed set of classes, while every boarding has its own stops to choose from.
    Source: McFadden, "Conditional Logit Analysis of Qualitative Choice Behavior" (1974).

    Parameters
    ----------
    weights
        Those to start from, one for each feature.
    penalty
        How firmly each step holds on to the weights so far, in cases' worth of evidence.
    memory
        Evidence fades by a factor of e over this many cases.
    batch
        How many cases make one step.
    largest_step
        No weight moves further in one step.

    Examples
    --------
    >>> model, options = ConditionalLogit([0.0]), np.array([[0], [1]], np.float32)
    >>> for chosen in [1, 1, 1, 1, 0] * 100:
    ...     model.learn_one(options, chosen)
    >>> model.predict_one(options).round(1).tolist()
    [0.2, 0.8]
    """

    weights: Array
    cases: int
    batch: int
    _sums: Array

    def __init__(
        self,
        weights: Sequence[float],
        *,
        penalty: float = 4.0,
        memory: int = 10_000,
        batch: int = 16,
        largest_step: float = 0.5,
    ) -> None:
        self.penalty, self.memory, self.batch, self.largest_step = penalty, memory, batch, largest_step
        self.weights = np.array(weights, np.float64)
        self.cases = 0
        # The curvature's lower triangle, and then a row for the gradient since the last step.
        self._sums = np.zeros((len(weights) + 1, len(weights)))

    def predict_one(self, features: Array) -> Floats:
        """`features` has a row an option."""
        probabilities = np.empty(len(features))
        choose(self.weights, features, probabilities)
        return probabilities

    def learn_one(self, features: Array, chosen: int) -> None:
        if add_case(self, features, chosen, np.empty((3, max(features.shape)))):
            self.step()

    def step(self) -> None:
        curvature, gradient = self._sums[:-1], self._sums[-1]
        precision = curvature + curvature.T
        np.fill_diagonal(precision, curvature.diagonal() + self.penalty)
        step = np.linalg.solve(precision, gradient)
        self.weights += step * self.largest_step / max(np.abs(step).max(), self.largest_step)
        gradient[:] = 0
        curvature *= 1 - self.batch / self.memory


@compiled
def choose(weights: Floats, features: Array, probabilities: Floats) -> None:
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
def add_case(logit: ConditionalLogit, features: Array, chosen: int, scratch: Floats) -> bool:
    """Says whether `logit.step` must be called now. `scratch` has three rows, as long as any side."""
    weights, sums = logit.weights, logit._sums
    size, mean, centred, probabilities = features.shape[1], scratch[0], scratch[1], scratch[2]
    choose(weights, features, probabilities)
    for feature in range(size):
        mean[feature] = 0
    for option in range(len(features)):
        for feature in range(size):
            mean[feature] += probabilities[option] * features[option, feature]
    for option in range(len(features)):
        for feature in range(size):
            centred[feature] = features[option, feature] - mean[feature]
            sums[size, feature] += centred[feature] * (option == chosen)
            weighed, row = probabilities[option] * centred[feature], sums[feature]
            for other in range(feature + 1):
                row[other] += weighed * centred[other]
    logit.cases += 1
    return logit.cases % logit.batch == 0
