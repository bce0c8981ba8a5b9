"""Merges partitions by event time. It knows nothing of Kafka's client."""

import heapq
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from connectors.kafka.lanes import Lane
from state.arrays import Array
from state.events import Row
from state.ordering.incoming import Strand, merge_order, places_by_stream, with_inserted, woven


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

    @property
    def deferred(self) -> list[Row]:
        return [row for _, _, row in sorted(self._deferred)]

    def add(self, lane: Lane, offset: int, rows: list[Row], now: float) -> None:
        """One message."""
        self.add_many(lane, np.array([offset]), rows[:1], {offset: rows[1:]} if rows[1:] else {}, now)

    def add_many(
        self, lane: Lane, offsets: Array, rows: Sequence[Row], others: dict[int, list[Row]], now: float
    ) -> None:
        """`rows` has the first row of each message, and `others` any further ones by its offset."""
        lane.add(offsets, rows, others, now, self._max_jump_s)

    def remove(self, lane: Lane) -> None:
        """Its offsets mean nothing any more, so what it had fetched waits with the deferred rows."""
        self.lanes = [other for other in self.lanes if other is not lane]
        rows, others = lane.pop(lane.waiting) if lane.waiting else ([], {})
        self._defer([one for index, row in enumerate(rows) for one in (row, *others.get(index, ()))])

    def take(
        self, limit: int, now: float, *, trust_drained: bool = True, heard_at: float = math.inf
    ) -> Sequence[Row]:
        """A partition is known to have been drained at `heard_at`, and may not have been since."""
        settled_at = min(now, heard_at) - self._idle_s
        while len(self._history) > 1 and self._history[1][0] <= settled_at:
            self._history.popleft()
        busy = [lane for lane in self.lanes if lane.waiting]
        empty = [lane for lane in self.lanes if not lane.waiting and not lane.is_finished]
        if not busy and not empty:
            rows, self._deferred = self.deferred, []
            return rows
        if not busy or not all(lane.is_drained and trust_drained for lane in empty):
            return []
        turns = [lane.turns[:limit] for lane in busy]
        order = merge_order(turns)[:limit]
        places, merged = places_by_stream(order, [*map(len, turns)]), np.concatenate(turns).take(order)
        # Where each open partition runs out.
        ends = [
            (own.item(-1) + 1, busy[number])
            for number, own in places.items()
            if len(own) == busy[number].waiting and not busy[number].is_finished
        ]
        size = min((end for end, lane in ends if not (lane.is_drained and trust_drained)), default=len(order))
        if (doubted := 0 if empty else min((end for end, _ in ends), default=size)) < size:
            came_at = np.concatenate([lane.came_at[:limit] for lane in busy]).take(order[doubted:size])
            must_wait = (merged[doubted:size] > self._history[0][1] + self._window_s) & (came_at > settled_at)
            size = doubted + int(must_wait.argmax()) if must_wait.any() else size
        if not size:
            return []
        self._history.append((now, merged.item(size - 1)))
        return self._popped([(busy[n], own[: own.searchsorted(size)]) for n, own in places.items()], merged)

    def _popped(self, shares: list[tuple[Lane, Array]], turns: Array) -> Sequence[Row]:
        """The messages that fill these places, with the deferred rows whose time has come."""
        strands = []
        further: dict[int, list[Row]] = {}
        for lane, places in shares:
            if len(places):
                rows, others = lane.pop(len(places))
                strands.append(Strand(places, rows))
                further |= {places.item(index): some for index, some in others.items()}
        firsts, deferred = woven(strands), self._deferred
        before, due = [], []
        for place, at in enumerate(turns[: len(firsts)].tolist() if deferred or further else ()):
            while deferred and deferred[0][0] <= at:
                before.append(place)
                due.append(heapq.heappop(deferred)[2])
            if place in further:
                self._defer(further[place])
        return with_inserted(firsts, before, due)

    def _defer(self, rows: Sequence[Row]) -> None:
        for row in rows:
            self._arrivals += 1
            heapq.heappush(self._deferred, (row[0].time, self._arrivals, row))
