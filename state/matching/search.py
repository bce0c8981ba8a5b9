"""Which of its route's variants a bus is on, or is waiting to start, when it names no known trip."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from state.calendar import Calendar
from state.matching.course import Course, Place
from state.matching.passages import MAX_GAP_S, UNDER_WAY_M
from state.matching.polyline import Point
from state.matching.route_map import LATEST_S, RouteMap, Variant
from state.network import distance_m
from state.stored import stored

# Costs are in metres off the route.
_OTHER_DIRECTION_M = 60.0
_UNEXPECTED_M = 8.0
# Leaving out stops that are served is worse than listing some that are not.
_SHORT_TURN_M = 6.5
# For a variant on which no trip is due, and for one whose trip is as far from due as it can be.
_NOT_DUE_M, _BARELY_DUE_M = 55.0, 25.0
_RANK_M = 0.1
_TRAVEL_SHARE, _TELLING_TRAVEL_M = 0.05, 300.0
_WAITING_SHARE = 0.05


@stored("matching.trail_point")
class TrailPoint(NamedTuple):
    time: float
    point: Point
    heading: float | None


class Candidate(NamedTuple):
    cost_m: float
    variant: Variant
    # The end of the trail as far as it runs along the variant, oldest first.
    path: list[tuple[TrailPoint, Place]]

    @property
    def travelled_m(self) -> float:
        return self.path[-1][1][0] - self.path[0][1][0]


class Search(NamedTuple):
    """What is known of a bus besides its trail."""

    routes: RouteMap
    calendar: Calendar
    variants: list[Variant]
    direction_id: str
    # The variant that usually follows its last, by trip id, and the share of cases in which it does.
    expected: tuple[str, float]

    def along(self, trail: Sequence[TrailPoint]) -> list[Candidate]:
        """The variants along which the trail ends, likeliest first."""
        found = []
        for rank, variant in enumerate(self.variants):
            course = self.routes.course(variant.trip_id)
            for path in _paths(course, trail):
                at_m = path[-1][1][0]
                if not course.stops_m[0] < at_m < course.gates_m[-1]:
                    continue
                call = sum(gate_m <= at_m for gate_m in course.gates_m[1:])
                travelled_m = min(at_m - path[0][1][0], _TELLING_TRAVEL_M)
                cost_m = sum(place[2] for _, place in path[-2:]) / 2 - _TRAVEL_SHARE * travelled_m
                found.append(Candidate(cost_m + self._prior_m(rank, trail[-1].time, call), variant, path))
        return sorted(found, key=lambda candidate: candidate.cost_m)

    def waiting(self, time: float, point: Point, within_m: float) -> Variant | None:
        """The likeliest variant that starts near here."""
        found = []
        for rank, variant in enumerate(self.variants):
            course = self.routes.course(variant.trip_id)
            if course.first_stop is None:
                continue
            away_m = distance_m(point, course.first_stop)
            # A shape may begin at a layover that is well before its first stop.
            if any(place[0] <= course.stops_m[0] for place in course.places_at(point)):
                away_m = min(away_m, UNDER_WAY_M)
            if away_m <= within_m:
                cost_m = _WAITING_SHARE * max(away_m, UNDER_WAY_M) + self._prior_m(rank, time, None)
                found.append((cost_m, rank))
        return self.variants[min(found)[1]] if found else None

    def is_due(self, variant: Variant, time: float) -> bool:
        """False if the variant keeps to a timetable, and that has no trip of it about now."""
        return not variant.starts or any(self.routes.due(variant, self.calendar, time, 0, is_waiting=True))

    def _prior_m(self, rank: int, time: float, call: int | None) -> float:
        variant = self.variants[rank]
        due = self.routes.due(variant, self.calendar, time, call or 0, is_waiting=call is None)
        misfit_s = min((found[0] for found in due), default=None)
        return (
            _OTHER_DIRECTION_M * (self.direction_id not in ("", variant.trip.direction_id))
            - _UNEXPECTED_M * self.expected[1] * (variant.trip_id == self.expected[0])
            + _SHORT_TURN_M * any(_turns_short(variant, other) for other in self.variants)
            + (_NOT_DUE_M if misfit_s is None else _BARELY_DUE_M * min(misfit_s / LATEST_S, 1.0) ** 0.5)
            + _RANK_M * rank
        )


def _turns_short(variant: Variant, other: Variant) -> bool:
    stop_ids, others = variant.trip.stop_ids, other.trip.stop_ids
    return len(stop_ids) < len(others) and others[: len(stop_ids)] == stop_ids and not variant.starts


def _paths(course: Course, trail: Sequence[TrailPoint]) -> Iterator[list[tuple[TrailPoint, Place]]]:
    """For each place where the trail can end, the trail traced back for as long as it keeps to the course."""
    for place in course.places_at(trail[-1].point, trail[-1].heading):
        path = [(trail[-1], place)]
        for earlier in trail[-2::-1]:
            later, (at_m, _, _) = path[-1]
            straight_m, taken_s = distance_m(earlier.point, later.point), later.time - earlier.time
            longest_m = min(2 * straight_m + UNDER_WAY_M, course.top_speed_m_s * taken_s + UNDER_WAY_M)
            before = [
                p for p in course.places_at(earlier.point) if straight_m / 2 <= at_m - p[0] <= longest_m
            ]
            if not before or taken_s > MAX_GAP_S:
                break
            path.append((earlier, min(before, key=lambda found: found[2])))
        yield path[::-1]
