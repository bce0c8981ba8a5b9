"""Makes the probability of the stop named mean what it says."""

import numpy as np

from state.compiling import compiled
from state.scoring.task import Floats
from state.stored import stored

_KNOTS = 11
# A correction starts as if this many cases had needed none, and then follows about the last 2,000.
_PRIOR_CASES = 40.0
_REMEMBERED_CASES = 2_000.0


@stored("riders.calibration")
class Calibration:
    """By how much the likeliest option comes true more often than the model says, at 0, 0.1, ... 1.

    It is online histogram binning, with straight lines between the bins. A logit alone is too sure
    of habitual riders, as it cannot know which of them will do something new today.

    >>> calibration = Calibration()
    >>> for came_true in [True, True, True, False, False] * 400:
    ...     calibration.learn_one(0.9, came_true)
    >>> probabilities = np.array([0.1, 0.9])
    >>> calibrate(calibration.gaps, probabilities, 2, 1)
    >>> probabilities.round(1).tolist()
    [0.4, 0.6]
    """

    def __init__(self) -> None:
        self.gaps = np.zeros(_KNOTS)
        self._cases = [_PRIOR_CASES] * _KNOTS

    def learn_one(self, probability: float, came_true: bool) -> None:
        knot = round(probability * (_KNOTS - 1))
        self._cases[knot] = min(self._cases[knot] + 1, _REMEMBERED_CASES)
        self.gaps[knot] += (came_true - probability - self.gaps[knot]) / self._cases[knot]


@compiled
def calibrate(gaps: Floats, probabilities: Floats, options: int, best: int) -> None:
    """Correct the best option's probability and scale the others to match. It stays the best."""
    said, rest, second = probabilities[best], 1e-30, 0.0
    for option in range(options):
        if option != best:
            rest += probabilities[option]
            second = max(second, probabilities[option] * (option > 0))
    knot = min(int(said * (_KNOTS - 1)), _KNOTS - 2)
    gap = gaps[knot] + (gaps[knot + 1] - gaps[knot]) * (said * (_KNOTS - 1) - knot)
    corrected = min(max(said + gap, second / (rest + second), said / 2), 0.999)
    for option in range(options):
        probabilities[option] *= (1 - corrected) / rest
    probabilities[best] = corrected
