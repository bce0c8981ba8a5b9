"""Which run an entity speaks of, and what is remembered of each run."""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

from connectors.realtime.messages import Forecast, UnusableError
from state.calendar import DAY_S, HOUR_S, Calendar
from state.events import StopVisit, TripUpdate
from state.matching.naming import TripName, complete
from state.network import Network
from state.timetable import Trip, clock_seconds, clock_text

UNNAMED = "it is on no trip: it has no trip_id, nor a route_id with a start_time"
MAX_RUNS = 50_000
_MAX_RUNS_OF_A_TRIP = 200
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
    reported_at: float = 0.0
    reported_sequence: int = -1  # of the stop that its vehicle is at or bound for
    # From TripUpdates
    forecast: Forecast | None = None
    published: TripUpdate | None = None
    skipped: frozenset[tuple[int | None, str]] = frozenset()
    # From alerts
    is_called_off: bool = False
    closed_stop_ids: tuple[str, ...] = ()
    # The last visit
    sequence: int = -1
    stop_id: str = ""
    arrival: float = 0.0
    is_renumbered: bool = False  # the feed has left a sequence out, so the run has its own

    def has_passed(self, sequence: int | None) -> bool:
        if sequence is None:
            return False
        return sequence < self.reported_sequence or (not self.is_renumbered and sequence <= self.sequence)

    def scheduled(self, call: int) -> float | None:
        return None if self.trip is None or self.start is None else self.start + self.trip.offsets_s[call]

    def visit(
        self, now: float, arrival: float, sequence: int | None, stop_id: str, scheduled: float | None = None
    ) -> list[StopVisit]:
        """A visit, unless the run is already past that stop or is known to skip it."""
        arrival = min(max(round(arrival, 1), self.arrival), now)
        if (
            (sequence, stop_id) in self.skipped
            or (None, stop_id) in self.skipped
            or stop_id in self.closed_stop_ids
        ):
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

    def __len__(self) -> int:
        return len(self._last_seen)

    def __iter__(self) -> Iterator[Run]:
        return iter(self._last_seen)

    def find(self, name: TripName, vehicle_id: str, now: float, active_at: float | None) -> Run:
        """`active_at` is a time at which the run is known to be on the road, if there is one."""
        name = complete(name, self._timetable, self._calendar, active_at or now, is_active=bool(active_at))
        if not name.trip_id:
            raise UnusableError(UNNAMED)
        runs = self._by_trip.setdefault(name.trip_id, [])
        run = next((run for run in reversed(runs) if self._is_same(run, name, vehicle_id, now)), None)
        if run is None:
            run = self._start(name, now)
            runs.append(run)
        elif name.relationship == "duplicated" and name.scheduled_trip_id and run.trip is None:
            # Its vehicle was seen before the update that says which trip it repeats.
            copy = self._start(name, now)
            run.name, run.trip, run.start = copy.name, copy.trip, copy.start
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

    def _is_same(self, run: Run, name: TripName, vehicle_id: str, now: float) -> bool:
        if name.service_date:
            if name.service_date != run.name.service_date:
                return False
        elif now - run.first_seen > 0.75 * DAY_S:
            return False
        if name.start_time and run.name.start_time:
            return name.start_time == run.name.start_time
        if run.trip and run.trip.frequencies:
            is_finished = run.sequence >= run.trip.sequences[-1]
            return vehicle_id == run.vehicle_id and not is_finished
        return True

    def _start(self, name: TripName, now: float) -> Run:
        service_date = name.service_date or self._calendar.service_date(now)
        origin = self._calendar.service_origin(service_date)
        trip = name.trip_in(self._timetable)
        start_time = name.start_time
        if trip and trip.frequencies and not start_time:
            start_time = clock_text(max(int(now - origin), 0))
        start_s = clock_seconds(start_time)
        start = None if trip is None else origin + (trip.start_s if start_s is None else start_s)
        return Run(name._replace(service_date=service_date, start_time=start_time), trip, start, origin, now)
