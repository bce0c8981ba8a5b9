"""The stage that settles what no one vehicle can know: who has which run, and what else is said of it."""

from collections.abc import Mapping
from dataclasses import dataclass

from state.calendar import HOUR_S
from state.context import Context
from state.events import StopVisit, TripUpdate
from state.matching.assignment import DatedTrip, TripAssignment
from state.matching.messages import Progress, Sighting
from state.matching.stop_sites import StopSites
from state.outbox import Outbox
from state.stage import Route, Stage, first_shard
from state.stored import stored
from state.transit.runs import RunKey

MAX_RUNS = 50_000
_IDLE_S = 3 * HOUR_S
# A run changes hands when a second vehicle claims it, and the first is silent or stands for this long.
_SILENT_S, _STALLED_S = 45.0, 180.0
# For this long after the input has given a vehicle's visit, its positions give none.
_REPORTED_S = 1_800.0


@stored("matching.registered_run")
@dataclass(slots=True)
class RegisteredRun:
    heard_at: float = 0.0
    # The vehicle that has the run, and its last word.
    vehicle_id: str | None = None
    seen_at: float = 0.0
    is_stalled: bool = False
    is_waiting: bool = True
    # When another vehicle last claimed it.
    claimed_at: float = 0.0
    sequence: int = -1
    skipped_stop_ids: tuple[str, ...] = ()
    trip: DatedTrip | None = None
    pattern_trip_id: str = ""


@stored("matching.run_register")
class RunRegister(Stage):
    """Takes sightings, and sends each run's `StopVisit`s, once and in order, and its `Progress`."""

    name = "run_register"
    shards = 1
    tick_s = 900

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._runs: dict[RunKey, RegisteredRun] = {}
        self._assignment = TripAssignment()
        self._sites = StopSites()
        # Vehicle, or else trip -> when the input last gave a visit of it.
        self._reported_at: dict[str, float] = {}

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return {Sighting: first_shard, StopVisit: first_shard, TripUpdate: first_shard}

    def on_message(self, message: Sighting | StopVisit | TripUpdate, out: Outbox) -> None:
        if isinstance(message, Sighting):
            self._take(message, out)
        elif isinstance(message, TripUpdate):
            key = message.service_date, message.trip_id, message.start_time
            if message.skipped_stop_ids or key in self._runs:
                self._run(key, out.now).skipped_stop_ids = message.skipped_stop_ids
        elif message.origin == "positions":
            run = self._run((message.service_date, message.trip_id, message.start_time), out.now)
            run.sequence = max(run.sequence, message.sequence)
        elif len(self._reported_at) < MAX_RUNS:
            self._reported_at[message.vehicle_id or message.trip_id] = out.now

    def on_tick(self, out: Outbox) -> None:
        self._runs = {key: run for key, run in self._runs.items() if out.now - run.heard_at < _IDLE_S}
        self._reported_at = {key: at for key, at in self._reported_at.items() if out.now - at < _REPORTED_S}
        self._assignment.forget(out.now - 2 * _IDLE_S)

    def _run(self, key: RunKey, now: float) -> RegisteredRun:
        run = self._runs.get(key)
        if run is None:
            run = self._runs[key] = RegisteredRun()
            if len(self._runs) > MAX_RUNS:
                del self._runs[next(iter(self._runs))]
        run.heard_at = now
        return run

    def _take(self, sighting: Sighting, out: Outbox) -> None:
        progress, visits, needs_trip = sighting
        key = progress.service_date, progress.trip_id, progress.start_time
        run, trips = self._run(key, out.now), self.context.network.timetable.trips
        if run.vehicle_id is None and trips and not progress.scheduled_trip_id and needs_trip:
            out.count("run_named_no_gtfs_trip")
        if not _may_hold(run, progress):
            out.count("position_of_a_second_vehicle_on_a_run")
            return
        if progress.vehicle_id in self._reported_at or progress.trip_id in self._reported_at:
            if needs_trip:
                return  # the input's visits name this run in their own way
            visits = []
        if needs_trip:
            progress, visits = self._timetabled(key, run, progress, visits)
        elif progress.scheduled_trip_id and (run.is_waiting or progress.phase == "finished"):
            self._assignment.note((key[0], progress.scheduled_trip_id), key, progress)
        run.vehicle_id = None if progress.phase == "abandoned" else progress.vehicle_id
        run.seen_at, run.is_stalled = progress.time, progress.still_s > _STALLED_S
        run.is_waiting = progress.phase == "waiting"
        for visit in visits:
            if visit.sequence > run.sequence and visit.stop_id not in run.skipped_stop_ids:
                run.sequence = visit.sequence
                out.send(visit)
        is_mapped = progress.scheduled_trip_id or progress.pattern_trip_id
        out.send(progress if is_mapped else self._sites.measure(progress))

    def _timetabled(
        self, key: RunKey, run: RegisteredRun, progress: Progress, visits: list[StopVisit]
    ) -> tuple[Progress, list[StopVisit]]:
        """The same, as of the timetabled trip that the run is taken to perform, if there is one."""
        if progress.phase == "abandoned":
            # It may have been a false start, on the way to the layover.
            self._assignment.release(run.trip, key)
        elif progress.phase == "finished" and run.trip:
            self._assignment.note(run.trip, key, progress)
        elif run.is_waiting or run.pattern_trip_id != progress.pattern_trip_id:
            run.trip = self._assignment.choose(key, run.trip, progress, self.context)
            run.pattern_trip_id = progress.pattern_trip_id
        trip = self.context.network.timetable.trips.get(run.trip[1]) if run.trip else None
        if run.trip is None or trip is None:
            return progress, visits
        service_date, trip_id = run.trip
        timed = []
        for visit in visits:
            calls = [call for call, stop_id in enumerate(trip.stop_ids) if stop_id == visit.stop_id]
            start = self.context.calendar.service_origin(service_date) + trip.start_s
            call = min(calls, key=lambda call: abs(trip.sequences[call] - visit.sequence), default=None)
            scheduled = None if call is None else start + trip.offsets_s[call]
            timed.append(
                visit._replace(scheduled_trip_id=trip_id, pattern_trip_id="", scheduled_arrival=scheduled)
            )
        return progress._replace(scheduled_trip_id=trip_id, pattern_trip_id=""), timed


def _may_hold(run: RegisteredRun, progress: Progress) -> bool:
    if run.vehicle_id in (None, progress.vehicle_id):
        return True
    if progress.phase == "abandoned":
        return False
    is_gone = run.claimed_at > run.seen_at and progress.time - run.seen_at > _SILENT_S
    is_going = progress.phase in ("moving", "at_stop") and progress.still_s < _STALLED_S
    run.claimed_at = progress.time
    return is_gone or (is_going and (run.is_stalled or run.is_waiting))
