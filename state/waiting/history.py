"""The predictions of one run, by us or by the agency."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np

from state.stored import stored
from state.waiting.log import ShownLog, Times


@stored("waiting.run_history")
class History:
    """It holds the latest, as many are replaced before a whole minute comes. The rest go to the log.

    >>> history = History(log := ShownLog())
    >>> for now in 30, 40, 130:
    ...     history.replace(log, now, 600, ["A"], ([200 + now],))
    >>> history.file(log, 5)
    >>> log.arrays().seconds.tolist()
    [180.0, 150.0]
    """

    def __init__(self, log: ShownLog) -> None:
        self.number = log.new_history()
        # The minutes at which the latest stands and is not yet in the log.
        self.first = self.end = 0
        self.stop_ids: Sequence[str] = ()
        self.columns: tuple[Times, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        if self.first >= self.end:
            return vars(self) | {"stop_ids": (), "columns": ()}
        # Short lists are stored several times faster than arrays.
        lists = (times.tolist() if isinstance(times, np.ndarray) else times for times in self.columns)
        return vars(self) | {"columns": tuple(lists)}

    def replace(
        self,
        log: ShownLog,
        now: float,
        expires_at: float,
        stop_ids: Sequence[str],
        columns: tuple[Times, ...],
    ) -> None:
        first = ceil(now / 60)
        if first > self.first:
            self.file(log, first)
        self.first, self.end = first, ceil(expires_at / 60) if stop_ids else first
        self.stop_ids, self.columns = stop_ids, columns

    def file(self, log: ShownLog, until: int) -> None:
        """Put in the log what stood before that minute."""
        if until > (first := self.first):
            if (end := self.end) > first:
                log.add(self.number, first, until if until < end else end, self.stop_ids, self.columns)
            self.first = until
