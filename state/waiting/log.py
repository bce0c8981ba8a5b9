"""What stood for a shard's runs at each whole minute of the recent past, end to end in a few arrays."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from state.arrays import Array
from state.columns.arena import Arena
from state.columns.ids import Ids
from state.compiling import compiled, compiled_part
from state.stored import stored
from state.waiting.task import MINUTES_BEFORE

# The columns of a stand: one prediction of one history, which stood at the whole minutes since 1970 from
# FIRST up to, not with, END. It has SIZE stops, and WIDTH times for each, of which the first is the arrival.
HISTORY, FIRST, END, SIZE, WIDTH, STOPS_AT, SECONDS_AT = range(7)
# So many stands are copied into the arrays at once.
_MOST_UNCOPIED = 256

Times = Sequence[float] | Array


class LogArrays(NamedTuple):
    stands: Array
    # The stands in the order of their histories, and the history of each in that order.
    order: Array
    histories: Array
    stops: Array
    # For each stand, its columns end to end: 32-bit floats, in seconds from its first minute.
    seconds: Array


@stored("waiting.shown_log")
class ShownLog:
    """
    >>> log = ShownLog()
    >>> log.add(7, 1, 3, ["A", "B"], ([200, 300],))
    >>> log.add(7, 3, 5, ["B"], ([330],))
    >>> log.arrays().seconds.tolist()
    [140.0, 240.0, 150.0]
    >>> log.retire(3, {7: ["A"]}), log.arrays().seconds.tolist()
    ([2], [150.0])
    """

    def __init__(self) -> None:
        self.size = self._histories = 0
        self.stop_ids = Ids()
        self._stands, self._stops, self._seconds = (
            Arena(kind, 0) for kind in (np.int64, np.int32, np.float32)
        )
        self._uncopied: list[tuple[int, int, int, Sequence[str], tuple[Times, ...]]] = []

    def __getstate__(self) -> dict[str, Any]:
        self._copy()
        return vars(self)

    def new_history(self) -> int:
        self._histories += 1
        return self._histories

    def add(
        self, history: int, first: int, end: int, stop_ids: Sequence[str], columns: tuple[Times, ...]
    ) -> None:
        self._uncopied.append((history, first, end, stop_ids, columns))
        self.size += 1
        if len(self._uncopied) >= _MOST_UNCOPIED:
            self._copy()

    def arrays(self) -> LogArrays:
        self._copy()
        stands = self._stands.filled().reshape(-1, SECONDS_AT + 1)
        order = stands[:, HISTORY].argsort(kind="stable")
        return LogArrays(
            stands, order, stands[:, HISTORY].take(order), self._stops.filled(), self._seconds.filled()
        )

    def retire(self, before: int, reached: dict[int, Any]) -> list[int]:
        """Take out what stopped standing before that minute. `reached` has the stop ids of some histories.

        For each, it gives how many times another stop was shown as due within the scored minutes.
        """
        counts, log = np.zeros(len(reached), np.int64), self.arrays()
        stops = self.stop_ids.numbers_of([*chain.from_iterable(reached.values())])
        sizes, histories = np.array([*map(len, reached.values())], np.int64), np.array([*reached], np.int64)
        marks, ends = (
            np.zeros(len(self.stop_ids.texts), np.int64),
            log.histories.searchsorted(histories, "right"),
        )
        _count_unreached(log, before, histories, ends, sizes, stops, marks, counts)
        self.size, self._stops.used, self._seconds.used = _keep_later(log, before)
        self._stands.used = self.size * (SECONDS_AT + 1)
        if self.stop_ids.needs_sweep:
            self.stop_ids.sweep([self._stops.filled()])
        found: list[int] = counts.tolist()
        return found

    def _copy(self) -> None:
        if not self._uncopied:
            return
        histories, firsts, ends, stop_ids, columns = zip(*self._uncopied, strict=True)
        self._uncopied = []
        stands = np.empty((SECONDS_AT + 1, len(firsts)), np.int64)
        stands[HISTORY], stands[FIRST], stands[END] = histories, firsts, ends
        stands[SIZE], stands[WIDTH] = [*map(len, stop_ids)], [*map(len, columns)]
        cells = stands[SIZE] * stands[WIDTH]
        seconds = np.concatenate([*chain.from_iterable(columns)], dtype=np.float64)
        seconds -= (60.0 * stands[FIRST]).repeat(cells)
        stops = self.stop_ids.numbers_of([*chain.from_iterable(stop_ids)])
        stands[STOPS_AT] = stands[SIZE].cumsum() - stands[SIZE] + self._stops.append(stops)
        stands[SECONDS_AT] = cells.cumsum() - cells + self._seconds.append(seconds)
        self._stands.append(stands.ravel("F"))


@compiled_part
def seconds_at(log: LogArrays, stand: int, column: int, place: int) -> float:
    return float(log.seconds[log.stands[stand, SECONDS_AT] + column * log.stands[stand, SIZE] + place])


@compiled
def _count_unreached(
    log: LogArrays,
    before: int,
    histories: Array,
    ends: Array,
    sizes: Array,
    stops: Array,
    marks: Array,
    counts: Array,
) -> None:
    """`ends` are where the histories end in the log's order, and `sizes` how many of `stops` each reached."""
    stops_at = 0
    for run in range(len(histories)):
        for place in range(stops_at, stops_at + sizes[run]):
            marks[stops[place]] = histories[run]
        stops_at, at = stops_at + sizes[run], ends[run]
        while at > 0 and log.histories[at - 1] == histories[run]:
            at -= 1
            stand = log.stands[log.order[at]]
            minutes = stand[END] - stand[FIRST]
            for place in range(stand[SIZE] if stand[END] <= before else 0):
                due_s = seconds_at(log, log.order[at], 0, place)
                too_far = minutes if math.isnan(due_s) else max(int(due_s // 60) + 1 - MINUTES_BEFORE, 0)
                if too_far >= minutes:
                    break
                if marks[log.stops[stand[STOPS_AT] + place]] != histories[run]:
                    counts[run] += minutes - too_far


@compiled
def _keep_later(log: LogArrays, before: int) -> tuple[int, int, int]:
    """Gives how many stands, stops and seconds are left."""
    stands, kept, stops, seconds = log.stands, 0, 0, 0
    for stand in range(len(stands)):
        if stands[stand, END] <= before:
            continue
        size, cells = stands[stand, SIZE], stands[stand, SIZE] * stands[stand, WIDTH]
        for place in range(size):
            log.stops[stops + place] = log.stops[stands[stand, STOPS_AT] + place]
        for cell in range(cells):
            log.seconds[seconds + cell] = log.seconds[stands[stand, SECONDS_AT] + cell]
        for column in range(stands.shape[1]):
            stands[kept, column] = stands[stand, column]
        stands[kept, STOPS_AT], stands[kept, SECONDS_AT] = stops, seconds
        kept, stops, seconds = kept + 1, stops + size, seconds + cells
    return kept, stops, seconds
