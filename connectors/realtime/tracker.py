"""Successive GTFS-Realtime snapshots as events."""

import logging
from collections import Counter
from collections.abc import Iterator
from typing import Any, TypeVar

from connectors.realtime.claims import Claim, Claims
from connectors.realtime.closures import Closure, Closures, read_closures
from connectors.realtime.forecasts import restate, take_forecast
from connectors.realtime.messages import (
    Forecast,
    Report,
    Snapshot,
    UnusableError,
    describe,
    read_forecast,
    read_report,
)
from connectors.realtime.runs import Run, Runs
from state.calendar import HOUR_S, Calendar
from state.events import Event, Position, Rejection, Row
from state.matching.naming import NO_MAP, NO_PLACE, NO_TRIP, TripName, calls_named
from state.matching.route_map import route_map
from state.network import Network

log = logging.getLogger("ridecast")

STALE = "its timestamp is over 30 minutes old: the device is silent or its clock is slow"
# How far a device's clock may differ from the feed's before its reports are rejected.
_MAX_AHEAD_S = 120.0
_MAX_BEHIND_S = 1_800.0
_REMEMBERED_FAULTS = 50_000

Timed = TypeVar("Timed", Report, Forecast)


class Tracker:
    """Turns snapshots, given in time order, into positions, trip updates, the visits that those show, and
    rejections.

    An event's time is that of the snapshot which revealed it, so that a backtest knows no more than
    a live run did. An entity that repeats what is known gives nothing.
    """

    def __init__(self, network: Network, timezone: str = "") -> None:
        self._network = network
        calendar = Calendar(timezone or network.timezone or "UTC")
        self._runs = Runs(network, calendar)
        self._closures = Closures(network, calendar, self._runs)
        self._claims = Claims(network)
        # How many entities were unusable, by reason. Unlike rejections, this counts every repeat.
        self.unusable: Counter[str] = Counter()
        self._now = 0.0
        self._faults: dict[tuple[object, ...], float] = {}
        self._has_warned = False

    def rows(self, snapshot: Snapshot, source: str, known_at: float = 0.0) -> list[Row]:
        """A row's position is the number of its entity in the snapshot, from 1."""
        self._now = now = max(self._now, snapshot.time, known_at)
        self._runs.expire(now)
        claims, forecasts = [], []
        closures: list[Closure] = []
        rejected: list[tuple[Rejection, int]] = []
        for number, entity in enumerate(snapshot.entities, 1):
            if entity.is_deleted:
                continue
            try:
                if entity.HasField("trip_update"):
                    forecasts.append((*self._forecast(entity, snapshot.time, source), number))
                if entity.HasField("vehicle"):
                    claims.append(Claim(*self._report(entity, snapshot.time, source), number))
                if entity.HasField("alert"):
                    closures += read_closures(entity.alert)
            except UnusableError as error:
                rejected += [(rejection, number) for rejection in self._rejections(entity, str(error))]
        events: list[tuple[Event, int]] = [
            (self._position(run, report), number) for run, report, number in self._claims.settle(claims, now)
        ]
        alerted = self._closures.take(closures, snapshot, now)
        for run, forecast, number in forecasts:
            events += [(event, number) for event in take_forecast(run, forecast, now, self._network)]
        events += [(update, 0) for run in alerted for update in restate(run, now, self._network)]
        events.sort(key=lambda found: found[0].sort_key())
        return [(item, source, number) for found in (rejected, events) for item, number in found]

    def _forecast(self, entity: Any, snapshot_time: float, source: str) -> tuple[Run, Forecast]:
        forecast = _not_ahead(read_forecast(entity, snapshot_time), snapshot_time)
        due = next((time for call in forecast.calls if (time := call.arrival or call.departure)), None)
        run = self._find(forecast.trip, forecast.vehicle_id, due, source)
        if forecast.calls and not any(
            call.stop_id or (run.trip and call.sequence in run.trip.sequences) for call in forecast.calls
        ):
            raise UnusableError("its stops have no stop_id, and no timetable in --network lists them")
        self._find_direction(run, forecast.calls[0].stop_id if forecast.calls else "")
        return run, forecast

    def _report(self, entity: Any, snapshot_time: float, source: str) -> tuple[Run | None, Report]:
        """There is no run for a vehicle that names only its route."""
        report = _not_ahead(read_report(entity, snapshot_time), snapshot_time)
        if report.time < snapshot_time - _MAX_BEHIND_S:
            raise UnusableError(STALE)
        name, run = report.trip, None
        if name.trip_id or (name.route_id and name.start_time):
            run = self._find(name, report.vehicle_id, report.time, source)
            self._find_direction(run, report.stop_id)
        elif not name.route_id or not report.vehicle_id:
            raise UnusableError(NO_TRIP)
        if run and run.trip:
            if not (report.position or calls_named(run.trip, self._network, report.sequence, report.stop_id)):
                raise UnusableError(NO_PLACE)
        elif not report.stop_id:
            if not route_map(self._network).variants(run.name.route_id if run else name.route_id):
                raise UnusableError(NO_MAP)
            if not report.position:
                raise UnusableError(NO_PLACE)
        return run, report

    def _find(self, name: TripName, vehicle_id: str, active_at: float | None, source: str) -> Run:
        run = self._runs.find(name, vehicle_id, self._now, active_at)
        run.vehicle_id = run.vehicle_id or vehicle_id
        if source and not self._has_warned and (doubt := self._disagreement(name, run)):
            self._has_warned = True
            log.warning(
                "%s: trip %r %s. Check that --network is the current timetable", source, name.trip_id, doubt
            )
        return run

    def _disagreement(self, name: TripName, run: Run) -> str:
        trips = self._network.timetable.trips
        if not trips or not name.trip_id or run.name.relationship:
            return ""
        if name.trip_id not in trips:
            return "is not in the GTFS, so it and any like it are matched by route, place and time"
        route_id = trips[name.trip_id].route_id
        if name.route_id not in ("", route_id, self._network.route_names.get(route_id)):
            return f"is on route {name.route_id!r} in the feed, and on {route_id!r} in the GTFS"
        return ""

    def _position(self, run: Run | None, report: Report) -> Position:
        """It names its run as that run's trip updates do."""
        name = run.name if run else report.trip
        if run:
            run.reported_at, run.vehicle_id = max(run.reported_at, report.time), report.vehicle_id
            run.reported_sequence = -1 if report.sequence is None else report.sequence
        # Matching tells the laps of a trip that repeats apart, which cannot be done here.
        is_lap = run is not None and run.trip is not None and bool(run.trip.frequencies)
        latitude, longitude = report.position or (None, None)
        return Position(
            self._now,
            report.vehicle_id,
            latitude,
            longitude,
            name.trip_id,
            name.scheduled_trip_id,
            name.route_id,
            name.direction_id,
            name.service_date,
            report.trip.start_time if is_lap else name.start_time,
            report.stop_id,
            report.sequence,
            report.is_stopped,
            report.heading,
            report.speed,
            report.time if report.is_stamped or report.time < self._now else None,
            report.occupancy,
            name.relationship,
        )

    def _find_direction(self, run: Run, stop_id: str) -> None:
        if run.trip is None and run.first_seen == self._now and not run.name.direction_id:
            run.name = run.name._replace(direction_id=self._runs.direction(run.name.route_id, stop_id))

    def _rejections(self, entity: Any, reason: str) -> Iterator[Rejection]:
        """An entity is polled again and again, so each fault of it is written once an hour."""
        row = describe(entity)
        self.unusable[reason] += 1
        fault = (reason, row["trip_id"], row["vehicle_id"] or row["trip_id"] or row["entity_id"])
        if self._now - self._faults.get(fault, 0.0) >= HOUR_S:
            if len(self._faults) >= _REMEMBERED_FAULTS:
                self._faults.clear()
            self._faults[fault] = self._now
            yield Rejection(reason, row)


def _not_ahead(entity: Timed, snapshot_time: float) -> Timed:
    if entity.time > snapshot_time + _MAX_AHEAD_S:
        raise UnusableError("its timestamp is ahead of the feed's: the device's clock is fast")
    return entity._replace(time=snapshot_time) if entity.time > snapshot_time else entity
