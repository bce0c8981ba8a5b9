"""Which run an entity speaks of, and what is remembered of each run."""

from collections import OrderedDict
from dataclasses import dataclass
from functools import lru_cache
from itertools import takewhile

from connectors.realtime.course import Course
from connectors.realtime.messages import Forecast, TripName, UnusableError
from connectors.realtime.progress import CourseProgress, StopProgress
from state.calendar import DAY_S, HOUR_S, Calendar
from state.events import StopVisit, TripUpdate
from state.network import Network
from state.timetable import Trip, clock_seconds, clock_text

NO_TRIP = "it is on no trip: it has no trip_id, nor a route_id with a start_time"
MAX_RUNS = 50_000
_MAX_RUNS_OF_A_TRIP = 200
_CACHED_COURSES = 2_048
_IDLE_S = 2 * HOUR_S


@dataclass(slots=True, eq=False)
class Run:
    """One trip on one service date. With no `trip`, its stops are known only as the feed names them."""

    name: TripName
    trip: Trip | None
    start: float | None  # when it is due to leave, if it has a schedule
    origin: float  # of its service date
    first_seen: float
    vehicle_id: str = ""
    # From VehiclePositions
    progress: CourseProgress | StopProgress | None = None
    reported_at: float = 0.0
    taken_over_at: float = 0.0
    # From TripUpdates
    forecast: Forecast | None = None
    published: TripUpdate | None = None
    skipped: frozenset[tuple[int | None, str]] = frozenset()
    # The last visit
    sequence: int = -1
    stop_id: str = ""
    arrival: float = 0.0
    is_renumbered: bool = False  # the feed has left a sequence out, so the run has its own

    @property
    def is_finished(self) -> bool:
        return self.trip is not None and self.sequence >= self.trip.sequences[-1]

    def has_passed(self, sequence: int | None) -> bool:
        return sequence is not None and not self.is_renumbered and sequence <= self.sequence

    def calls(self, sequence: int | None, stop_id: str) -> list[int]:
        """The indexes in the trip that a sequence and a stop id can mean. The stop id wins a dispute."""
        if self.trip is None:
            return []
        stop_ids, sequences = self.trip.stop_ids, self.trip.sequences
        numbered = [sequences.index(sequence)] if sequence in sequences and self.is_timetabled else []
        if numbered and stop_ids[numbered[0]] == stop_id:
            return numbered
        return [call for call, named in enumerate(stop_ids) if named == stop_id] or numbered

    @property
    def is_timetabled(self) -> bool:
        """False for a run that only borrows the stops of its route's usual trip."""
        return self.start is not None

    def scheduled(self, call: int) -> float | None:
        return None if self.trip is None or self.start is None else self.start + self.trip.offsets_s[call]

    def visit(
        self, now: float, arrival: float, sequence: int | None, stop_id: str, scheduled: float | None = None
    ) -> list[StopVisit]:
        """A visit, unless the run is already past that stop or is known to skip it."""
        arrival = min(max(round(arrival, 1), self.arrival), now)
        if (sequence, stop_id) in self.skipped or (None, stop_id) in self.skipped:
            return []
        if sequence is None or self.is_renumbered:
            if stop_id == self.stop_id:
                return []
            # The second of the service day grows along the trip, and also across a restart of ingest.
            sequence, self.is_renumbered = max(int(arrival - self.origin), self.sequence + 1), True
        if sequence <= self.sequence:
            return []
        self.sequence, self.stop_id, self.arrival = sequence, stop_id, arrival
        name = self.name
        return [
            StopVisit(
                now,
                name.service_date,
                name.trip_id,
                sequence,
                stop_id,
                arrival,
                route_id=name.route_id,
                direction_id=name.direction_id,
                vehicle_id=self.vehicle_id,
                scheduled_arrival=scheduled,
                start_time=name.start_time,
                origin="positions",
            )
        ]


class Runs:
    """The runs seen lately. Entities that name a run in different ways still find the same one."""

    def __init__(self, network: Network, calendar: Calendar) -> None:
        self._network = network
        self._timetable = network.timetable
        self._calendar = calendar
        self._by_trip: dict[str, list[Run]] = {}
        self._last_seen: OrderedDict[Run, float] = OrderedDict()
        self._course = lru_cache(_CACHED_COURSES)(lambda trip: Course(trip, network))
        # The first trip of each layout stands for all of them, so that they share a course.
        self._layouts: dict[tuple[str, tuple[str, ...]], Trip] = {}

    def __len__(self) -> int:
        return len(self._last_seen)

    def course(self, trip: Trip) -> Course:
        return self._course(self._layouts.setdefault((trip.shape_id, trip.stop_ids), trip))

    def find(self, name: TripName, vehicle_id: str, now: float, active_at: float | None) -> Run:
        """`active_at` is a time at which the run is known to be on the road, if there is one."""
        name = self._complete(name, now, active_at)
        runs = self._by_trip.setdefault(name.trip_id, [])
        run = next((run for run in reversed(runs) if self._is_same(run, name, vehicle_id, now)), None)
        if run is None:
            run = self._start(name, now)
            runs.append(run)
        self._last_seen[run] = now
        self._last_seen.move_to_end(run)
        if len(runs) > _MAX_RUNS_OF_A_TRIP:
            self._forget(min(runs, key=self._last_seen.__getitem__))
        if len(self._last_seen) > MAX_RUNS:
            self._forget(next(iter(self._last_seen)))
        return run

    def expire(self, now: float) -> None:
        for run in list(takewhile(lambda run: now - self._last_seen[run] > _IDLE_S, self._last_seen)):
            self._forget(run)

    def usual_trip(self, name: TripName) -> Trip | None:
        """The most run pattern of a route and direction, for an added trip that gives only positions."""
        for pattern in self._network.patterns:
            if (pattern.route_id, pattern.direction_id) == (name.route_id, name.direction_id):
                trips = self._timetable.trips.values()
                return next((trip for trip in trips if trip.stop_ids == pattern.stop_ids), None)
        return None

    def direction(self, route_id: str, stop_id: str) -> str:
        """The direction in which a route serves a stop, if it does so in just one."""
        patterns = self._network.patterns
        directions = {p.direction_id for p in patterns if p.route_id == route_id and stop_id in p.stop_ids}
        return directions.pop() if len(directions) == 1 else ""

    def _forget(self, run: Run) -> None:
        del self._last_seen[run]
        self._by_trip[run.name.trip_id].remove(run)
        if not self._by_trip[run.name.trip_id]:
            del self._by_trip[run.name.trip_id]

    def _complete(self, name: TripName, now: float, active_at: float | None) -> TripName:
        """Fill in, from the timetable, what the feed leaves out."""
        if not name.trip_id:
            start_s = clock_seconds(name.start_time)
            if not name.route_id or start_s is None:
                raise UnusableError(NO_TRIP)
            service_date = name.service_date or self._calendar.service_date(now)
            trip_id = self._timetable.trip_starting(name.route_id, name.direction_id, service_date, start_s)
            name = name._replace(trip_id=trip_id or f"{name.route_id}/{name.direction_id}/{name.start_time}")
        trip = self._timetable.trips.get(name.copy_of or name.trip_id)
        if trip is None:
            return name
        service_date = name.service_date
        start_time = name.start_time if trip.frequencies or name.copy_of else ""
        if service_date and active_at is not None:
            # Some feeds give the calendar date to a trip that GTFS lists after 24:00 on the day before.
            start_s = clock_seconds(start_time) or trip.start_s
            if self._calendar.service_origin(service_date) + start_s - active_at > 0.75 * DAY_S:
                service_date = ""
        if not service_date and not name.copy_of:
            at = active_at or now
            service_date = self._timetable.service_date(self._calendar, name.trip_id, at, start_time) or ""
        return name._replace(
            service_date=service_date,
            start_time=start_time,
            route_id=trip.route_id,
            direction_id=trip.direction_id,
        )

    def _is_same(self, run: Run, name: TripName, vehicle_id: str, now: float) -> bool:
        if name.service_date:
            if name.service_date != run.name.service_date:
                return False
        elif now - run.first_seen > 0.75 * DAY_S:
            return False
        if name.start_time and run.name.start_time:
            return name.start_time == run.name.start_time
        if run.trip and run.trip.frequencies and run.is_timetabled:
            has_restarted = isinstance(run.progress, CourseProgress) and run.progress.has_restarted
            return vehicle_id == run.vehicle_id and not (run.is_finished or has_restarted)
        return True

    def _start(self, name: TripName, now: float) -> Run:
        service_date = name.service_date or self._calendar.service_date(now)
        origin = self._calendar.service_origin(service_date)
        trip = self._timetable.trips.get(name.copy_of or name.trip_id)
        start_time = name.start_time
        if trip and trip.frequencies and not start_time:
            start_time = clock_text(max(int(now - origin), 0))
        start_s = clock_seconds(start_time)
        start = None if trip is None else origin + (trip.start_s if start_s is None else start_s)
        return Run(name._replace(service_date=service_date, start_time=start_time), trip, start, origin, now)
