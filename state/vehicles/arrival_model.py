"""The default arrival model: usual link times, corrected by what this bus and those ahead have met."""

import numpy as np

from state.arrays import Array
from state.context import Context
from state.learning.intervals import IntervalWidths
from state.learning.model import Features, Prediction
from state.learning.perceptron import Perceptron
from state.learning.thinning import Thinning
from state.stored import stored
from state.vehicles.arrival_features import INPUTS

NAME = "corrected_profile"
# Where the three quantiles lie before anything is learned, in units of the scale.
_FIRST_QUANTILES = np.array([-1.4, 0, 1.4], np.float32)
# In learning, an error counts for less if the bus was further off than this.
_NEAR_S = 800.0
_TYPICAL_SCALE_S = 60.0
# Lines whose numbers differ by this share an interval's width, which bounds the table of widths.
LINE_SLOTS = 2_048
# A line has a width for stops up to each of these times ahead, and one for those beyond.
_REACH_EDGES_S = np.array([900, 1_800], np.float32)
REACHES = len(_REACH_EDGES_S) + 1


@stored("vehicles.arrival_model")
class ArrivalModel:
    """A perceptron corrects a base estimate under the pinball loss, in units of that estimate's spread.

    One serves all the lines of a shard, so that a new or quiet line gains from the others. Each line then
    widens or narrows its intervals until 80% of outcomes fall inside, near and far.
    Source: Koenker and Bassett, "Regression Quantiles" (1978). Its features are those of `arrival_features`.

    Parameters
    ----------
    quantiles
        The interval's ends and, between them, what is served: a shade before the median, as a bus that
        comes before its time is missed.
    hidden
        The units in the perceptron's two layers.

    Examples
    --------
    >>> model, ones = ArrivalModel(Context()), np.ones(2_000)
    >>> cases = {"inputs": np.full((2_000, INPUTS), 9, np.int8), "base_s": 300 * ones, "scale": 30 * ones}
    >>> cases |= dict.fromkeys(("line", "layover_s", "issued_s"), 0 * ones) | {"is_sound": ones}
    >>> for _ in range(20):
    ...     _, low, high, _ = model.predict_many(cases)
    ...     model.learn_many(cases | {f"{NAME}.low": low, f"{NAME}.high": high}, 360 * ones)
    >>> round(model.predict_many(cases).value[0].item(), -1)
    360.0
    """

    def __init__(
        self,
        context: Context,
        quantiles: tuple[float, float, float] = (0.1, 0.455, 0.9),
        hidden: tuple[int, int] = (48, 24),
    ) -> None:
        self.learner = Perceptron(INPUTS, hidden, quantiles, weight_decays=(3.0, 0.05))
        self.widths = IntervalWidths(
            rate=0.2, damping=500, narrowest=0.3, widest=4.0, coverage=quantiles[-1] - quantiles[0]
        )
        self._thinning = Thinning()

    def predict_many(self, features: Features) -> Prediction:
        low, middle, high = self.learner.predict_many(features["inputs"]).T + _FIRST_QUANTILES[:, None]
        width = self.widths.predict_many(_slots(features))
        below, above = np.maximum(middle - low, 0) * width, np.maximum(high - middle, 0) * width
        seconds = np.array((middle, middle - below, middle + above)) * features["scale"]
        seconds += features["base_s"] + features["layover_s"]
        value, low, high = np.maximum(np.rint(seconds), features["issued_s"])
        return Prediction(value, low, high)

    def learn_many(self, features: Features, outcomes: Array) -> None:
        base_s = features["base_s"]
        missed = (outcomes < features[f"{NAME}.low"]) | (outcomes > features[f"{NAME}.high"])
        self.widths.learn_many(_slots(features), missed, features["issued_s"] <= outcomes)

        draws = self._thinning.draws(len(outcomes))
        rows = np.flatnonzero((features["is_sound"] > 0) & (draws < nearness(outcomes)))
        scale_s = features["scale"].take(rows)
        # Errors are learned in units of the scale, and weighted so that seconds count for more.
        errors = (outcomes - features["layover_s"] - base_s).take(rows) / scale_s
        weights = np.sqrt(scale_s / _TYPICAL_SCALE_S)
        self.learner.learn_many(features["inputs"].take(rows, 0), errors, weights, _FIRST_QUANTILES)


def nearness(lead_s: Array) -> Array:
    near: Array = (_NEAR_S / np.maximum(lead_s, _NEAR_S)) ** 2
    return near


def _slots(features: Features) -> Array:
    lines = features["line"].astype(np.intp) % LINE_SLOTS
    slots: Array = lines * REACHES + (features["base_s"] > _REACH_EDGES_S[:, None]).sum(0, np.int8)
    return slots
