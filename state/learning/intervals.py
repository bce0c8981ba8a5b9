"""Intervals that hold as often as they claim."""

import numpy as np

from state.arrays import Array, Rows, take_rows
from state.stored import stored


@stored("interval_widths")
class IntervalWidths:
    """For each slot, such as a zone, line or horizon, a width that grows on misses and shrinks on hits.

    It is adaptive conformal inference (Gibbs and Candès, 2021), on the logarithm of the width. The
    caller multiplies the width by its own measure of a case's spread.

    Parameters: `coverage` is the share of outcomes to hold. A width starts at `first` and stays from
    `narrowest` to `widest`. `rate` is the step of one lesson. With `damping`, a lesson of that many cases
    makes half a step, and one of fewer makes less.

    >>> widths, errors = IntervalWidths(first=1.0), np.linspace(0, 5, 100)
    >>> for _ in range(200):
    ...     widths.learn_many(np.zeros(100, int), errors > widths.predict_many(np.zeros(100, int)))
    >>> widths.predict_many(np.array([0, 7])).round(1)
    array([4., 1.])
    """

    def __init__(
        self,
        *,
        first: float = 1.0,
        rate: float = 0.2,
        damping: float = 0.0,
        narrowest: float = 0.01,
        widest: float = 100.0,
        coverage: float = 0.8,
    ) -> None:
        self.first, self.rate, self.damping = first, rate, damping
        self.narrowest, self.widest, self.coverage = narrowest, widest, coverage
        self.widths = np.zeros(0)

    def predict_many(self, slots: Array) -> Array:
        return np.concatenate((self.widths, (self.first,))).take(slots, mode="clip")

    def learn_many(self, slots: Array, missed: Array, weights: Array | None = None) -> None:
        if not len(slots):
            return
        cases = np.bincount(slots, weights, len(self.widths)) + self.damping
        if len(cases) > len(self.widths):
            self.widths = self.predict_many(np.arange(len(cases)))
        surprise = missed - (1 - self.coverage)
        excess = np.bincount(slots, surprise if weights is None else surprise * weights, len(cases))
        widths = self.widths * np.exp(self.rate * excess / np.where(cases > 0, cases, 1))
        self.widths = np.minimum(np.maximum(widths, self.narrowest), self.widest)

    def forget(self, slot: int) -> None:
        """Start a slot afresh, as when its number passes to another line."""
        self.widths[slot : slot + 1] = self.first

    def take(self, rows: Rows) -> None:
        self.widths = take_rows(self.predict_many(np.arange(rows.max(initial=0) + 1)), rows, self.first)
