"""What stood for one run at each whole minute of the recent past."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from state.arrays import Array
from state.stored import stored
from state.waiting.task import MINUTES_BEFORE

Times = Sequence[float] | Array


@stored("waiting.shown")
class Shown(NamedTuple):
    """A prediction, and the whole minutes since 1970 at which it stood: `first` up to, not with, `end`."""

    first: int
    end: int
    stop_ids: Sequence[str]
    # A row for each stop, in seconds from `first`: the arrival, and whatever else was filed with it.
    seconds: Array


@stored("waiting.history")
class History:
    """
    >>> history = History()
    >>> history.replace(30, 600, ["A", "B"], ([200, 300],))
    >>> history.replace(130, 600, ["B"], ([330],))
    >>> history.at("B", 0, 5)
    [(1, 3, 1, [240.0]), (3, 5, 3, [150.0])]
    """

    def __init__(self) -> None:
        # Oldest first.
        self.past: list[Shown] = []
        # Most predictions are replaced before a whole minute comes, so the latest is kept as it came.
        self._first = self.end = 0
        self._stop_ids: Sequence[str] = ()
        self._columns: tuple[Times, ...] = ()

    def replace(
        self, now: float, expires_at: float, stop_ids: Sequence[str], columns: tuple[Times, ...]
    ) -> None:
        first = math.ceil(now / 60)
        if first > self._first:
            self._file(first)
        self._first, self.end = first, math.ceil(expires_at / 60) if stop_ids else first
        self._stop_ids, self._columns = stop_ids, columns

    def _file(self, until: int) -> None:
        end = min(self.end, until)
        if end > self._first:
            seconds = (np.array(self._columns, float).T - 60 * self._first).astype(np.float32)
            self.past.append(Shown(self._first, end, self._stop_ids, seconds))
        self._first = max(self._first, until)

    def at(self, stop_id: str, first: int, end: int) -> list[tuple[int, int, int, list[float]]]:
        """For each prediction of this stop in those minutes: its span of them, its own `first`, its row."""
        self._file(end)
        return [
            (
                since if since > first else first,
                until if until < end else end,
                since,
                seconds[stop_ids.index(stop_id)].tolist(),
            )
            for since, until, stop_ids, seconds in self.past
            if until > first and since < end and stop_id in stop_ids
        ]

    def retire(self, before: int) -> list[Shown]:
        """Take out what stopped standing before that minute."""
        if self._first < before:
            self._file(before)
        count = bisect_right(self.past, before, key=lambda shown: shown.end)
        retired, self.past = self.past[:count], self.past[count:]
        return retired


def never_reached(shown: Shown, reached: dict[str, float]) -> int:
    """How many times a stop that the bus did not come to was shown as due within the scored minutes."""
    count, minutes = 0, shown.end - shown.first
    for stop_id, due_s in zip(shown.stop_ids, shown.seconds[:, 0].tolist(), strict=True):
        too_far = max(int(due_s // 60) + 1 - MINUTES_BEFORE, 0) if due_s == due_s else minutes
        if too_far >= minutes:
            break
        if stop_id not in reached:
            count += minutes - too_far
    return count
