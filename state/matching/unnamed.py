"""A bus that names its route, but no trip that the timetable has."""

from state.context import Context
from state.events import Position, StopVisit
from state.matching import fit
from state.matching.messages import Phase
from state.matching.naming import TripName
from state.matching.polyline import Point
from state.matching.route_map import RouteMap, Variant
from state.matching.run import PARKED_S, MappedRun
from state.matching.search import Candidate, Search, TrailPoint
from state.matching.variant_order import VariantOrder
from state.network import distance_m
from state.stored import stored
from state.timetable import clock_text

_TRAIL_POINTS, _TRAIL_STEP_M = 8, 40.0
# How far a bus must have gone along a variant to be put on it: if it is on no run, if it is on another,
# and if it says that it is going the other way.
_JOIN_M, _LEAVE_M, _CONTRADICT_M = 60.0, 150.0, 500.0
# A run on which no trip is due is reconsidered for this many stops, in favour of one this much likelier.
_STOPS_ON_TRIAL, _SURER_M = 8, 10.0
# A bus that has not just ended a run is taken to be waiting this near a first stop.
_STAND_M = 300.0
# A bus that stands this long, soon after its first stop, has only driven to its layover.
_RESTING_S = 180.0

# A run, its new visits, and its phase if that is not the one that it would give.
Step = tuple[MappedRun, list[StopVisit], Phase | None]


@stored("matching.route_follower")
class RouteFollower:
    """Stays with one variant of the route for as long as it fits, and searches only when it does not."""

    def __init__(self, name: TripName, order: VariantOrder) -> None:
        self._name, self._order = name, order
        self.run: MappedRun | None = None
        self._trail: list[TrailPoint] = []
        # The direction that the feed last gave, and whether that came after the run was chosen.
        self._direction_id, self._has_turned = name.direction_id, False
        # The variant that it last ran to the end.
        self._last_variant = ""
        self._runs = 0
        self._is_due = True

    def advance(
        self,
        report: Position,
        time: float,
        point: Point | None,
        still_s: float,
        routes: RouteMap,
        context: Context,
    ) -> list[Step]:
        run = self.run
        if point is None:
            return [(run, run.advance(routes, report, time, point), None)] if run else []
        has_moved = self._note(report, time, point)
        visits = run.advance(routes, report, time, point) if run else []
        if run and still_s >= PARKED_S:
            visits += run.finish_near(routes, report, time - still_s, point)
        is_turning = run is not None and self._has_turned and self._direction_id != run.name.direction_id
        is_false_start = run is not None and still_s >= _RESTING_S and fit.is_near_start(run, routes)
        is_in_doubt = run and has_moved and (self._is_unexpected(run) or fit.is_in_doubt(run, routes, point))
        if run and not (is_turning or run.is_finished or is_in_doubt or is_false_start):
            return [(run, visits, None)]
        variants = routes.variants(self._name.route_id)
        search = Search(
            routes, context.calendar, variants, self._direction_id, self._order.likeliest(self._last_variant)
        )
        steps: list[Step] = []
        found = None
        if run is None or not run.is_finished:
            found = self._better(search, report) if has_moved else None
        if run:
            # A timetabled trip keeps its own stops, so a bus that turns out to be on another starts a run.
            if found and fit.is_branch(run, found, routes) and not (found.variant.starts and run.stop_id):
                run.follow(routes, found.variant.trip_id)
                self._is_due = search.is_due(found.variant, time)
                return [(run, visits + _retrace(run, found, routes, report), None)]
            if not (
                found
                or run.is_finished
                or is_false_start
                or fit.has_left(run, routes, point, still_s, is_turning=is_turning)
            ):
                return [(run, visits, None)]
            steps.append(self._end(run, visits, search, report, time - still_s, point))
            search = search._replace(expected=self._order.likeliest(self._last_variant))
        if found:
            # The stops before this were visited under the last run's name.
            found = found._replace(
                path=[step for step in found.path if not run or step[0].time >= run.arrival]
            )
            self.run = self._begin(found.variant, report, time, search)
            steps.append((self.run, _retrace(self.run, found, routes, report), None))
        elif variant := self._awaited(search, run, report, time, point):
            self.run = self._begin(variant, report, time, search)
            steps.append((self.run, self.run.advance(routes, report, time, point), None))
        return steps

    def _note(self, report: Position, time: float, point: Point) -> bool:
        """Whether the bus has moved."""
        if report.direction_id not in ("", self._direction_id):
            self._direction_id, self._has_turned = report.direction_id, True
        trail = self._trail
        if trail and distance_m(trail[-1].point, point) < _TRAIL_STEP_M:
            trail[-1] = TrailPoint(time, trail[-1].point, trail[-1].heading)
            return False
        trail.append(TrailPoint(time, point, report.heading))
        del trail[:-_TRAIL_POINTS]
        return True

    def _is_unexpected(self, run: MappedRun) -> bool:
        return not self._is_due and run.follower.next_call <= _STOPS_ON_TRIAL

    def _is_off_duty(self, report: Position) -> bool:
        """A feed that gives directions leaves them out for a bus that is not in service."""
        return bool(self._direction_id) and not report.direction_id and not self._name.trip_id

    def _better(self, search: Search, report: Position) -> Candidate | None:
        """A variant that explains the trail, where the present one does not."""
        run, routes = self.run, search.routes
        candidates = search.along(self._trail)
        own = next((c for c in candidates if run and c.variant.trip_id == run.course_id), None)
        for found in candidates:
            if run and found is own and not fit.has_restarted(run):
                if found.travelled_m and found.path[-1][1][2] <= fit.POOR_FIT_M:
                    return None
                continue
            is_awaiting_trip = run is not None and not run.stop_id and self._is_due
            if (
                is_awaiting_trip
                and found.travelled_m < _CONTRADICT_M
                and not search.is_due(found.variant, report.time)
            ):
                continue  # the way from a layover to the first stop is often a night route's
            if run and fit.is_branch(run, found, routes):
                is_nearer = own is None or found.path[-1][1][2] < own.path[-1][1][2] - fit.POOR_FIT_M / 2
                is_likelier = (
                    own is not None and self._is_unexpected(run) and found.cost_m < own.cost_m - _SURER_M
                )
                if found.travelled_m and (is_nearer or is_likelier):
                    return found
                continue
            needed_m = _LEAVE_M if run else _JOIN_M
            if self._direction_id not in ("", found.variant.trip.direction_id) or self._is_off_duty(report):
                needed_m = _CONTRADICT_M
            # One move can be a spur of its own course, taken the other way.
            is_sure = len(found.path) > 2 or not (run and run.follower.is_under_way) or self._has_turned
            if found.travelled_m >= needed_m and is_sure:
                return found
        return None

    def _awaited(
        self, search: Search, ended: MappedRun | None, report: Position, time: float, point: Point
    ) -> Variant | None:
        if self._name.trip_id and self._runs:
            return None  # the feed will name the next trip
        if ended and ended.is_finished and self._direction_id in ("", ended.name.direction_id):
            # The feed has yet to say that it has turned.
            back = [v for v in search.variants if v.trip.direction_id != ended.name.direction_id]
            search = search._replace(direction_id=back[0].trip.direction_id if back else "")
        elif self._is_off_duty(report):
            return None
        elif self._direction_id:
            ways = [v for v in search.variants if v.trip.direction_id in ("", self._direction_id)]
            search = search._replace(variants=ways or search.variants)
        return search.waiting(time, point, fit.TURN_M if ended and ended.stop_id else _STAND_M)

    def _begin(self, variant: Variant, report: Position, time: float, search: Search) -> MappedRun:
        name, calendar, routes = self._name, search.calendar, search.routes
        self._is_due = search.is_due(variant, time)
        if self._runs or not name.trip_id:
            service_date = report.service_date or calendar.service_date(time)
            clock = clock_text(max(int(time - calendar.service_origin(service_date)), 0))
            name = name._replace(
                trip_id=f"{report.vehicle_id}-{clock}", service_date=service_date, start_time=""
            )
        name = name._replace(route_id=variant.trip.route_id, direction_id=variant.trip.direction_id)
        self._runs, self._has_turned = self._runs + 1, False
        return MappedRun(name, calendar.service_origin(name.service_date), routes, variant.trip_id, None)

    def _end(
        self,
        run: MappedRun,
        visits: list[StopVisit],
        search: Search,
        report: Position,
        time: float,
        point: Point,
    ) -> Step:
        routes = search.routes
        visits = visits + run.finish_near(routes, report, time, point)
        if not run.is_finished and run.stop_id:
            # It may have been on a shorter variant all along.
            for variant in search.variants:
                if (
                    variant.trip.direction_id == run.name.direction_id
                    and variant.trip.stop_ids[-1] == run.stop_id
                ):
                    run.follow(routes, variant.trip_id)
                    run.is_finished = True
                    break
        if run.is_finished:
            self._order.learn(self._last_variant, run.course_id)
            self._last_variant = run.course_id
        self.run = None
        return run, visits, None if run.is_finished else "abandoned"


def _retrace(run: MappedRun, found: Candidate, routes: RouteMap, report: Position) -> list[StopVisit]:
    """The visits that the trail shows, now that its variant is known."""
    visits = []
    for passed, place in found.path:
        visits += run.pass_through(routes, report, passed.time, passed.point, [place])
    return visits
