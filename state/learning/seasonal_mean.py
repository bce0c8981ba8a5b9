"""Means by place in a cycle, such as the half hours of a week."""

import math
from collections.abc import Sequence

import numpy as np

from state.arrays import NEW_ROW, Array, Rows, take_rows, widened, with_blank_row
from state.compiling import compiled
from state.stored import stored


@stored("learning.seasonal_mean")
class SeasonalMean:
    """The mean of each series in each slot of a cycle, in one table for all series.

    With `alpha` 0 this is the rate of the time-varying Poisson model of Moreira-Matias et al.,
    which docs/methods/demand.md cites, and it is PIPE's calendar model too.
    Otherwise it is their weighted Poisson: the value i cycles back weighs alpha (1 - alpha)^(i - 1).

    Parameters
    ----------
    slots
        The length of the cycle.
    alpha
        The share that a slot's newest value has in the long run, from 0 up to but not including 1.
    most_cases
        A slot's weight stops growing here. With `alpha` 0 the mean is exact until then.
    series
        How many to start with. `take`, `widen` and `reset` add more.
    quantities
        How many values a case has. With more than one, values and means have a last axis for them.
    is_complete
        No value is ever unknown, and a series that `take` adds was zero until then. It saves memory.

    Examples
    --------
    >>> weighted = SeasonalMean(slots=2, alpha=0.4, series=1)
    >>> for count in (10.0, 26.0):
    ...     weighted.learn(0, np.array([count]))
    >>> weighted.predict([0, 1]).round(3)  # (0.4 * 26 + 0.24 * 10) / 0.64, and a slot not yet seen
    array([[20., nan]])
    """

    def __init__(
        self,
        slots: int,
        alpha: float = 0.0,
        *,
        most_cases: float = math.inf,
        series: int = 0,
        quantities: int = 1,
        is_complete: bool = False,
    ) -> None:
        self.alpha, self.most_cases = alpha, most_cases
        self.quantities, self.is_complete = quantities, is_complete
        # Series, slot, then each quantity's sum and each one's weight. This is the largest part of
        # several flows' state, hence the single precision.
        self._table = np.zeros((series, slots, quantities + (1 if is_complete else quantities)), np.float32)

    @property
    def cells(self) -> Array:
        """For compiled loops to read: by series and slot, each quantity's sum and then the weights."""
        return self._table

    def predict(self, slots: Sequence[int]) -> Array:
        """A row for each series and a column for each slot; NaN where nothing has been learned."""
        sums, weights = self._split(self._table.take(slots, 1).astype(np.float64))
        means = sums / np.where(weights > 0, weights, np.nan)
        return means[..., 0] if self.quantities == 1 else means

    def predict_many(self, series: Array, slots: Array) -> Array:
        """The first quantity's mean in each of these cells."""
        sums, weights = (part[..., 0].astype(np.float64) for part in self.totals(series, slots))
        means: Array = sums / np.where(weights > 0, weights, np.nan)
        return means

    def totals(self, series: Array, slots: Array | Sequence[int]) -> tuple[Array, Array]:
        """The faded sums and weights in these cells, with a last axis for the quantities."""
        return self._split(self._table[series, slots])

    def smoothed_totals(self, series: Array, kernels: Array) -> tuple[Array, Array]:
        """As `totals`, over all slots. `kernels` weighs them, by (case, kernel, slot)."""
        return self._split(kernels @ self._table.take(series, 0))

    def learn(self, slot: int, values: Array, weight: float = 1.0) -> None:
        """Take a value for every series. NaN is unknown."""
        series, slots, _ = self._table.shape
        self._learn(np.arange(series) * slots + range(slots)[slot], values, weight)

    def learn_many(self, series: Array, slots: Array, values: Array) -> None:
        """Take any cases. NaN is unknown."""
        if len(series):
            places = np.ravel_multi_index((series, slots), self._table.shape[:2])
            order = places.argsort(kind="stable")
            self._learn(places.take(order), values.take(order, 0), 1.0)

    def amend(self, slot: int, extra: Array) -> None:
        """Add to the values that this slot learned last."""
        sums, weights = self._split(self._table[:, slot])
        sums += extra.reshape(sums.shape) * (weights > 0)

    def rescale(self, factor: float) -> None:
        self._table[..., : self.quantities] *= factor

    def forget(self, series: Array) -> None:
        self._table[series] = 0

    def reset(self, series: int) -> None:
        """Forget a series, or make room for it."""
        self._table = with_blank_row(self._table, series)

    def widen(self, series: int) -> None:
        self._table = widened(self._table, series, 0)

    def take(self, rows: Rows) -> None:
        """Renumber the series."""
        before, self._table = self._table, take_rows(self._table, rows)
        if self.is_complete and len(before):
            self._table[rows == NEW_ROW, :, -1] = before[0, :, -1]

    def _split(self, cells: Array) -> tuple[Array, Array]:
        return cells[..., : self.quantities], cells[..., self.quantities :]

    def _learn(self, places: Array, values: Array, weight: float) -> None:
        # The arithmetic is as precise as the values are.
        dtype = np.float32 if values.dtype == np.float32 else np.float64
        values = np.ascontiguousarray(values, dtype).reshape(len(places), self.quantities)
        remembered = 1 / self.alpha - 1 if self.alpha else math.inf
        constants = np.array((0, 1, weight, remembered, self.most_cases), dtype)
        self._table = np.ascontiguousarray(self._table, np.float32)
        _add_cases(self._table.reshape(-1, self._table.shape[2]), places, values, constants)


@compiled
def _add_cases(cells: Array, places: Array, values: Array, constants: Array) -> None:
    """The cases of one place are side by side, and fade it together."""
    zero, one, weight, remembered, most_cases = (
        constants[0],
        constants[1],
        constants[2],
        constants[3],
        constants[4],
    )
    quantities, first = values.shape[1], 0
    is_complete = cells.shape[1] < 2 * quantities
    while first < len(places):
        cell, last = cells[places[first]], first + 1
        while last < len(places) and places[last] == places[first]:
            last += 1
        kept = one
        for quantity in range(quantities):
            total = cases = zero
            for case in range(first, last):
                if not math.isnan(values[case, quantity]):
                    total += values[case, quantity] * weight
                    cases += weight
            if quantity == 0 or not is_complete:
                kept, held = one / (one + cases / remembered), cell[quantities + quantity]
                if most_cases < math.inf:
                    kept = min(kept, max(most_cases - cases, zero) / max(held, np.float32(1e-20)))
                cell[quantities + quantity] = held * kept + cases
            cell[quantity] = cell[quantity] * kept + total
        first = last
