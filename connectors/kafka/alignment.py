"""Merges partitions by event time. It knows nothing of Kafka's client."""

import heapq
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice, repeat
from operator import sub

from state.events import Rejection, Row

# How far back to look for the start of a burst from a device whose clock is wrong.
_LONGEST_BURST = 200
_DEVICES_IN_A_BURST = 2

# A message: its place in the merge (its own time, unless that is plainly wrong), when it came, its offset
# and its rows. A plain tuple, as there is one for every message and this step cannot be spread.
Waiting = tuple[float, float, int, Sequence[Row]]


@dataclass
class Lane:
    """One partition's messages that have been fetched but not yet passed on."""

    # The offset after all that has been fetched.
    fetched_until: int = 0
    waiting: deque[Waiting] = field(default_factory=deque)
    # The broker has said that there is nothing more for now.
    is_drained: bool = False
    # Nothing more will be read from it.
    is_finished: bool = False
    passed_time: float = -math.inf

    @property
    def next_offset(self) -> int:
        """The first message not passed on."""
        return self.waiting[0][2] if self.waiting else self.fetched_until

    @property
    def last_time(self) -> float:
        return self.waiting[-1][0] if self.waiting else self.passed_time


class Aligner:
    """Always passes on the earliest waiting message, unless an empty partition may yet bring an earlier one.

    A partition that is behind on its fetching always holds the others back. One that is drained
    does so for `idle_s` of wall time after a message came. It holds nothing back while event time
    moves by less than the reorder window in that time, so a live feed is not delayed.
    """

    def __init__(self, idle_s: float, window_s: float, max_jump_s: float, deferred: list[Row]) -> None:
        self.lanes: list[Lane] = []
        self._idle_s, self._window_s, self._max_jump_s = idle_s, window_s, max_jump_s
        # A ride's tap-off waits here for its own time, as (time, arrival number, row).
        self._deferred = [(row[0].time, n, row) for n, row in enumerate(deferred)]
        self._arrivals = len(deferred)
        # (wall time, event time passed on by then), back to just over `idle_s` ago.
        self._history: deque[tuple[float, float]] = deque([(-math.inf, -math.inf)])
        self._passed_time = -math.inf

    @property
    def deferred(self) -> list[Row]:
        return [row for _, _, row in sorted(self._deferred)]

    def add(self, lane: Lane, offset: int, rows: Sequence[Row], now: float) -> None:
        lane.is_drained, lane.fetched_until = False, offset + 1
        previous = lane.last_time
        at = previous if not rows or isinstance(rows[0][0], Rejection) else rows[0][0].time
        if at < previous - self._max_jump_s:
            self._unblock(lane, at)
        lane.waiting.append((at, now, offset, rows))

    def add_many(self, lane: Lane, offsets: list[int], rows: list[Row], now: float) -> None:
        """The same, for messages of one row each."""
        times = [row[0].time for row in rows]
        # A rejection's time is 0.
        if all(times) and max(map(sub, [lane.last_time, *times], times)) < self._max_jump_s:
            lane.is_drained, lane.fetched_until = False, offsets[-1] + 1
            lane.waiting.extend(zip(times, repeat(now), offsets, zip(rows)))
        else:
            for offset, row in zip(offsets, rows, strict=True):
                self.add(lane, offset, [row], now)

    def remove(self, lane: Lane) -> None:
        """Its offsets mean nothing any more, so what it had fetched waits with the deferred rows."""
        self.lanes = [other for other in self.lanes if other is not lane]
        self._defer([row for *_, rows in lane.waiting for row in rows])

    def take(
        self, limit: int, now: float, *, trust_drained: bool = True, heard_at: float = math.inf
    ) -> list[Row]:
        """A partition is known to have been drained at `heard_at`, and may not have been since."""
        settled_at = min(now, heard_at) - self._idle_s
        while len(self._history) > 1 and self._history[1][0] <= settled_at:
            self._history.popleft()
        lanes, deferred, harmless_until = self.lanes, self._deferred, self._history[0][1] + self._window_s
        heads = [(lane.waiting[0][0], n) for n, lane in enumerate(lanes) if lane.waiting]
        heapq.heapify(heads)
        empty = [lane for lane in lanes if not lane.waiting and not lane.is_finished]
        blocked = not all(lane.is_drained and trust_drained for lane in empty)
        rows: list[Row] = []
        while heads and not blocked and len(rows) < limit:
            at, number = heads[0]
            lane = lanes[number]
            waiting = lane.waiting
            if empty and at > harmless_until and waiting[0][1] > settled_at:
                break
            own = waiting.popleft()[3]
            lane.passed_time = self._passed_time = at
            while deferred and deferred[0][0] <= at:
                rows.append(heapq.heappop(deferred)[2])
            if len(own) > 1:
                self._defer(own[1:])
                own = own[:1]
            rows += own
            if waiting:
                heapq.heapreplace(heads, (waiting[0][0], number))
                continue
            heapq.heappop(heads)
            if not lane.is_finished:
                empty.append(lane)
                blocked = not (lane.is_drained and trust_drained)
        if rows:
            self._history.append((now, self._passed_time))
        elif all(lane.is_finished and not lane.waiting for lane in lanes):
            rows, self._deferred = self.deferred, []
        return rows

    def _defer(self, rows: Sequence[Row]) -> None:
        for row in rows:
            self._arrivals += 1
            heapq.heappush(self._deferred, (row[0].time, self._arrivals, row))

    def _unblock(self, lane: Lane, at: float) -> None:
        """Time fell back to `at`. If it had only spiked, the spike must not hold up what is behind it."""
        spike: list[Waiting] = []
        before = lane.passed_time
        for entry in islice(reversed(lane.waiting), _LONGEST_BURST + 1):
            if entry[0] <= at + self._max_jump_s:
                before = entry[0]
                break
            spike.append(entry)
        if not spike or len(spike) > _LONGEST_BURST or spike[-1][0] - before <= self._max_jump_s:
            return
        if math.isinf(before) and spike[0][0] - spike[-1][0] > self._max_jump_s:
            # Nothing came before it, and it is no short burst: more likely the newcomer is late.
            return
        devices = {e.device() for *_, rows in spike for e, _, _ in rows if not isinstance(e, Rejection)}
        if before <= at + self._max_jump_s and len(devices) <= _DEVICES_IN_A_BURST:
            for back, (_, received_at, offset, rows) in enumerate(spike, 1):
                lane.waiting[-back] = at, received_at, offset, rows
