"""Merges partitions by event time. It knows nothing of Kafka's client."""

import heapq
import math
from collections import deque
from dataclasses import dataclass, field
from itertools import islice

from state.events import Rejection, Row

# How far back to look for the start of a burst from a device whose clock is wrong.
_LONGEST_BURST = 200
_DEVICES_IN_A_BURST = 2


@dataclass(slots=True)
class Waiting:
    # Its place in the merge: its own time, unless that is plainly wrong.
    merge_time: float
    received_at: float
    offset: int
    rows: list[Row]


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
        return self.waiting[0].offset if self.waiting else self.fetched_until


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

    def add(self, lane: Lane, offset: int, rows: list[Row], now: float) -> None:
        lane.is_drained, lane.fetched_until = False, offset + 1
        previous = lane.waiting[-1].merge_time if lane.waiting else lane.passed_time
        at = previous if not rows or isinstance(rows[0][0], Rejection) else rows[0][0].time
        if at < previous - self._max_jump_s:
            self._unblock(lane, at)
        lane.waiting.append(Waiting(at, now, offset, rows))

    def remove(self, lane: Lane) -> None:
        """Its offsets mean nothing any more, so what it had fetched waits with the deferred rows."""
        self.lanes = [other for other in self.lanes if other is not lane]
        self._defer([row for entry in lane.waiting for row in entry.rows])

    def take(self, limit: int, now: float, *, trust_drained: bool = True) -> list[Row]:
        while len(self._history) > 1 and self._history[1][0] <= now - self._idle_s:
            self._history.popleft()
        harmless_until, settled_at = self._history[0][1] + self._window_s, now - self._idle_s
        heads = [(lane.waiting[0].merge_time, n) for n, lane in enumerate(self.lanes) if lane.waiting]
        heapq.heapify(heads)
        empty = [lane for lane in self.lanes if not lane.waiting and not lane.is_finished]
        blocked = not all(lane.is_drained and trust_drained for lane in empty)
        rows: list[Row] = []
        while heads and not blocked and len(rows) < limit:
            number = heads[0][1]
            lane = self.lanes[number]
            head = lane.waiting[0]
            if empty and head.merge_time > harmless_until and head.received_at > settled_at:
                break
            self._pass(lane, rows)
            if lane.waiting:
                heapq.heapreplace(heads, (lane.waiting[0].merge_time, number))
                continue
            heapq.heappop(heads)
            if not lane.is_finished:
                empty.append(lane)
                blocked = not (lane.is_drained and trust_drained)
        if rows:
            self._history.append((now, self._passed_time))
        elif all(lane.is_finished and not lane.waiting for lane in self.lanes):
            rows, self._deferred = self.deferred, []
        return rows

    def _pass(self, lane: Lane, rows: list[Row]) -> None:
        head = lane.waiting.popleft()
        lane.passed_time = self._passed_time = head.merge_time
        while self._deferred and self._deferred[0][0] <= head.merge_time:
            rows.append(heapq.heappop(self._deferred)[2])
        rows += head.rows[:1]
        self._defer(head.rows[1:])

    def _defer(self, rows: list[Row]) -> None:
        for row in rows:
            self._arrivals += 1
            heapq.heappush(self._deferred, (row[0].time, self._arrivals, row))

    def _unblock(self, lane: Lane, at: float) -> None:
        """Time fell back to `at`. If it had only spiked, the spike must not hold up what is behind it."""
        spike: list[Waiting] = []
        before = lane.passed_time
        for entry in islice(reversed(lane.waiting), _LONGEST_BURST + 1):
            if entry.merge_time <= at + self._max_jump_s:
                before = entry.merge_time
                break
            spike.append(entry)
        if not spike or len(spike) > _LONGEST_BURST or spike[-1].merge_time - before <= self._max_jump_s:
            return
        if math.isinf(before) and spike[0].merge_time - spike[-1].merge_time > self._max_jump_s:
            # Nothing came before it, and it is no short burst: more likely the newcomer is late.
            return
        devices = {e.device() for entry in spike for e, _, _ in entry.rows if not isinstance(e, Rejection)}
        if before <= at + self._max_jump_s and len(devices) <= _DEVICES_IN_A_BURST:
            for entry in spike:
                entry.merge_time = at
