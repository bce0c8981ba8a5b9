"""When a vehicle reached each stop of its course, from its reports one after another."""

from bisect import bisect_right
from typing import NamedTuple

from state.matching.course import ARRIVAL_M, Course, Place
from state.matching.polyline import Point
from state.network import distance_m
from state.stored import stored

# Times interpolated over a longer silence would be guesses, so the stops passed in it get no visit.
MAX_GAP_S = 300.0
# GPS noise and shunting can move a vehicle this far without its going anywhere.
SLACK_M = 100.0
# A vehicle can cross the first gate on its way to the layover bay. This far out, it has really left.
UNDER_WAY_M = 200.0
# Where a loop's first and last stop coincide, a vehicle never seen before is taken to be at the first.
_PREFER_START_PER_M = 0.01
# Reports further apart than this can hide a layover, which must not be spread over the stops beside it.
_SPARSE_S = 90.0
# One report off the route may be noise. This many in a row are a detour.
_DETOUR_REPORTS = 2

# The index of a stop in its trip, and when the vehicle reached it.
Passage = tuple[int, float]


@stored("matching.fix")
class Fix(NamedTuple):
    time: float
    low_m: float
    high_m: float
    cost_m: float
    point: Point | None


@stored("matching.course_follower")
class CourseFollower:
    """Follows one run along its course, and gives each stop at most once, in order.

    A report that cannot follow from the last good one, because it lies too far ahead or behind, is a
    doubt. The next report settles it: the doubt was either noise, or where the vehicle really is.
    """

    def __init__(self, next_call: int = 0) -> None:
        self.last: Fix | None = None
        self.doubts: list[Fix] = []
        self.next_call = next_call
        self.is_under_way = next_call > 0
        self.reports_off_route = 0
        # How far the latest report showed it to have gone back, once that was beyond doubt.
        self.gone_back_m = 0.0
        # The last stop that it was seen to leave.
        self.left: Passage = (-1, 0.0)
        self._departure: float | None = None

    @property
    def is_off_route(self) -> bool:
        return self.reports_off_route >= _DETOUR_REPORTS

    def stand_until(self, time: float) -> None:
        if self.last and self.last.time < time and not (self.doubts or self.reports_off_route):
            self.last = Fix(time, *self.last[1:])

    def advance(self, course: Course, time: float, point: Point | None, places: list[Place]) -> list[Passage]:
        self.gone_back_m = 0.0
        if not places:
            self.reports_off_route += 1
            return []
        last, fixes = self.last, [tuple.__new__(Fix, (time, *place, point)) for place in places]
        move = (last and _likeliest(course, [last], fixes)) or _likeliest(course, self.doubts, fixes)
        if not move:
            self.doubts = [fix._replace(cost_m=fix.cost_m + _PREFER_START_PER_M * fix.low_m) for fix in fixes]
            return []
        start, end = move
        if last and start is not last and self.is_under_way:
            self.gone_back_m = last.low_m - end.high_m
            self.is_under_way = end.high_m >= course.stops_m[0] + UNDER_WAY_M
        passages = self._passages(course, start, end)
        # Steps backwards add up against the furthest point, until they become a doubt.
        if end.high_m < start.low_m and self.is_under_way:
            end = Fix(time, start.low_m, start.high_m, end.cost_m, point)
        self.last, self.doubts, self.reports_off_route = end, [], 0
        return passages

    def _passages(self, course: Course, start: Fix, end: Fix) -> list[Passage]:
        gates_m = course.gates_m
        from_m = max((start.low_m + start.high_m) / 2, start.high_m - SLACK_M)
        to_m = min((end.low_m + end.high_m) / 2, end.low_m + SLACK_M)
        passed, is_out = bisect_right(gates_m, to_m), end.high_m >= course.stops_m[0] + UNDER_WAY_M
        if end.time - start.time > MAX_GAP_S:
            self._departure = None
            self.is_under_way |= is_out and to_m > from_m + SLACK_M
            return []
        passages = []
        if to_m > from_m:
            began, pace = _timing(course, start.time, end.time, from_m, to_m)
            calls = range(max(bisect_right(gates_m, from_m), self.next_call), passed)
            if self.is_off_route:
                passages = [(call, end.time) for call in calls if to_m - gates_m[call] <= SLACK_M]
            else:
                passages = [(call, began + pace * (gates_m[call] - from_m)) for call in calls]
            if passed > 1 and from_m <= (clear_m := course.stops_m[passed - 1] + ARRIVAL_M) < to_m:
                self.left = passed - 1, began + pace * (clear_m - from_m)
        if passages and passages[0][0] == 0:
            self._departure = passages.pop(0)[1]
        elif not passed or start is not self.last or end.time - (self._departure or 0) > MAX_GAP_S:
            self._departure = None
        if self._departure is not None and (passages or is_out):
            passages.insert(0, (0, self._departure))
            self.left = max(self.left, passages[0])
            self._departure = None
        if passages:
            self.next_call = passages[-1][0] + 1
        self.is_under_way |= bool(passages) or (is_out and to_m > from_m + ARRIVAL_M)
        return passages


def _timing(course: Course, began: float, ended: float, from_m: float, to_m: float) -> tuple[float, float]:
    """When a move began, and its seconds a metre."""
    taken_s = ended - began
    if taken_s > _SPARSE_S:
        driven_s = min(taken_s, max((to_m - from_m) / course.usual_speed_m_s, _SPARSE_S / 2))
        if from_m < course.gates_m[0]:
            began, taken_s = ended - driven_s, driven_s
        elif to_m >= course.gates_m[-1]:
            taken_s = driven_s
    return began, taken_s / (to_m - from_m)


def _likeliest(course: Course, starts: list[Fix], ends: list[Fix]) -> tuple[Fix, Fix] | None:
    """The possible move whose length along the course is nearest its length on the map."""
    moves = [
        (start, end)
        for start in starts
        for end in ends
        if start.low_m - end.high_m <= SLACK_M
        and end.low_m - start.high_m <= SLACK_M + course.top_speed_m_s * (end.time - start.time)
    ]
    if len(moves) < 2:
        return moves[0] if moves else None
    return min(moves, key=lambda move: _misfit_m(*move) + (move[0].cost_m if len(starts) > 1 else 0))


def _misfit_m(start: Fix, end: Fix) -> float:
    straight_m = distance_m(start.point, end.point) if start.point and end.point else 0
    return end.cost_m + abs(end.low_m - start.low_m - straight_m) / 2
