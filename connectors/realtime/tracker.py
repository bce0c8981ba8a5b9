"""Successive GTFS-Realtime snapshots as events."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from connectors.realtime.forecasts import take_forecast
from connectors.realtime.messages import (
    Forecast,
    Report,
    Snapshot,
    UnusableError,
    describe,
    read_forecast,
    read_report,
)
from connectors.realtime.progress import MAX_GAP_S, CourseProgress, StopProgress
from connectors.realtime.runs import Run, Runs
from state.calendar import HOUR_S, Calendar
from state.events import Event, Rejection, Row, StopVisit
from state.network import Network, distance_m
from state.timetable import clock_seconds

STALE = "its timestamp is over 30 minutes old: the device is silent or its clock is slow"
# How far a device's clock may differ from the feed's before its reports are rejected.
_MAX_AHEAD_S = 120.0
_MAX_BEHIND_S = 1_800.0
# A run changes hands when a second vehicle claims it and the first has not moved for this long.
_STALLED_S = 180.0
# Of two entities for one vehicle, one that is this much older is left over from its last trip.
_LEFT_OVER_S = 45.0
_TERMINAL_M = 150.0
# Before its trip is due, a bus often drives the first stops of it on the way to its layover.
_EARLIEST_START_S = 300.0
_LAYOVER_M = 2_000.0
_REMEMBERED_FAULTS = 50_000

Timed = TypeVar("Timed", Report, Forecast)


class _Claim(NamedTuple):
    """A vehicle's report that it is on a run."""

    run: Run
    report: Report
    position: int


class Tracker:
    """Turns snapshots, given in time order, into stop visits, trip updates and rejections.

    An event's time is that of the snapshot which revealed it, so that a backtest knows no more than
    a live run did. An entity that repeats what is known gives nothing.
    """

    def __init__(self, network: Network, timezone: str = "") -> None:
        self._network = network
        self._runs = Runs(network, Calendar(timezone or network.timezone or "UTC"))
        # How many entities were unusable, by reason. Unlike rejections, this counts every repeat.
        self.unusable: Counter[str] = Counter()
        self._now = 0.0
        self._run_of_vehicle: dict[str, Run] = {}
        self._faults: dict[tuple[object, ...], float] = {}

    def rows(self, snapshot: Snapshot, source: str, known_at: float = 0.0) -> list[Row]:
        """A row's position is the number of its entity in the snapshot, from 1."""
        self._now = now = max(self._now, snapshot.time, known_at)
        self._runs.expire(now)
        self._run_of_vehicle = {
            vehicle_id: run
            for vehicle_id, run in self._run_of_vehicle.items()
            if now - run.reported_at <= MAX_GAP_S
        }
        claims, forecasts = [], []
        rejected: list[tuple[Rejection, int]] = []
        for position, entity in enumerate(snapshot.entities, 1):
            with self._rejecting(entity, position, rejected):
                if entity.HasField("trip_update") and not entity.is_deleted:
                    forecasts.append((*self._forecast(entity, snapshot.time), position))
                if entity.HasField("vehicle") and not entity.is_deleted:
                    claims.append(_Claim(*self._report(entity, snapshot.time), position))
        events: list[tuple[Event, int]] = []
        for run, report, position in self._settle(claims):
            with self._rejecting(snapshot.entities[position - 1], position, rejected):
                for visit in self._follow(run, report):
                    events.append((visit, position))
        for run, forecast, position in forecasts:
            events += [(event, position) for event in take_forecast(run, forecast, now)]
        events.sort(key=lambda found: found[0].sort_key())
        return [(item, source, position) for found in (rejected, events) for item, position in found]

    def _forecast(self, entity: Any, snapshot_time: float) -> tuple[Run, Forecast]:
        forecast = _not_ahead(read_forecast(entity, snapshot_time), snapshot_time)
        due = next((time for call in forecast.calls if (time := call.arrival or call.departure)), None)
        run = self._runs.find(forecast.trip, forecast.vehicle_id, self._now, due)
        if forecast.calls and not any(
            call.stop_id or run.calls(call.sequence, "") for call in forecast.calls
        ):
            raise UnusableError("its stops have no stop_id, and no timetable in --network lists them")
        self._find_direction(run, forecast.calls[0].stop_id if forecast.calls else "")
        if not run.vehicle_id:
            run.vehicle_id = forecast.vehicle_id
        return run, forecast

    def _report(self, entity: Any, snapshot_time: float) -> tuple[Run, Report]:
        report = _not_ahead(read_report(entity, snapshot_time), snapshot_time)
        if report.time < snapshot_time - _MAX_BEHIND_S:
            raise UnusableError(STALE)
        run = self._runs.find(report.trip, report.vehicle_id, self._now, report.time)
        if run.progress is None:
            if run.trip is None and not report.stop_id and report.position:
                run.trip = self._runs.usual_trip(run.name)
            if run.trip:
                run.progress = CourseProgress(self._runs.course(run.trip))
            elif report.stop_id:
                run.progress = StopProgress()
            self._find_direction(run, report.stop_id)
            run.vehicle_id = run.vehicle_id or report.vehicle_id
        if run.trip is None and not report.stop_id:
            raise UnusableError(
                "it has no stop_id, and its trip is in no timetable: give its GTFS as --network"
            )
        if run.trip and report.position is None and not run.calls(report.sequence, report.stop_id):
            raise UnusableError("it has neither a position nor a stop of its trip")
        return run, report

    def _find_direction(self, run: Run, stop_id: str) -> None:
        if run.trip is None and run.first_seen == self._now and not run.name.direction_id:
            run.name = run.name._replace(direction_id=self._runs.direction(run.name.route_id, stop_id))

    @contextmanager
    def _rejecting(self, entity: Any, position: int, rejected: list[tuple[Rejection, int]]) -> Iterator[None]:
        """An entity is polled again and again, so each fault of it is written once an hour."""
        try:
            yield
        except UnusableError as error:
            reason, row = str(error), describe(entity)
            self.unusable[reason] += 1
            fault = (reason, row["trip_id"], row["vehicle_id"] or row["trip_id"] or row["entity_id"])
            if self._now - self._faults.get(fault, 0.0) >= HOUR_S:
                if len(self._faults) >= _REMEMBERED_FAULTS:
                    self._faults.clear()
                self._faults[fault] = self._now
                rejected.append((Rejection(reason, row), position))

    def _settle(self, claims: list[_Claim]) -> Iterator[_Claim]:
        """At most one run for each vehicle, and one vehicle for each run."""
        of_vehicle, of_run = defaultdict(list), defaultdict(list)
        for claim in claims:
            of_vehicle[claim.report.vehicle_id or claim.position].append(claim)
        for rivals in of_vehicle.values():
            newest = max(claim.report.time for claim in rivals)
            fresh = (claim for claim in rivals if claim.report.time >= newest - _LEFT_OVER_S)
            claim = min(fresh, key=self._current_first)
            of_run[claim.run].append(claim)
        for rivals in of_run.values():
            yield min(rivals, key=self._holder_first)

    def _current_first(self, claim: _Claim) -> tuple[object, ...]:
        """Of the trips that a vehicle shows at once, it is on the earliest that it has not finished."""
        run = claim.run
        is_current = self._run_of_vehicle.get(claim.report.vehicle_id) is run and run.sequence >= 0
        start = run.start or run.origin + (clock_seconds(run.name.start_time) or 0)
        return run.is_finished, not is_current, start, run.first_seen, -(claim.report.sequence or 0)

    def _holder_first(self, claim: _Claim) -> tuple[object, ...]:
        run = claim.run
        moved_at = max(run.progress.moved_at if run.progress else 0.0, run.taken_over_at)
        is_stalled = self._now - moved_at > _STALLED_S
        return (claim.report.vehicle_id == run.vehicle_id) == is_stalled, -claim.report.time

    def _follow(self, run: Run, report: Report) -> Iterator[StopVisit]:
        if report.time <= run.reported_at:
            return
        before = self._run_of_vehicle.get(report.vehicle_id)
        if before and before is not run:
            yield from self._finish(before, report)
        if report.vehicle_id != run.vehicle_id or not run.taken_over_at:
            run.vehicle_id, run.taken_over_at = report.vehicle_id, self._now
        if report.vehicle_id:
            self._run_of_vehicle[report.vehicle_id] = run
        yield from self._advance(run, report)

    def _finish(self, run: Run, report: Report) -> list[StopVisit]:
        """Most systems switch to the next trip on nearing the terminal, and never report its stop."""
        trip = run.trip
        if not trip or run.vehicle_id != report.vehicle_id or report.time <= run.reported_at:
            return []
        terminal = self._network.position(trip.stop_ids[-1])
        if not terminal or not report.position or distance_m(terminal, report.position) > _TERMINAL_M:
            return []
        if run.sequence < trip.sequences[-3:][0]:
            return []
        arrived = report._replace(sequence=trip.sequences[-1], stop_id=trip.stop_ids[-1], is_stopped=True)
        return self._advance(run, arrived)

    def _advance(self, run: Run, report: Report) -> list[StopVisit]:
        run.reported_at = report.time
        visits = []
        if isinstance(run.progress, StopProgress):
            for stop, arrival in run.progress.advance(report):
                visits += run.visit(self._now, arrival, *stop)
        elif run.progress and run.trip:
            trip = run.trip
            calls = run.calls(report.sequence, report.stop_id)
            places = run.progress.course.places(report, calls)
            if not places:
                raise UnusableError("it names no stop of its trip, and its position is off the trip's route")
            if not calls and run.sequence < 0 and report.time < (run.start or 0) - _EARLIEST_START_S:
                places = [place for place in places if place.low_m > _LAYOVER_M]
            for call, arrival in run.progress.advance(report, places):
                visits += run.visit(
                    self._now, arrival, trip.sequences[call], trip.stop_ids[call], run.scheduled(call)
                )
        return visits


def _not_ahead(entity: Timed, snapshot_time: float) -> Timed:
    if entity.time > snapshot_time + _MAX_AHEAD_S:
        raise UnusableError("its timestamp is ahead of the feed's: the device's clock is fast")
    return entity._replace(time=min(entity.time, snapshot_time))
