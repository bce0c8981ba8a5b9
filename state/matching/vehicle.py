"""One vehicle, followed from run to run by the trips that it names."""

from state.calendar import HOUR_S
from state.context import Context
from state.events import Position, StopVisit
from state.matching.messages import Phase, Sighting
from state.matching.naming import NO_MAP, NO_PLACE, NO_TRIP, TripName, complete
from state.matching.passages import MAX_GAP_S
from state.matching.polyline import Point
from state.matching.route_map import RouteMap
from state.matching.run import PARKED_S, MappedRun, UnmappedRun, VehicleRun
from state.matching.unnamed import RouteFollower
from state.matching.variant_order import VariantOrder
from state.network import distance_m
from state.stored import stored
from state.timetable import clock_seconds, clock_text

IDLE_S = 2 * HOUR_S
# GPS noise moves a standing vehicle by up to this.
_STILL_M = 20.0
# Where reports have no time of their own, a fix may be repeated for this long while the vehicle moves on.
_REPEATED_S = 40.0


class UnmatchableError(ValueError):
    """A report that cannot be put on any run. Its message is the reason."""


@stored("matching.vehicle")
class FollowedVehicle:
    def __init__(self, order: VariantOrder) -> None:
        self._order = order
        self.run: VehicleRun | None = None
        # Set while the vehicle names no trip of the timetable. It then says what `run` is.
        self._on_route: RouteFollower | None = None
        self.named = TripName("", "", "", "", "")
        self.measured_at = 0.0
        self.point: Point | None = None
        self._still_at: Point | str = ""
        self._still_since = 0.0

    def names_its_run(self, report: Position) -> bool:
        named = self.named
        if (report.trip_id, report.scheduled_trip_id) != (named.trip_id, named.scheduled_trip_id):
            return False
        if report.start_time != named.start_time and report.start_time and named.start_time:
            return False
        if report.trip_id or report.scheduled_trip_id:
            return report.relationship == named.relationship or report.relationship != "replacement"
        is_same_way = self._on_route is not None or report.direction_id in ("", named.direction_id)
        return report.route_id == named.route_id and is_same_way

    def take(
        self, report: Position, point: Point | None, routes: RouteMap, context: Context
    ) -> list[Sighting]:
        """`report` is later than any before it."""
        time = report.measured_at or report.time
        silent_s, self.measured_at = time - self.measured_at, time
        is_repeat = point is not None and point == self.point and report.measured_at is None
        self.point = point
        still_s = self._stand(point or report.stop_id or str(report.sequence), time)
        sightings: list[Sighting] = []
        if (
            silent_s > IDLE_S
            or not self._is_still_mapped(routes)
            or self._is_another_day(report, still_s, context)
        ):
            self.run = self._on_route = None
        if not (self.run or self._on_route) or not self.names_its_run(report):
            was_working = self.run is not None and silent_s <= MAX_GAP_S
            sightings += self._leave(report, routes, still_s)
            try:
                self._begin(report, routes, context, was_working=was_working)
            except UnmatchableError:
                if not sightings:
                    raise
        elif is_repeat and isinstance(self.run, MappedRun) and not report.stop_id and report.sequence is None:
            if still_s < PARKED_S:
                self.run.follower.stand_until(time if report.speed == 0 else time - _REPEATED_S)
                return [self._sighting(self.run, report, routes, still_s, [])]
            if report.speed != 0:
                time = max(time - _REPEATED_S, last.time if (last := self.run.follower.last) else 0.0)
        if self._on_route:
            for run, visits, phase in self._on_route.advance(report, time, point, still_s, routes, context):
                sightings.append(self._sighting(run, report, routes, still_s, visits, phase))
            self.run = self._on_route.run
        elif self.run:
            visits = self._advance(report, time, still_s, routes, context)
            sightings.append(self._sighting(self.run, report, routes, still_s, visits))
        return sightings

    def _stand(self, at: Point | str, time: float) -> float:
        before = self._still_at
        if at != before and (
            isinstance(at, str) or isinstance(before, str) or distance_m(at, before) > _STILL_M
        ):
            self._still_at, self._still_since = at, time
        return time - self._still_since

    def _is_still_mapped(self, routes: RouteMap) -> bool:
        """False if the timetable has lost the run's trip. One that has only changed is followed on."""
        run = self.run
        if not isinstance(run, MappedRun):
            return True
        if run.course_id not in routes.trips:
            return False
        if routes.course(run.course_id).checksum != run.checksum:
            run.follow(routes, run.course_id)
        return True

    def _is_another_day(self, report: Position, still_s: float, context: Context) -> bool:
        """Whether a bus that has shown one trip all night is now waiting to run it again."""
        run, time = self.run, self.measured_at
        if run is None or self._on_route or not (run.is_finished or still_s > HOUR_S):
            return False
        if time - run.arrival < IDLE_S:
            return False
        named = self.named._replace(service_date=report.service_date)
        name = complete(named, context.network.timetable, context.calendar, time, is_active=True)
        return (name.service_date or context.calendar.service_date(time)) != run.name.service_date

    def _advance(
        self, report: Position, time: float, still_s: float, routes: RouteMap, context: Context
    ) -> list[StopVisit]:
        run = self.run
        if isinstance(run, UnmappedRun):
            return run.advance(report, time)
        assert isinstance(run, MappedRun)
        visits = run.advance(routes, report, time, self.point)
        if still_s >= PARKED_S:
            visits += run.finish_near(routes, report, time - still_s, self.point)
        back_m = run.follower.gone_back_m
        has_lapped = back_m > 0 and back_m > routes.course(run.course_id).stops_m[-1] / 2
        if has_lapped and routes.trips[run.course_id].frequencies:
            # Each lap of a trip that repeats is a run.
            start_s = max(int(time - run.origin), 0)
            name = run.name._replace(start_time=clock_text(start_s))
            self.run = MappedRun(name, run.origin, routes, run.course_id, run.origin + start_s)
            return self.run.advance(routes, report, time, self.point)
        return visits

    def _leave(self, report: Position, routes: RouteMap, still_s: float) -> list[Sighting]:
        run, sightings = self.run, []
        if run and not run.is_finished:
            time = self.measured_at - still_s
            visits = run.finish_near(routes, report, time, self.point) if isinstance(run, MappedRun) else []
            phase: Phase | None = None if run.is_finished else "abandoned"
            sightings.append(self._sighting(run, report, routes, still_s, visits, phase))
        self.run = self._on_route = None
        return sightings

    def _begin(self, report: Position, routes: RouteMap, context: Context, *, was_working: bool) -> None:
        calendar, timetable, time = context.calendar, context.network.timetable, self.measured_at
        self.named = TripName(
            report.trip_id,
            report.service_date,
            report.start_time,
            report.route_id,
            report.direction_id,
            report.scheduled_trip_id,
            report.relationship,
        )
        name = complete(self.named, timetable, calendar, time, is_active=True)
        if not name.trip_id and not name.route_id:
            raise UnmatchableError(NO_TRIP)
        if not (self.point or report.stop_id or report.sequence is not None):
            raise UnmatchableError(NO_PLACE)
        name = name._replace(service_date=name.service_date or calendar.service_date(time))
        origin, trip = calendar.service_origin(name.service_date), name.trip_in(timetable)
        variants = routes.variants(name.route_id)
        if trip and not (name.relationship == "replacement" and report.stop_id):
            if trip.frequencies and not name.start_time:
                name = name._replace(start_time=clock_text(max(int(time - origin), 0)))
            start_s = clock_seconds(name.start_time)
            start = origin + (trip.start_s if start_s is None else start_s)
            self.run = MappedRun(name, origin, routes, name.scheduled_trip_id or name.trip_id, start)
        elif (
            self.point
            and not trip
            and any(not report.stop_id or report.stop_id in variant.trip.stop_ids for variant in variants)
        ):
            self._on_route = RouteFollower(name, self._order)
        elif report.stop_id:
            ways = {found.trip.direction_id: 0 for found in variants if report.stop_id in found.trip.stop_ids}
            if not name.direction_id and len(ways) == 1:
                name = name._replace(direction_id=next(iter(ways)))
            if not name.trip_id:
                name = name._replace(trip_id=f"{report.vehicle_id}-{clock_text(max(int(time - origin), 0))}")
            is_at_start = was_working or (report.sequence is not None and report.sequence <= 1)
            self.run = UnmappedRun(name, origin, is_at_start=is_at_start)
        else:
            raise UnmatchableError(NO_PLACE if variants else NO_MAP)

    def _sighting(
        self,
        run: VehicleRun,
        report: Position,
        routes: RouteMap,
        still_s: float,
        visits: list[StopVisit],
        phase: Phase | None = None,
    ) -> Sighting:
        progress = run.progress(routes, report, self.point, still_s, phase)
        needs_trip = bool(run.pattern_trip_id) and not run.name.relationship
        return tuple.__new__(Sighting, (progress, visits, needs_trip))
