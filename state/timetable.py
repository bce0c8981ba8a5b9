"""Scheduled trips, and the days on which they run."""

from typing import NamedTuple

from state.calendar import Calendar


class ScheduledRun(NamedTuple):
    """One trip on one service date, with POSIX times."""

    service_date: str
    trip_id: str
    start_time: str  # HH:MM:SS for a run of a frequency-based trip, else empty
    route_id: str
    direction_id: str
    stop_ids: tuple[str, ...]
    sequences: tuple[int, ...]
    arrivals: tuple[float, ...]


class Timetable:
    def run(self, calendar: Calendar, service_date: str, trip_id: str, start_time: str = "") -> ScheduledRun | None:
        """The schedule of one run, or None for a trip that the timetable lacks."""
        return None

    def starting(self, calendar: Calendar, after: float, until: float) -> list[ScheduledRun]:
        """The runs whose first stop is due in (after, until], earliest first."""
        return []
