"""Mean counts by time of the week or of the day."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from state.arrays import Rows, take_rows
from state.calendar import DAY_S, Calendar
from state.scoring.task import Floats
from state.stored import stored


@stored("demand.slot")
class Slot(NamedTuple):
    """A period's place on the local clock, in three cycles. A holiday has a Sunday's."""

    of_day: int
    # Working days share one set of these, and weekends another.
    of_day_type: int
    of_week: int

    @classmethod
    def at(cls, start: float, period_s: int, calendar: Calendar) -> "Slot":
        day, second = calendar.local(start)
        of_day, per_day = int(second // period_s), DAY_S // period_s
        weekend, weekday = calendar.is_weekend(day), calendar.weekday(day)
        return cls(of_day, weekend * per_day + of_day, weekday * per_day + of_day)


@stored("demand.seasonal_mean")
class SeasonalMean:
    """Each zone's mean count in each slot of a cycle, updated one period at a time.

    With `alpha` 0 this is the rate of the time-varying Poisson model of Moreira-Matias et al. Otherwise
    it is their weighted Poisson: the count i cycles back weighs alpha (1 - alpha)^(i - 1).

    >>> weighted = SeasonalMean(slots=1, alpha=0.4, zones=1)
    >>> for count in (10.0, 26.0):
    ...     weighted.learn(0, np.array([count]))
    >>> weighted.predict([0])  # (0.4 * 26 + 0.24 * 10) / 0.64
    array([[20.]])
    """

    def __init__(self, slots: int, alpha: float, zones: int = 0) -> None:
        self._keep = 1 - alpha
        # Single precision halves the largest part of the stored state.
        self._means = np.zeros((zones, slots), dtype=np.float32)
        self._weights = np.zeros((zones, slots), dtype=np.float32)

    def predict(self, slots: Sequence[int]) -> Floats:
        """A row for each zone and a column for each slot; NaN where nothing has been learned."""
        return np.where(self._weights[:, slots] > 0, self._means[:, slots].astype(np.float64), np.nan)

    def learn(self, slot: int, counts: Floats) -> None:
        """A zone whose count is NaN did not exist yet."""
        means, weights, known = self._means[:, slot], self._weights[:, slot], ~np.isnan(counts)
        weights *= self._keep
        weights += known
        means += np.where(known, (counts - means) / np.maximum(weights, 1), 0)

    def amend(self, slot: int, extra: Floats) -> None:
        """Add to the counts that this slot learned last."""
        weights = self._weights[:, slot]
        self._means[:, slot] += np.where(weights > 0, extra / np.maximum(weights, 1), 0)

    def forget(self, zones: NDArray[np.bool_]) -> None:
        self._means[zones] = self._weights[zones] = 0

    def rescale(self, factor: float) -> None:
        self._means *= factor

    def take(self, rows: Rows) -> None:
        self._means, self._weights = take_rows(self._means, rows), take_rows(self._weights, rows)
