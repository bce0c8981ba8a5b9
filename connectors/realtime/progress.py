"""When a vehicle reached each stop, from its reports one after another."""

from bisect import bisect_right
from typing import NamedTuple

from connectors.realtime.course import Course, Place
from connectors.realtime.messages import Report
from state.network import distance_m

# Times interpolated over a longer silence would be guesses, so the stops passed in it get no visit.
MAX_GAP_S = 300.0
# GPS noise and shunting can move a vehicle this far without its going anywhere.
_SLACK_M = 100.0
# A vehicle can cross the first gate on its way to the layover bay. This far out, it has really left.
_UNDER_WAY_M = 200.0
# Where a loop's first and last stop coincide, a vehicle never seen before is taken to be at the first.
_PREFER_START_PER_M = 0.01


class Passage(NamedTuple):
    call: int  # the index of the stop in its trip
    time: float


class _Fix(NamedTuple):
    time: float
    place: Place
    position: tuple[float, float] | None
    cost_m: float


class CourseProgress:
    """Follows one run along its course, and gives each stop at most once, in order.

    A report that cannot follow from the last good one, because it lies too far ahead or behind, is a
    doubt. The next report settles it: the doubt was either noise, or where the vehicle really is.
    """

    def __init__(self, course: Course) -> None:
        self.course = course
        self._last: _Fix | None = None
        self._doubts: list[_Fix] = []
        self._departure: float | None = None
        self._next_call = 0
        # It has gone back by half the course, so it is on another lap.
        self.has_restarted = False
        self.moved_at = 0.0

    def advance(self, report: Report, places: list[Place]) -> list[Passage]:
        fixes = [_Fix(report.time, place, report.position, place.off_route_m) for place in places]
        move = self._likeliest([self._last] if self._last else [], fixes) or self._likeliest(
            self._doubts, fixes
        )
        if move is None:
            self._doubts = [
                fix._replace(cost_m=fix.cost_m + _PREFER_START_PER_M * fix.place.low_m) for fix in fixes
            ]
            return []
        start, end = move
        if self._last and self._next_call:
            self.has_restarted |= self._last.place.low_m - start.place.high_m > self.course.stops_m[-1] / 2
        if end.place.high_m > start.place.high_m + _SLACK_M / 10:
            self.moved_at = end.time
        passages = self._passages(start, end)
        # Steps backwards add up against the furthest point, until they become a doubt.
        furthest = start.place if end.place.high_m < start.place.low_m and self._next_call else end.place
        self._last, self._doubts = end._replace(place=furthest, cost_m=0.0), []
        return passages

    def _likeliest(self, starts: list[_Fix], ends: list[_Fix]) -> tuple[_Fix, _Fix] | None:
        """The possible move whose length along the course is nearest its length on the map."""
        moves = []
        for start in starts:
            for end in ends:
                elapsed_s = end.time - start.time
                forward_m = end.place.low_m - start.place.high_m
                backward_m = start.place.low_m - end.place.high_m
                if (
                    elapsed_s <= MAX_GAP_S
                    and backward_m <= _SLACK_M
                    and forward_m <= _SLACK_M + self.course.top_speed_m_s * elapsed_s
                ):
                    straight_m = (
                        distance_m(start.position, end.position) if start.position and end.position else 0
                    )
                    detour_m = abs(end.place.low_m - start.place.low_m - straight_m)
                    moves.append((start.cost_m + end.cost_m + detour_m / 2, start, end))
        return min(moves, key=lambda move: move[0])[1:] if moves else None

    def _passages(self, start: _Fix, end: _Fix) -> list[Passage]:
        gates_m = self.course.gates_m
        from_m = max((start.place.low_m + start.place.high_m) / 2, start.place.high_m - _SLACK_M)
        to_m = min((end.place.low_m + end.place.high_m) / 2, end.place.low_m + _SLACK_M)
        passed = bisect_right(gates_m, to_m)
        passages = [
            Passage(call, start.time + (end.time - start.time) * (gates_m[call] - from_m) / (to_m - from_m))
            for call in range(max(bisect_right(gates_m, from_m), self._next_call), passed)
        ]
        if passages and passages[0].call == 0:
            self._departure = passages.pop(0).time
        elif not passed or start is not self._last or end.time - (self._departure or 0) > MAX_GAP_S:
            self._departure = None
        is_under_way = passages or end.place.high_m >= self.course.stops_m[0] + _UNDER_WAY_M
        if self._departure is not None and is_under_way:
            passages.insert(0, Passage(0, self._departure))
            self._departure = None
        if passages:
            self._next_call = passages[-1].call + 1
        return passages


class NamedStop(NamedTuple):
    sequence: int | None
    stop_id: str


class StopProgress:
    """Follows a run that no timetable describes, by the stops that its reports name.

    A stop is reached halfway between the last report on the way to it and the first at or past it.
    """

    def __init__(self) -> None:
        self._last: Report | None = None
        self._reached: list[NamedStop] = []
        self.moved_at = 0.0

    def advance(self, report: Report) -> list[tuple[NamedStop, float]]:
        stop, last = NamedStop(report.sequence, report.stop_id), self._last
        self._last = report
        if last is None or report.time - last.time > MAX_GAP_S:
            return []
        last_stop = NamedStop(last.sequence, last.stop_id)
        if stop.sequence is not None and last.sequence is not None and stop.sequence < last.sequence:
            return []
        if stop != last_stop:
            if stop in self._reached:
                return []
            self.moved_at = report.time
        # A vehicle first seen standing at a stop gets the time of its departure.
        left = [last_stop] if stop != last_stop else []
        arrived = [stop] if report.is_stopped and (left or not last.is_stopped) else []
        reached = [named for named in left + arrived if named not in self._reached]
        # Remembering two stops ignores a flicker between neighbours, yet lets a loop call again.
        self._reached = [*self._reached, *reached][-2:]
        step_s = (report.time - last.time) / (len(reached) + 1)
        return [(named, last.time + step_s * number) for number, named in enumerate(reached, 1)]
