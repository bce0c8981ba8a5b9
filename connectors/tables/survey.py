"""A first, quick pass over a table: whether it is in time order, and what period its counts have."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate, islice, pairwise
from statistics import median_low

import numpy as np

from connectors.rows.columns import Times
from connectors.rows.repeated_hour import STRAGGLE_S
from connectors.tables.block import Block
from connectors.tables.slabs import CodedCells
from state.calendar import DAY_S, HOUR_S, Calendar
from state.columns.coded import as_array

# A table grouped by trip or by vehicle steps back far less often than this. A shuffled one does so more.
_MOST_STEPS_BACK = 0.2
_FEWEST_STEPS = 3


@dataclass
class Survey:
    """What the times of a table are like."""

    rows: int = 0
    timed_rows: int = 0
    steps_back: int = 0  # by more than a straggler would
    longest_step_back_s: float = 0.0
    by_hour: Counter[int] = field(default_factory=Counter)
    _block_minimums: list[float] = field(default_factory=list)
    _last: float = -math.inf
    # Its distinct times, while they are all on the hour, or a second before.
    _stamps: set[float] | None = field(default_factory=set)

    def add(self, block: Block, times: Times) -> None:
        self.rows += block.size
        # None becomes NaN.
        every = as_array(times.coded, float) if isinstance(times, CodedCells) else np.array(times, float)
        is_known = every > 0
        known, padded = every[is_known], np.append(np.where(is_known, every, math.inf), math.inf)
        self._block_minimums += np.minimum.reduceat(padded, block.starts).tolist()
        if not known.size:
            return
        self.timed_rows += known.size
        if self._stamps is not None:
            self._stamps.update(np.unique(known).tolist())
            if ((known + 1) % 900 > 1).any():
                self._stamps = None
        steps = known - np.append(self._last, known[:-1])
        self._last = known[-1]
        if steps.min() < 0:
            self.longest_step_back_s = max(self.longest_step_back_s, -float(steps.min()))
            self.steps_back += int((steps < -STRAGGLE_S).sum())
        if (hour := int(known.max() // HOUR_S)) == known.min() // HOUR_S:
            self.by_hour[hour] += known.size
            return
        hours, counts = np.unique((known // HOUR_S).astype(int), return_counts=True)
        self.by_hour.update(dict(zip(hours.tolist(), counts.tolist(), strict=True)))

    @property
    def is_sorted(self) -> bool:
        return self.longest_step_back_s == 0

    @property
    def is_shuffled(self) -> bool:
        return self.steps_back > max(1, _MOST_STEPS_BACK * self.timed_rows)

    def count_period_s(self, calendar: Calendar) -> int:
        """The step between its times, if that is regular and longer than an hour, or else 0."""
        walls = sorted(int(at + calendar.offset_s(at)) for at in self._stamps or ())
        steps = [later - earlier for earlier, later in pairwise(walls)]
        step_s = math.gcd(*steps)
        if len(steps) < _FEWEST_STEPS or step_s % HOUR_S or step_s <= HOUR_S:
            return 0
        # Months differ in length, so the usual step says more than their common divisor.
        return step_s if step_s < DAY_S else median_low(steps)

    def floors(self) -> Iterator[float]:
        """For each block, the earliest time in the blocks after it."""
        from_each = list(accumulate(reversed(self._block_minimums), min, initial=math.inf))
        return islice(reversed(from_each), 1, None)
