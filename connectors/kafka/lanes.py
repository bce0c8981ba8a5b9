"""One partition's messages that have been fetched but not yet passed on."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from state.arrays import Array
from state.events import Rejection, Row
from state.ordering.incoming import RowQueue, times_of

# How far back to look for the start of a burst from a device whose clock is wrong.
_LONGEST_BURST = 200
_DEVICES_IN_A_BURST = 2


class Lane:
    """It keeps them by column, as this step cannot be spread over processes."""

    def __init__(self, fetched_until: int = 0) -> None:
        # The offset after all that has been fetched.
        self.fetched_until = fetched_until
        # The broker has said that there is nothing more for now.
        self.is_drained = False
        # Nothing more will be read from it.
        self.is_finished = False
        # Each message's place in the merge (its own time, unless that is plainly wrong), and when it came.
        self.turns, self.came_at = np.empty(0), np.empty(0)
        self._offsets = np.empty(0, np.int64)
        # Each one's first row, and by offset the others, such as a ride's tap-off.
        self._rows = RowQueue()
        self._others: dict[int, list[Row]] = {}
        self._passed_time = -math.inf

    @property
    def waiting(self) -> int:
        return len(self.turns)

    @property
    def next_offset(self) -> int:
        """The first message not passed on."""
        return int(self._offsets[0]) if self.waiting else self.fetched_until

    def add(
        self,
        offsets: Array,
        rows: Sequence[Row],
        others: Mapping[int, list[Row]],
        now: float,
        max_jump_s: float,
    ) -> None:
        """There must be some."""
        self.is_drained, self.fetched_until, start = False, int(offsets[-1]) + 1, self.waiting
        times = np.concatenate(([self.turns[-1] if start else self._passed_time], times_of(rows)))
        if not times[1:].all():
            # A rejection's time is 0. It keeps behind the message before it.
            times = times.take(np.maximum.accumulate(np.arange(len(times)) * (times != 0)))
        self.turns = np.concatenate((self.turns, times[1:]))
        self.came_at = np.concatenate((self.came_at, np.full(len(offsets), now)))
        self._offsets = np.concatenate((self._offsets, offsets))
        self._rows.pieces.append(rows)
        self._others.update(others)
        for index in np.flatnonzero(times[1:] < times[:-1] - max_jump_s).tolist():
            self._unblock(start + index, max_jump_s)

    def pop(self, size: int) -> tuple[Sequence[Row], dict[int, list[Row]]]:
        """The first rows of so many messages, and by each message's index its other rows."""
        offsets, self._offsets = self._offsets[:size], self._offsets[size:]
        self._passed_time = self.turns.item(size - 1)
        self.turns, self.came_at = self.turns[size:], self.came_at[size:]
        places = enumerate(offsets.tolist() if self._others else ())
        return self._rows.pop(size), {n: self._others.pop(at) for n, at in places if at in self._others}

    def _unblock(self, index: int, max_jump_s: float) -> None:
        """Time fell back at this message. A mere spike before it must not hold up what is behind."""
        turns, at, start = self.turns, self.turns.item(index), max(index - _LONGEST_BURST - 1, 0)
        calm = np.flatnonzero(turns[start:index] <= at + max_jump_s)
        first = start + calm.item(-1) + 1 if len(calm) else start
        before = turns.item(first - 1) if len(calm) else self._passed_time
        if not 0 < index - first <= _LONGEST_BURST or turns[first] - before <= max_jump_s:
            return
        if math.isinf(before) and turns[index - 1] - turns[first] > max_jump_s:
            # Nothing came before it, and it is no short burst: more likely the newcomer is late.
            return
        rows = [self._rows.last(len(turns) - place) for place in range(first, index)]
        rows += [
            row for offset in self._offsets[first:index].tolist() for row in self._others.get(offset, ())
        ]
        devices = {item.device() for item, _, _ in rows if not isinstance(item, Rejection)}
        if before <= at + max_jump_s and len(devices) <= _DEVICES_IN_A_BURST:
            turns[first:index] = at
