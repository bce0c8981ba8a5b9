"""The control room's tables, made from a board."""

import threading
import time
from typing import Any

from ridecast.outputs import Record
from ridecast.web.acknowledgements import Acknowledgements
from ridecast.web.board import Board
from ridecast.web.fleet import Run, bus_id, line_of, run_key
from ridecast.web.line_views import route_name
from ridecast.web.page.changes import Snapshots, Tables
from ridecast.web.page.courses import CourseRow, Courses
from ridecast.web.page.rows import BusRow, LineRow, alert_row, idle_bus, running_bus

# Browsers that ask within this time share a snapshot.
_SHARED_S = 0.5


class Room:
    def __init__(self, acknowledgements: Acknowledgements) -> None:
        self._acknowledgements, self._snapshots, self._lock = acknowledgements, Snapshots(), threading.Lock()
        self._courses: Courses | None = None
        # Bus -> what its row was made of, and the row with its course. Most are as they were last time.
        self._buses: dict[str, tuple[tuple[object, ...], BusRow, CourseRow]] = {}
        # The present's last snapshot: when it was made, and its tag.
        self._shared = 0.0, ""

    def changes(self, board: Board, since: str, *, is_present: bool) -> dict[str, Any]:
        with self._lock:
            made_at, tag = self._shared
            if not (is_present and time.monotonic() - made_at < _SHARED_S and self._snapshots.has(tag)):
                tag = self._snapshots.keep(self._tables(board))
                if is_present:
                    self._shared = time.monotonic(), tag
            return self._snapshots.changes(since, tag)

    def outdate(self) -> None:
        self._shared = 0.0, ""

    def _tables(self, board: Board) -> Tables:
        with board.lock:
            context, now, fleet = board.context, board.clock, board.fleet
            patterns = {line: fleet.pattern(line) for line, _ in fleet.by_line()}
            runs, vehicles, alerts = list(fleet.runs.values()), board.vehicles(), board.alerts()
        if self._courses is None or self._courses.network is not context.network:
            self._courses, self._buses = Courses(context.network), {}
        lines, courses = {}, {}
        for (route_id, direction_id), pattern in patterns.items():
            key, row = self._courses.of(route_id, pattern)
            courses[key] = row
            name = route_name(context.network, route_id)
            lines[f"{route_id}\n{direction_id}"] = LineRow(route_id, direction_id, name, key)
        reports, known, self._buses = {bus_id(vehicle): vehicle for vehicle in vehicles}, self._buses, {}
        buses = {}
        for bus, run in _running(runs, reports, now).items():
            vehicle, pattern = reports.pop(bus, None), patterns.get(line_of(run.latest), [])
            parts = run.arrivals, run.crowding, vehicle, pattern
            if not (made := known.get(bus)) or made[0] != parts:
                # The follower's thread changes a run in place.
                with board.lock:
                    run = Run(run.arrivals, run.crowding, visits=dict(run.visits))
                if not run.is_running(now):
                    continue
                trip = context.network.timetable.trips.get(run.latest["scheduled_trip_id"])
                key, course = self._courses.of(run.latest["route_id"], trip.stop_ids if trip else pattern)
                made = parts, running_bus(run, vehicle, (key, course.stop_ids), pattern, context), course
            self._buses[bus] = made
            _, buses[bus], courses[made[1].course] = made
        if _has_only_occupancy(runs):
            buses = {bus: row._replace(load=None, level=None) for bus, row in buses.items()}
        buses |= {bus: idle_bus(vehicle) for bus, vehicle in reports.items()}
        shown = {
            alert["alert_id"]: alert_row(alert, self._acknowledgements.time_of(alert)) for alert in alerts
        }
        return {"courses": courses, "lines": lines, "buses": buses, "alerts": shown}


def _has_only_occupancy(runs: list[Run]) -> bool:
    """Loads are then statuses times an assumed capacity, which on a tag would pass for counts."""
    records = [run.latest for run in runs]
    return all(r["load"] is None for r in records) and any(r.get("occupancy") is not None for r in records)


def _running(runs: list[Run], reports: dict[str, Record], now: float) -> dict[str, Run]:
    """Each bus's run. One that a bus has left, short of its end, stands until it expires."""
    found: dict[str, Run] = {}
    for run in runs:
        if run.is_running(now):
            record, bus = run.latest, bus_id(run.latest)
            visited_at, report = record["arrived_at"] or 0, reports.get(bus)
            has_left = report and run_key(report) != run_key(record) and report["measured_at"] > visited_at
            if not has_left and (bus not in found or visited_at >= (found[bus].latest["arrived_at"] or 0)):
                found[bus] = run
    return found
