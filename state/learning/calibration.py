"""Makes a probability mean what it says."""

from collections.abc import Sequence

import numpy as np

from state.arrays import Array
from state.stored import stored

# Closer together where most probabilities of a rare event lie.
_KNOTS = (0, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1)


@stored("calibration")
class Calibration:
    """Online histogram binning (Zadrozny and Elkan, 2001), with straight lines between bins, kept rising.

    Parameters: `knots` are the bins' centres. A bin starts as if `prior_cases` had needed no correction,
    and then follows about the last `remembered_cases`. The share `uncorrected` of a probability is left as
    it was said, so that a likelier case always ranks higher.

    >>> calibration = Calibration()
    >>> calibration.learn_many(np.full(4_000, 0.7), np.arange(4_000) % 2)
    >>> calibration.predict_many(np.array([0.1, 0.7])).round(1).tolist()
    [0.1, 0.5]
    """

    def __init__(
        self,
        knots: Sequence[float] = _KNOTS,
        *,
        prior_cases: float = 200.0,
        remembered_cases: float = 20_000.0,
        uncorrected: float = 0.15,
    ) -> None:
        self.knots = np.array(knots, float)
        self.remembered_cases, self.uncorrected = remembered_cases, uncorrected
        self.cases = np.full(len(knots), prior_cases)
        # By how much each bin's cases came true more often than was said.
        self.gaps = np.zeros(len(knots))
        self.curve = self.knots.copy()

    def predict_many(self, said: Array) -> Array:
        return np.asarray(np.interp(said, self.knots, self.curve))

    def learn_many(self, said: Array, came_true: Array) -> None:
        size = len(self.knots)
        bins = np.rint(np.interp(said, self.knots, np.arange(size))).astype(np.intp)
        cases = np.bincount(bins, minlength=size)
        self.cases = np.minimum(self.cases, self.remembered_cases) + cases
        self.gaps += (np.bincount(bins, came_true - said, size) - cases * self.gaps) / self.cases
        rising = _pooled((self.knots + self.gaps).clip(0, 1), self.cases)
        self.curve = rising + self.uncorrected * (self.knots - rising)


def _pooled(values: Array, weights: Array) -> Array:
    """Isotonic regression by pooling adjacent violators. SciPy's takes half a second to import.

    >>> _pooled(np.array([0.1, 0.5, 0.2, 0.9]), np.array([1.0, 1.0, 2.0, 1.0])).round(2).tolist()
    [0.1, 0.3, 0.3, 0.9]
    """
    pools: list[tuple[float, float, int]] = []
    for mean, weight in zip(values.tolist(), weights.tolist(), strict=True):
        size = 1
        while pools and pools[-1][0] > mean:
            other, its_weight, its_size = pools.pop()
            weight, size = weight + its_weight, size + its_size
            mean += (other - mean) * its_weight / weight
        pools.append((mean, weight, size))
    return np.array([mean for mean, _, size in pools for _ in range(size)])
