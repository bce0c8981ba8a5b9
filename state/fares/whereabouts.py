"""Where one vehicle has lately been, and so where a tap on it was made."""

import math
from bisect import bisect_right, insort
from collections import deque
from operator import attrgetter, itemgetter
from typing import NamedTuple

from state.events import StopVisit, Tap
from state.fares.clock import FareBoxClock
from state.stored import stored

# Where the feed gives no departure.
_USUAL_DWELL_S = 20.0
# The tail of a queue taps as the bus pulls away.
_STRAGGLER_S = 8.0
# Between two stops, a tap-on is more often late for the last, and a tap-off early for the next.
_ENTRY_LATENESS, _EXIT_LATENESS = 1.5, 0.3
# A tap further than this from any visit was made at a stop that went unreported.
_FARTHEST_S = 180.0
_LONGEST_LAYOVER_S = 1_200.0
# A position is drawn between two reports only if they are this close in time.
_LONGEST_GAP_S = 120.0

_arrival = attrgetter("arrival")


@stored("fares.held_tap")
class HeldTap(NamedTuple):
    tap: Tap
    received_at: float


@stored("fares.whereabouts")
class Whereabouts:
    def __init__(self, vehicle_id: str) -> None:
        self.vehicle_id = vehicle_id
        self.seen_at = 0.0
        # Both are in order of time. A fix is a time, a latitude and a longitude.
        self.visits: list[StopVisit] = []
        self.fixes: list[tuple[float, float, float]] = []
        self.clock: FareBoxClock | None = None
        self.held: deque[HeldTap] = deque()
        # The stops near the place of its last tap with coordinates, and near the place before that.
        self.near_now: tuple[str, ...] = ()
        self.near_before: tuple[str, ...] = ()

    def add_visit(self, visit: StopVisit, kept: int) -> None:
        insort(self.visits, visit, key=_arrival)
        del self.visits[:-kept]
        if self.clock and visit.boardings != 0:
            self.clock.learn_arrival(visit.arrival)

    def add_fix(self, fix: tuple[float, float, float], kept: int) -> None:
        insort(self.fixes, fix)
        del self.fixes[:-kept]

    def visit_at(self, tap: Tap, at: float, now: float, ends_run: bool) -> StopVisit | None:
        """The visit of a tap made `at` by the vehicle's clock, unless a visit to come could fit better.

        `ends_run` is whether the latest visit is probably its run's last. `now` is infinite to wait no more.
        """
        # Taps and visits may not share their trip ids.
        visits = [visit for visit in self.visits if visit.trip_id == tap.trip_id] or self.visits
        place = bisect_right(visits, at, key=_arrival)
        before, after = visits[place - 1] if place else None, visits[place] if place < len(visits) else None
        late_s = at - _departure(before, now) if before else math.inf
        lateness = _EXIT_LATENESS if tap.is_exit else _ENTRY_LATENESS
        if after is None:
            if before is None or (ends_run and not tap.is_exit):
                return None
            # Visits worked out from positions are known only some time after they happen.
            known_until = now - max(visit.time - visit.arrival for visit in visits[-4:])
            is_sure = late_s <= _STRAGGLER_S or late_s <= lateness * (known_until - at)
            return before if is_sure and late_s <= _FARTHEST_S else None
        early_s = after.arrival - at
        if before is None or (before.trip_id, before.start_time) != (after.trip_id, after.start_time):
            # At a terminus riders leave the run that ends, and board the one that begins.
            if not tap.is_exit:
                if (
                    before
                    and late_s <= _STRAGGLER_S
                    and early_s > _FARTHEST_S
                    and before.stop_id != after.stop_id
                ):
                    return before
                return after if early_s <= _LONGEST_LAYOVER_S else None
            if late_s <= _FARTHEST_S:
                return before
        visit, apart_s = (before, late_s) if late_s <= lateness * early_s else (after, early_s)
        return visit if apart_s <= _FARTHEST_S else None

    def position_at(self, at: float) -> tuple[float, float] | None:
        """On the straight line between the reports on either side."""
        place = bisect_right(self.fixes, at, key=itemgetter(0))
        if place and self.fixes[place - 1][0] == at:
            return self.fixes[place - 1][1:]
        if not 0 < place < len(self.fixes):
            return None
        (start, north, east), (end, next_north, next_east) = self.fixes[place - 1 : place + 1]
        if end - start > _LONGEST_GAP_S:
            return None
        share = (at - start) / (end - start)
        return north + share * (next_north - north), east + share * (next_east - east)


def _departure(visit: StopVisit, now: float) -> float:
    """A departure that has not happened yet says only that the bus is still there."""
    if visit.departure is None or visit.departure <= visit.arrival:
        return visit.arrival + _USUAL_DWELL_S
    return min(visit.departure, now)
