"""Makes one visit of a call that has one row for its arrival and another for its departure."""

from collections import deque
from collections.abc import Iterable
from typing import Any

from state.calendar import HOUR_S
from state.events import Rejection, Row, StopVisit

MERGED = "departure row merged with its arrival row"
_LONGEST_WAIT_S = HOUR_S
_MOST_HELD = 250_000


def _are_one_call(first: StopVisit, second: StopVisit) -> bool:
    """Equal rows are left to be counted as duplicates."""
    return (
        (first.sequence, first.stop_id) == (second.sequence, second.stop_id)
        and first != second
        and all(visit.departure in (None, visit.arrival) for visit in (first, second))
        and (first.vehicle_id == second.vehicle_id or not (first.vehicle_id and second.vehicle_id))
        and 0 <= second.arrival - first.arrival <= _LONGEST_WAIT_S
    )


def _merged(first: StopVisit, second: StopVisit) -> StopVisit:
    def most(a: float | None, b: float | None) -> float | None:
        return max((count for count in (a, b) if count is not None), default=None)

    filled = StopVisit._make(b if a in (None, "") else a for a, b in zip(first, second, strict=True))
    return filled._replace(
        departure=second.arrival,
        boardings=most(first.boardings, second.boardings),
        alightings=most(first.alightings, second.alightings),
        load=first.load if second.load is None else second.load,
    )


class CallMerger:
    """Takes rows in time order, and holds each visit until its departure can no longer come."""

    def __init__(self) -> None:
        self.merged = 0
        # Each held row is a list, so that its visit can be replaced in place.
        self._held: deque[list[Any]] = deque()
        self._last: dict[tuple[str, str, str], list[Any]] = {}

    def add(self, rows: Iterable[Row]) -> list[Row]:
        ready: list[Row] = []
        held, last = self._held, self._last
        for row in rows:
            visit = row[0]
            if isinstance(visit, Rejection):
                ready.append(row)
                continue
            assert isinstance(visit, StopVisit)
            run = (visit.service_date, visit.trip_id, visit.start_time)
            before = last.get(run)
            if before and before[0].stop_id == visit.stop_id and _are_one_call(before[0], visit):
                before[0] = _merged(before[0], visit)
                self.merged += 1
            else:
                entry: list[Any] = [*row, run]
                last[run] = entry
                held.append(entry)
        while held and (held[0][0].time < held[-1][0].time - _LONGEST_WAIT_S or len(held) > _MOST_HELD):
            entry = held.popleft()
            if last.get(entry[3]) is entry:
                del last[entry[3]]
            ready.append((entry[0], entry[1], entry[2]))
        return ready

    def rest(self) -> list[Row]:
        return [(visit, source, position) for visit, source, position, _ in self._held]
