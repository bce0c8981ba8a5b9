"""An online model of which option is chosen."""

from collections.abc import Sequence

import numpy as np

from state.riders.places import Singles
from state.riders.ragged import Ragged

# How firmly the starting weights are held, in cases' worth of evidence.
_PRIOR_PRECISION = 4.0
# Evidence fades by a factor of e over this many cases.
_REMEMBERED_CASES = 20_000
_LARGEST_STEP = 0.5


class ChoiceModel:
    """A conditional logit: each option's probability grows as exp(weights . its features).

    It learns by online Newton steps. The curvature of all earlier cases is kept, so the weights are
    near the batch optimum after one pass, whatever the scale of each feature. River's classifiers
    need a fixed set of classes, while every boarding has its own stops to choose from.

    >>> model = ChoiceModel([0.0])
    >>> options = np.array([[0, 1]], np.float32)
    >>> for _ in range(100):
    ...     model.learn_many([(options, 1)] * 3 + [(options, 0)])
    >>> [round(float(p), 1) for p in model.predict_many(options, Ragged(np.array([2])))]
    [0.3, 0.7]
    """

    def __init__(self, weights: Sequence[float]) -> None:
        self.weights = np.array(weights)
        self._curvature = np.zeros((len(weights), len(weights)))

    def predict_many(self, features: Singles, cases: Ragged) -> Singles:
        """`features` has a row a feature and a column an option."""
        # A matrix product would round differently with the option's place in the batch.
        scores = (features * self.weights.astype(np.float32)[:, None]).sum(axis=0)
        return cases.softmax(scores)

    def learn_many(self, examples: Sequence[tuple[Singles, int]]) -> None:
        """Each example is one case's features and the number of the option chosen."""
        features = np.concatenate([options for options, _ in examples], axis=1)
        cases = Ragged(np.array([options.shape[1] for options, _ in examples]))
        chosen = cases.starts + [option for _, option in examples]
        probabilities = self.predict_many(features, cases)
        centred = (features - cases.spread(cases.sums(features * probabilities))).astype(np.float64)
        self._curvature *= np.exp(-len(examples) / _REMEMBERED_CASES)
        self._curvature += (centred * probabilities) @ centred.T
        precision = self._curvature + _PRIOR_PRECISION * np.eye(len(self.weights))
        step = np.linalg.solve(precision, centred[:, chosen].sum(axis=1))
        self.weights += step * _LARGEST_STEP / max(np.abs(step).max(), _LARGEST_STEP)
