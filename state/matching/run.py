"""One vehicle's work on one run: its visits, and its progress between them."""

from bisect import bisect_right

from state.events import Position, StopVisit
from state.matching.course import ARRIVAL_M, Course, Place
from state.matching.messages import Phase, Progress
from state.matching.named_stops import StopFollower
from state.matching.naming import TripName
from state.matching.passages import SLACK_M, UNDER_WAY_M, CourseFollower
from state.matching.polyline import Point
from state.matching.route_map import RouteMap
from state.network import distance_m
from state.stored import stored

# A bus that stands this near its last stop, for this long, has arrived.
TERMINAL_M, PARKED_S = 150.0, 90.0
# Before its trip is due, a bus often drives the first stops of it on the way to its layover.
_EARLIEST_START_S = 300.0
LAYOVER_M = 2_000.0

# The fields of a `Progress` from `phase` to `remaining_m`, and then `left_at`.
Whereabouts = tuple[Phase, str, int | None, str, int | None, float | None, float | None, float | None]


class VehicleRun:
    """`origin` is that of its service date."""

    # The GTFS trip that it performs, or else one that has its stops.
    scheduled_trip_id = pattern_trip_id = ""

    def __init__(self, name: TripName, origin: float) -> None:
        self.name, self.origin = name, origin
        self.is_finished = False
        # Of its last visit
        self.sequence, self.stop_id, self.arrival = -1, "", 0.0

    def whereabouts(self, routes: RouteMap, point: Point | None) -> Whereabouts:
        raise NotImplementedError

    def progress(
        self,
        routes: RouteMap,
        report: Position,
        point: Point | None,
        still_s: float,
        phase: Phase | None = None,
    ) -> Progress:
        name, where = self.name, self.whereabouts(routes, point)
        values = (
            report.time,
            report.measured_at or report.time,
            name.service_date,
            name.trip_id,
            name.start_time,
            self.scheduled_trip_id,
            self.pattern_trip_id,
            name.route_id,
            name.direction_id,
            report.vehicle_id,
            phase or where[0],
            *where[1:7],
            still_s,
            where[7],
            report.occupancy,
            report.latitude,
            report.longitude,
            report.heading,
        )
        return tuple.__new__(Progress, values)

    def _visit(
        self, report: Position, sequence: int, stop_id: str, arrival: float, scheduled: float | None = None
    ) -> StopVisit:
        name, arrival = self.name, min(max(round(arrival, 1), self.arrival), report.time)
        self.sequence, self.stop_id, self.arrival = sequence, stop_id, arrival
        return StopVisit(
            report.time,
            name.service_date,
            name.trip_id,
            sequence,
            stop_id,
            arrival,
            route_id=name.route_id,
            direction_id=name.direction_id,
            vehicle_id=report.vehicle_id,
            scheduled_arrival=scheduled,
            start_time=name.start_time,
            scheduled_trip_id=self.scheduled_trip_id if self.scheduled_trip_id != name.trip_id else "",
            origin="positions",
            pattern_trip_id=self.pattern_trip_id,
            occupancy=report.occupancy,
        )


@stored("matching.unmapped_run")
class UnmappedRun(VehicleRun):
    """Its stops are known only as the feed names them."""

    def __init__(self, name: TripName, origin: float, *, is_at_start: bool) -> None:
        super().__init__(name, origin)
        self.follower = StopFollower(is_at_start=is_at_start)
        self._is_renumbered = False  # the feed has left a sequence out, so the run has its own

    def advance(self, report: Position, time: float) -> list[StopVisit]:
        visits = []
        for (sequence, stop_id), arrival in self.follower.advance(report, time) if report.stop_id else ():
            if sequence is None or self._is_renumbered:
                # The second of the service day grows along the trip, also when another vehicle takes it on.
                sequence, self._is_renumbered = max(int(arrival - self.origin), self.sequence + 1), True
            if sequence > self.sequence:
                visits.append(self._visit(report, sequence, stop_id, arrival))
        return visits

    def whereabouts(self, routes: RouteMap, point: Point | None) -> Whereabouts:
        follower = self.follower
        sequence, stop_id = follower.stop or (None, "")
        if follower.is_waiting:
            return "waiting", "", None, stop_id, sequence, 0.0, 0.0 if follower.is_stopped else None, None
        passed_sequence, passed_id = follower.passed
        if self._is_renumbered:
            passed_sequence, sequence = self.sequence if passed_id == self.stop_id else None, None
        if follower.is_stopped:
            return "at_stop", passed_id, passed_sequence, "", None, None, None, None
        return "moving", passed_id, passed_sequence, stop_id, sequence, None, None, follower.left_at


@stored("matching.mapped_run")
class MappedRun(VehicleRun):
    """It follows the course of a GTFS trip. `start` is when it is due to leave, if it has a schedule."""

    def __init__(
        self, name: TripName, origin: float, routes: RouteMap, trip_id: str, start: float | None
    ) -> None:
        super().__init__(name, origin)
        self.start = start
        self.follow(routes, trip_id)

    def follow(self, routes: RouteMap, trip_id: str) -> None:
        """Take this trip's course from the last stop visited on, as at a branch or in a new timetable."""
        trip = routes.trips[trip_id]
        self.course_id, self.checksum = trip_id, routes.course(trip_id).checksum
        is_performed = self.start is not None and self.name.relationship != "duplicated"
        self.scheduled_trip_id, self.pattern_trip_id = (trip_id, "") if is_performed else ("", trip_id)
        next_call = trip.stop_ids.index(self.stop_id) + 1 if self.stop_id in trip.stop_ids else 0
        self.follower = CourseFollower(next_call)
        # Added to the trip's sequences where the run has already used higher ones.
        self._shift = max(
            self.sequence - trip.sequences[next_call - 1] if next_call else self.sequence + 1, 0
        )

    def advance(
        self, routes: RouteMap, report: Position, time: float, point: Point | None
    ) -> list[StopVisit]:
        course, trip = routes.course(self.course_id), routes.trips[self.course_id]
        places = course.places(trip, report, point, is_numbered=self.start is not None)
        is_named = bool(report.stop_id) or report.sequence is not None
        if not (is_named or self.follower.is_under_way) and time < (self.start or 0) - _EARLIEST_START_S:
            places = [place for place in places if place[0] > course.stops_m[0] + LAYOVER_M]
        return self.pass_through(routes, report, time, point, places)

    def pass_through(
        self, routes: RouteMap, report: Position, time: float, point: Point | None, places: list[Place]
    ) -> list[StopVisit]:
        course, follower = routes.course(self.course_id), self.follower
        passages = follower.advance(course, time, point, places)
        # A bus may drive back along its course before it signs off.
        if follower.is_under_way and follower.last and not (self.is_finished and self.stop_id):
            self.is_finished = follower.last.low_m >= course.gates_m[-1]
        if not passages:
            return []
        if course.is_rail and report.is_stopped and report.measured_at and passages[-1][0]:
            passages[-1] = passages[-1][0], time
        trip, start = routes.trips[self.course_id], self.start
        return [
            self._visit(
                report,
                trip.sequences[call] + self._shift,
                trip.stop_ids[call],
                arrival,
                None if start is None else start + trip.offsets_s[call],
            )
            for call, arrival in passages
        ]

    def finish_near(
        self, routes: RouteMap, report: Position, time: float, point: Point | None
    ) -> list[StopVisit]:
        """Most systems switch to the next trip on nearing the terminal, and never report its stop."""
        course, last = routes.course(self.course_id), self.follower.last
        if not (last and point and course.last_stop and self.follower.is_under_way) or self.is_finished:
            return []
        end_m = course.stops_m[-1]
        reach_m = SLACK_M + course.top_speed_m_s * max(time - last.time, 0) + TERMINAL_M
        if distance_m(course.last_stop, point) > TERMINAL_M or end_m - last.high_m > reach_m:
            return []
        self.follower.reports_off_route = 0
        gate_m = course.gates_m[-1]
        visits = self.pass_through(routes, report, max(time, last.time), point, [(gate_m, gate_m, 0.0)])
        self.is_finished = True
        return visits

    def whereabouts(self, routes: RouteMap, point: Point | None) -> Whereabouts:
        course, trip, follower = routes.course(self.course_id), routes.trips[self.course_id], self.follower
        stop_ids, sequences, gates_m, shift = trip.stop_ids, trip.sequences, course.gates_m, self._shift
        if self.is_finished:
            return "finished", stop_ids[-1], sequences[-1] + shift, "", None, 1.0, 0.0, None
        fix = follower.last or min(follower.doubts, key=lambda doubt: doubt.cost_m, default=None)
        if not (follower.is_under_way or (fix and self._is_out(course, fix.low_m, fix.time))):
            away_m = distance_m(point, course.first_stop) if point and course.first_stop else None
            return "waiting", "", None, stop_ids[0], sequences[0] + shift, 0.0, away_m, None
        at_m = fix.low_m if fix else gates_m[max(follower.next_call - 1, 0)]
        call = min(max(bisect_right(gates_m, at_m), 1), len(gates_m) - 1) - 1
        is_exact = fix is not None and fix.low_m == fix.high_m and course.has_map
        is_at_stop = at_m <= course.stops_m[call] + ARRIVAL_M if is_exact else False
        remaining_m = max(gates_m[call + 1] - at_m, 0.0)
        return (
            "off_route" if follower.is_off_route else "at_stop" if is_at_stop else "moving",
            stop_ids[call],
            sequences[call] + shift,
            stop_ids[call + 1],
            sequences[call + 1] + shift,
            max(1 - remaining_m / (gates_m[call + 1] - gates_m[call]), 0.0) if is_exact else None,
            remaining_m if is_exact else None,
            follower.left[1] if follower.left[0] == call and not is_at_stop else None,
        )

    def _is_out(self, course: Course, at_m: float, time: float) -> bool:
        """Whether a bus that has not been seen to move along its course has left, by the look of it."""
        out_m = at_m - course.stops_m[0]
        if self.start is None or out_m < UNDER_WAY_M:
            return False
        # Else it is more likely on its way to the first stop, along the other side of the street.
        return time > self.start + out_m / course.top_speed_m_s and (
            out_m > LAYOVER_M or not self.follower.last
        )
