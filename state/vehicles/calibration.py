"""Makes a probability mean what it says."""

import numpy as np
from scipy.optimize import isotonic_regression

from state.arrays import Array
from state.stored import stored

_KNOTS = np.array([0, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1])
# A correction starts as if this many cases had needed none, and then follows about the last so many.
# Both are large, as one pair of buses gives dozens of cases that are much alike.
_PRIOR_CASES, _REMEMBERED_CASES = 200.0, 20_000.0
# This share stays uncorrected, so that a likelier case always ranks higher.
_UNCORRECTED = 0.15


@stored("vehicles.calibration")
class Calibration:
    """Online histogram binning, with straight lines between the bins and kept rising.

    >>> calibration = Calibration()
    >>> calibration.learn_many(np.full(4_000, 0.7), np.arange(4_000) % 2)
    >>> calibration.predict_many(np.array([0.1, 0.7])).round(1).tolist()
    [0.1, 0.5]
    """

    def __init__(self) -> None:
        self._cases = np.full(len(_KNOTS), _PRIOR_CASES)
        self._gaps = np.zeros(len(_KNOTS))
        self._curve = _KNOTS.copy()

    def predict_many(self, said: Array) -> Array:
        return np.asarray(np.interp(said, _KNOTS, self._curve))

    def learn_many(self, said: Array, came_true: Array) -> None:
        place = np.interp(said, _KNOTS, np.arange(len(_KNOTS)))
        knots = np.rint(place).astype(np.intp)
        cases = np.bincount(knots, minlength=len(_KNOTS))
        self._cases = np.minimum(self._cases, _REMEMBERED_CASES) + cases
        self._gaps += (np.bincount(knots, came_true - said, len(_KNOTS)) - cases * self._gaps) / self._cases
        rising = isotonic_regression((_KNOTS + self._gaps).clip(0, 1), weights=self._cases).x
        self._curve = rising + _UNCORRECTED * (_KNOTS - rising)
