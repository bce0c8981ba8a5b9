"""Gives a stop visit the service date and the sequence that its feed leaves out."""

from typing import NamedTuple

from state.calendar import HOUR_S
from state.context import Context
from state.events import UNNUMBERED, StopVisit
from state.stored import stored

# After this long a silence, the same trip id is another run.
_LONGEST_SILENCE_S = 3 * HOUR_S
_MOST_TRIPS = 200_000


@stored("ordering.last_visit")
class LastVisit(NamedTuple):
    time: float
    service_date: str
    sequence: int
    stop_id: str


@stored("ordering.visit_numbering")
class VisitNumbering:
    """Takes visits in time order. A run keeps the date of its first visit, also when it crosses 03:00.

    >>> numbering, context = VisitNumbering(), Context()
    >>> visits = [StopVisit(at, "", "T", UNNUMBERED, stop, at) for at, stop in ((10_790, "A"), (10_900, "B"))]
    >>> [numbering.complete(visit, context)[1:5] for visit in visits]
    [('1969-12-31', 'T', 1, 'A'), ('1969-12-31', 'T', 2, 'B')]
    """

    def __init__(self) -> None:
        # The least recently seen comes first.
        self._trips: dict[tuple[str, str, str], LastVisit] = {}

    def complete(self, visit: StopVisit, context: Context) -> StopVisit:
        if visit.service_date and visit.sequence != UNNUMBERED:
            return visit
        key, timetable = (visit.service_date, visit.trip_id, visit.start_time), context.network.timetable
        scheduled_id, at = visit.scheduled_trip_id or visit.trip_id, visit.arrival
        last = self._trips.get(key)
        if last and abs(at - last.time) > _LONGEST_SILENCE_S:
            last = None
        day = (
            visit.service_date
            or (last and last.service_date)
            or timetable.service_date(context.calendar, scheduled_id, at, visit.start_time)
            or context.calendar.service_date(at)
        )
        sequence = visit.sequence
        if sequence == UNNUMBERED:
            trip = timetable.trips.get(scheduled_id)
            calls = zip(trip.stop_ids, trip.sequences, strict=True) if trip else ()
            sequence = _sequence(
                visit, last, [number for stop_id, number in calls if stop_id == visit.stop_id]
            )
        if not last or at >= last.time:
            self._trips.pop(key, None)
            self._trips[key] = LastVisit(at, day, sequence, visit.stop_id)
            self._forget(at)
        return visit._replace(service_date=day, sequence=sequence)

    def _forget(self, now: float) -> None:
        oldest = next(iter(self._trips))
        if now - self._trips[oldest].time > 2 * _LONGEST_SILENCE_S or len(self._trips) > _MOST_TRIPS:
            recent = list(self._trips.items())[-_MOST_TRIPS // 2 :]
            self._trips = {key: last for key, last in recent if now - last.time <= _LONGEST_SILENCE_S}


def _sequence(visit: StopVisit, last: LastVisit | None, timetabled: list[int]) -> int:
    """`timetabled` has the trip's sequence for each of its calls at this stop."""
    if not last:
        return timetabled[0] if timetabled else 1
    if visit.stop_id == last.stop_id:
        return last.sequence  # a departure after its arrival
    if visit.arrival < last.time:
        return max((n for n in timetabled if n < last.sequence), default=max(last.sequence - 1, 0))
    return next(
        (n for n in timetabled if n > last.sequence), timetabled[-1] if timetabled else last.sequence + 1
    )
