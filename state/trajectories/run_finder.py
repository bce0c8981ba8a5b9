"""Finds the run that each tap belongs to."""

from collections import OrderedDict

from state.calendar import DAY_S
from state.context import Context
from state.events import Tap
from state.stored import stored
from state.timetable import clock_text
from state.trajectories.route import RouteHistory
from state.trajectories.run import TappedRun
from state.trajectories.splitting import continues, starts_new_run

# A run with no tap for this long is forgotten, so none joins two days.
FORGET_S = 7_200.0
_MAX_RUNS = 20_000
_MAX_NAMES = 100_000
_MAX_ROUTES = 2_000

# Route, service date, trip, direction and vehicle, each as the taps give it.
TapKey = tuple[str, str, str, str, str]


@stored("trajectories.fleet")
class RunFinder:
    def __init__(self, context: Context) -> None:
        self._context = context
        # The least recently started comes first.
        self.routes: dict[str, RouteHistory] = {}
        self._by_key: dict[TapKey, TappedRun] = {}
        # The latest run of each trip, whatever its vehicle.
        self._by_trip: dict[tuple[str, ...], TappedRun] = {}
        # (Service date, trip id, or else vehicle) -> the second of its latest start, so no name repeats.
        self._started_s: OrderedDict[tuple[str, str, str], int] = OrderedDict()
        # The run of each vehicle that last had a visit.
        self.by_vehicle: dict[str, TappedRun] = {}
        # Every run that is remembered, oldest first.
        self.runs: list[TappedRun] = []

    def run_for(self, tap: Tap) -> TappedRun:
        """A new run has no calls."""
        key = (tap.route_id, tap.service_date, tap.trip_id, tap.direction_id, tap.vehicle_id)
        run = self._by_key.get(key)
        if run is not None and tap.time - run.last_tap_at > FORGET_S:
            run = None
        if not tap.trip_id and (current := self.by_vehicle.get(tap.vehicle_id)) and current is not run:
            # At a terminus, the last riders tap off among the first riders of the next run.
            if current.carries(tap) and current.call_for(tap):
                return current
            if run is not None and run.sent and not run.call_for(tap) and tap.time > run.last_tap_at:
                run = None
        if run is None or starts_new_run(run, tap, self._context.settings.trajectories.run_gap_s):
            earlier, run = run, self._next_run(tap, key[:3])
            self._by_key[key] = run
            if earlier is not None and not (tap.trip_id or tap.direction_id or earlier.is_ended):
                run.take_over(earlier)
        return run

    def forget(self, now: float) -> None:
        yesterday = self._context.calendar.service_date(now - DAY_S)
        while self._started_s:
            name = next(iter(self._started_s))
            if name[0] >= yesterday and len(self._started_s) <= _MAX_NAMES:
                break
            del self._started_s[name]
        excess = len(self.runs) - _MAX_RUNS
        kept = [r for n, r in enumerate(self.runs) if n >= excess and now - r.last_tap_at <= FORGET_S]
        if len(kept) < len(self.runs):
            self.runs, known = kept, set(kept)
            self._by_key = {key: run for key, run in self._by_key.items() if run in known}
            self._by_trip = {key: run for key, run in self._by_trip.items() if run in known}
            self.by_vehicle = {key: run for key, run in self.by_vehicle.items() if run in known}

    def _next_run(self, tap: Tap, trip_key: tuple[str, ...]) -> TappedRun:
        calendar, timetable = self._context.calendar, self._context.network.timetable
        sibling = self._by_trip.get(trip_key)
        if sibling is not None and tap.time - sibling.last_tap_at > FORGET_S:
            sibling = None
        if sibling is not None and sibling.vehicle_id != tap.vehicle_id and continues(sibling, tap):
            sibling.vehicle_id = tap.vehicle_id
            return sibling
        service_date = (
            tap.service_date
            or timetable.service_date(calendar, tap.trip_id, tap.time)
            or calendar.service_date(tap.time)
        )
        name = (service_date, tap.trip_id, "" if tap.trip_id else tap.vehicle_id)
        earlier_s = self._started_s.pop(name, -1)
        self._started_s[name] = max(earlier_s + 1, int(tap.time - calendar.service_origin(service_date)))
        started = clock_text(self._started_s[name])
        trip_id = tap.trip_id or f"{tap.vehicle_id}@{started}"
        run = TappedRun(tap, self._history(tap.route_id), service_date, trip_id)
        if tap.trip_id:
            self._by_trip[trip_key] = run
            run.start_time = "" if earlier_s < 0 else started
            run.schedule = timetable.run(calendar, service_date, trip_id, run.start_time)
            if run.schedule and not tap.direction_id:
                run.direction_id = run.stated_direction = run.schedule.direction_id
        self.runs.append(run)
        return run

    def _history(self, route_id: str) -> RouteHistory:
        history = self.routes.pop(route_id, None)
        if history is None:
            history = RouteHistory(p for p in self._context.network.patterns if p.route_id == route_id)
            if len(self.routes) >= _MAX_ROUTES:
                del self.routes[next(iter(self.routes))]
        self.routes[route_id] = history
        return history
