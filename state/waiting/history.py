"""What stood for one run at each whole minute of the recent past."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import filterfalse
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from state.arrays import Array
from state.stored import stored
from state.waiting.task import MINUTES_BEFORE

_FLOAT_BYTES = 4

Times = Sequence[float] | Array


@stored("waiting.shown")
class Shown(NamedTuple):
    """A prediction, and the whole minutes since 1970 at which it stood: `first` up to, not with, `end`."""

    first: int
    end: int
    stop_ids: Sequence[str]
    # A row of 32-bit floats for each stop, in seconds from `first`: the arrival, and whatever else was filed
    # with it. Bytes are cut and joined several times faster than arrays.
    rows: bytes


@stored("waiting.history")
class History:
    """
    >>> history = History()
    >>> history.replace(30, 600, ["A", "B"], ([200, 300],))
    >>> history.replace(130, 600, ["B"], ([330],))
    >>> spans, rows = history.at("B", 0, 5)
    >>> spans, np.frombuffer(rows, np.float32).tolist()
    ([1, 3, 3, 5], [240.0, 150.0])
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
            rows = (np.array(self._columns, float) - 60.0 * self._first).astype(np.float32).tobytes("F")
            self.past.append(tuple.__new__(Shown, (self._first, end, self._stop_ids, rows)))
        self._first = max(self._first, until)

    def at(self, stop_id: str, first: int, end: int) -> tuple[list[int], bytes]:
        """The `first` and `end`, and the rows, of this stop's predictions in those minutes, end to end."""
        self._file(end)
        spans: list[int] = []
        found, width = [], _FLOAT_BYTES * len(self._columns)
        for since, until, stop_ids, rows in reversed(self.past):
            if until <= first:
                break
            if since < end and stop_id in stop_ids:
                start = stop_ids.index(stop_id) * width
                spans += until, since
                found.append(rows[start : start + width])
        return spans[::-1], b"".join(found[::-1])

    def retire(self, before: int) -> list[Shown]:
        """Take out what stopped standing before that minute."""
        if self._first < before:
            self._file(before)
        count = bisect_right(self.past, before, key=attrgetter("end"))
        retired, self.past = self.past[:count], self.past[count:]
        return retired


def never_reached(shown: Shown, reached: dict[str, float]) -> int:
    """How many times a stop that the bus did not come to was shown as due within the scored minutes."""
    if next(filterfalse(reached.__contains__, shown.stop_ids), None) is None:
        return 0
    count, minutes, seconds = 0, shown.end - shown.first, memoryview(shown.rows).cast("f")
    for stop_id, due_s in zip(shown.stop_ids, seconds[:: len(seconds) // len(shown.stop_ids)], strict=True):
        too_far = max(int(due_s // 60) + 1 - MINUTES_BEFORE, 0) if due_s == due_s else minutes
        if too_far >= minutes:
            break
        if stop_id not in reached:
            count += minutes - too_far
    return count
