"""How well a run whose variant was searched for still fits its bus."""

from state.matching.passages import UNDER_WAY_M
from state.matching.polyline import Point
from state.matching.route_map import RouteMap
from state.matching.run import LAYOVER_M, PARKED_S, TERMINAL_M, MappedRun
from state.matching.search import Candidate
from state.network import distance_m

# This far from its course, a bus may be on a branch that runs beside it.
POOR_FIT_M = 40.0
# A bus that has just ended a run can be this far from the first stop of its next.
TURN_M = 1_000.0
# Destination signs are often changed this far before the terminal.
_SIGN_CHANGE_M = 1_000.0
_FIRST_STRETCH_M = 1_000.0


def is_in_doubt(run: MappedRun, routes: RouteMap, point: Point) -> bool:
    follower = run.follower
    if not follower.is_under_way:
        first_stop = routes.course(run.course_id).first_stop
        return bool(follower.next_call) or (
            first_stop is not None and distance_m(first_stop, point) > TERMINAL_M
        )
    is_poor = follower.last is None or follower.last.cost_m > POOR_FIT_M
    return bool(is_poor or follower.doubts or follower.reports_off_route or follower.gone_back_m > 0)


def is_near_start(run: MappedRun, routes: RouteMap) -> bool:
    last = run.follower.last
    if not (run.stop_id and last) or run.is_finished:
        return False
    return last.low_m < routes.course(run.course_id).stops_m[0] + _FIRST_STRETCH_M


def has_restarted(run: MappedRun) -> bool:
    """Not merely taken for being on the far side of a spur."""
    follower = run.follower
    is_near_start = follower.last is not None and follower.last.low_m < LAYOVER_M
    return follower.gone_back_m > (UNDER_WAY_M if is_near_start else LAYOVER_M)


def is_branch(run: MappedRun, found: Candidate, routes: RouteMap) -> bool:
    """Whether the run can go on along that variant as if it had always been on it."""
    trip = found.variant.trip
    if found.variant.trip_id == run.course_id or trip.direction_id != run.name.direction_id:
        return False
    if run.stop_id not in trip.stop_ids:
        return not run.stop_id
    return (
        routes.course(found.variant.trip_id).gates_m[trip.stop_ids.index(run.stop_id)] <= found.path[-1][1][0]
    )


def has_left(run: MappedRun, routes: RouteMap, point: Point, still_s: float, *, is_turning: bool) -> bool:
    """Whether the bus has given up a run, though no other fits it yet."""
    follower, course = run.follower, routes.course(run.course_id)
    if not follower.is_under_way:
        is_away = course.first_stop is not None and distance_m(point, course.first_stop) > 1.5 * TURN_M
        return is_turning or follower.next_call > 0 or (is_away and follower.is_off_route)
    if not is_turning or follower.last is None:
        return is_turning
    is_lost = bool(follower.doubts or follower.reports_off_route)
    return is_lost or still_s >= PARKED_S or course.stops_m[-1] - follower.last.low_m > _SIGN_CHANGE_M
