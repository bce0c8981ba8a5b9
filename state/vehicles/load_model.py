"""The default load model: the usual load, plus those of today's extra riders who stay on, corrected."""

import numpy as np

from state.arrays import Array
from state.context import Context
from state.learning.model import Features
from state.learning.perceptron import Perceptron
from state.learning.thinning import Thinning
from state.stored import stored
from state.vehicles.arrival_model import nearness
from state.vehicles.load_features import FROM_COUNTS, INPUTS

_TYPICAL_SCALE = 8.0
_MOST_PRACTICE = 0.5
# Loads are of use further ahead than arrival times are exact.
_REACH = 1.4


@stored("vehicles.load_model")
class LoadModel:
    """A perceptron corrects a base load towards the median, from the lasso of Jenelius (2019) and more.

    Only buses with counters can teach it, so it also practises on them with their counts hidden. Its
    features are those of `load_features`.

    Parameters
    ----------
    hidden
        The units in the perceptron's two layers.

    Examples
    --------
    >>> model, ones = LoadModel(Context()), np.ones(2_000)
    >>> cases = {"inputs": np.full((2_000, INPUTS), 9, np.int8), "load_scale": 5 * ones, "usual_s": ones}
    >>> cases |= dict.fromkeys(("base_load", "usual_load", "load_persists"), 20 * ones)
    >>> for _ in range(20):
    ...     model.learn_many(cases, 30 * ones)
    >>> round(model.predict_many(cases)[0].item(), -1)
    30.0
    """

    def __init__(self, context: Context, hidden: tuple[int, int] = (64, 24)) -> None:
        self.learner = Perceptron(INPUTS, hidden, quantiles=(0.5,))
        self.uncounted_share = 0.0
        self._thinning = Thinning()

    def predict_many(self, features: Features) -> Array:
        correction = self.learner.predict_many(features["inputs"])[:, 0] * features["load_scale"]
        loads: Array = np.maximum(features["base_load"] + correction, 0)
        return loads

    def learn_many(self, features: Features, outcomes: Array) -> None:
        predicted = np.flatnonzero(features["load_scale"] > 0)
        uncounted_share = float(np.isnan(features["load_persists"].take(predicted)).mean())
        self.uncounted_share += 0.05 * (uncounted_share - self.uncounted_share)
        # The fewer buses have counters, the more each of their cases is worth.
        worth = nearness(features["usual_s"] / _REACH) / max(1 - self.uncounted_share, 0.1)
        draws = self._thinning.draws(len(outcomes))
        rows = np.flatnonzero((outcomes >= 0) & (draws < worth))
        inputs, scale = features["inputs"].take(rows, 0), features["load_scale"].take(rows)
        is_hidden = draws[rows] * 1e4 % 1 < min(self.uncounted_share, _MOST_PRACTICE)
        inputs[is_hidden, FROM_COUNTS] = 0
        base = np.where(is_hidden, features["usual_load"][rows], features["base_load"][rows])
        self.learner.learn_many(inputs, (outcomes[rows] - base) / scale, scale / _TYPICAL_SCALE)
