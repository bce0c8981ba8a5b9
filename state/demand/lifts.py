"""How far demand has lately run above or below a seasonal mean."""

import numpy as np
from numpy.typing import NDArray

from state.arrays import Rows, take_rows
from state.scoring.task import Floats
from state.stored import stored


@stored("demand.lifts")
class Lifts:
    """Ratios of fading sums of counts to fading sums of what was expected, one for each rate of fading.

    >>> lifts = Lifts(rates=(1.0, 0.5), zones=1)
    >>> for count in (99.0, 199.0):
    ...     lifts.learn(np.array([count]), expected=np.array([99.0]))
    >>> lifts.by_zone().round(2)
    array([[2.  , 1.67]])
    """

    def __init__(self, rates: tuple[float, ...], zones: int = 0) -> None:
        self._keep = 1 - np.array(rates)
        self._counted = np.zeros((zones, len(rates)))
        self._expected = np.zeros((zones, len(rates)))

    def by_zone(self) -> Floats:
        # The added one draws the lift of a quiet zone towards none.
        return (self._counted + 1) / (self._expected + 1)

    def city_wide(self) -> Floats:
        lifts: Floats = (self._counted.sum(axis=0) + 1) / (self._expected.sum(axis=0) + 1)
        return lifts

    def learn(self, counts: Floats, expected: Floats) -> None:
        self._counted = self._counted * self._keep + counts[:, None]
        self._expected = self._expected * self._keep + expected[:, None]

    def restart(self, factor: float) -> None:
        """Return to no lift, at `factor` times the old level of demand."""
        self._expected *= factor
        self._counted = self._expected.copy()

    def forget(self, zones: NDArray[np.bool_]) -> None:
        self._counted[zones] = self._expected[zones] = 0

    def take(self, rows: Rows) -> None:
        self._counted, self._expected = take_rows(self._counted, rows), take_rows(self._expected, rows)
