"""Door counts beside the rides' taps. They change no prediction, so they are taken in arrears."""

from bisect import bisect_right
from heapq import merge
from operator import itemgetter

from state.events import StopVisit
from state.fares.door_counts import DoorCounts
from state.outbox import Item
from state.riders.ridership import Ridership
from state.stored import stored


@stored("riders.counted_doors")
class CountedDoors:
    def __init__(self) -> None:
        self.counts = DoorCounts()
        # Within a frame: the visits to come, the tap-ons taken, and the route's expansion at each view.
        self._visits: list[Item] = []
        self._boardings = 0
        self._expansions: list[float | None] = []

    def expect(self, visits: list[Item]) -> None:
        self._visits = visits

    def catch_up(self, state: Ridership, order: float) -> None:
        """Take all that has come up to that place in the frame. Call before the counts are folded."""
        journal, texts, counts = state.journal, state.lines.ids.texts, self.counts
        views = journal.views.filled()[len(self._expansions) :]
        if counts.expansion() is None:
            self._expansions += [None] * len(views)
        else:
            self._expansions += map(
                counts.expansion, texts.take(state.buses.rows["route"][views["bus"]]).tolist()
            )
        first, self._boardings = self._boardings, journal.boardings.used
        due = bisect_right(self._visits, order, key=itemgetter(0))
        if not (due or counts.buses):
            return
        rows = journal.boardings.filled()["row"][first:]
        taps, riders = state.taps.take(rows), state.facts["riders"][rows].tolist()
        ids = (texts.take(taps[name]).tolist() for name in ("vehicle", "trip", "route"))
        tap_ons = zip(taps["order"].tolist(), riders, zip(*ids, strict=True), strict=True)
        for _, its_riders, message in merge(tap_ons, self._visits[:due], key=itemgetter(0)):
            if isinstance(message, StopVisit):
                counts.count(message)
            else:
                vehicle_id, trip_id, route_id = message
                counts.tap(vehicle_id, trip_id, route_id, int(its_riders))
        del self._visits[:due]

    def finish_frame(self, state: Ridership) -> list[float | None]:
        """Gives each view's expansion."""
        self.catch_up(state, float("inf"))
        expansions, self._expansions, self._boardings = self._expansions, [], 0
        return expansions
