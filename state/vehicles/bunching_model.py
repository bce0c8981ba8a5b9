"""The default model of the probability that a bus will be bunched at each stop ahead."""

import numpy as np
from scipy.special import expit

from state.arrays import Array
from state.context import Context
from state.learning.calibration import Calibration
from state.learning.model import Features, Prediction
from state.learning.perceptron import Perceptron
from state.learning.thinning import Thinning
from state.stored import stored
from state.vehicles.bunching_features import INPUTS

NAME = "corrected_headway"
# The share that is learned from, of the cases that were not bunched and did not look it.
_DULL_SHARE, _DULL_RISK = 0.25, 0.03


@stored("vehicles.bunching_model")
class BunchingModel:
    """A logistic curve of the predicted headway, corrected online under the log loss, and then calibrated.

    That bunching can be told from predicted headways is the idea of Moreira-Matias et al., whom
    docs/methods/arrivals.md cites. Its features are those of `bunching_features`.

    Parameters
    ----------
    hidden
        The units in the perceptron's two layers.

    Examples
    --------
    >>> model = BunchingModel(Context())
    >>> cases = {"inputs": np.full((2_000, INPUTS), 9, np.int8), "base_log_odds": np.zeros(2_000)}
    >>> for _ in range(40):
    ...     raw = model.predict_many(cases).notes["raw"]
    ...     model.learn_many(cases | {f"{NAME}.raw": raw}, np.arange(2_000) % 5 < 1)
    >>> round(model.predict_many(cases).value[0].item(), 1)
    0.2
    """

    def __init__(self, context: Context, hidden: tuple[int, int] = (24, 12)) -> None:
        self.learner = Perceptron(INPUTS, hidden)
        self.calibration = Calibration()
        self._thinning = Thinning()

    def predict_many(self, features: Features) -> Prediction:
        raw = expit(self.learner.predict_many(features["inputs"])[:, 0] + features["base_log_odds"])
        return Prediction(self.calibration.predict_many(raw), notes={"raw": raw})

    def learn_many(self, features: Features, outcomes: Array) -> None:
        raw, known = features[f"{NAME}.raw"], outcomes >= 0
        self.calibration.learn_many(raw[known], outcomes[known])
        share = np.where((outcomes > 0) | (raw > _DULL_RISK), 1, _DULL_SHARE)
        rows = np.flatnonzero(known & (self._thinning.draws(len(raw)) < share))
        inputs, base = features["inputs"].take(rows, 0), features["base_log_odds"][rows, None]
        self.learner.learn_many(inputs, outcomes[rows], 1 / share[rows], base)
