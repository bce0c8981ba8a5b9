"""Where stops are, learned from the vehicles that stand at them, for a feed that comes with no GTFS."""

from state.matching.messages import Progress
from state.matching.polyline import Point
from state.network import distance_m
from state.stored import stored

_MOST_STOPS = 100_000


@stored("matching.stop_sites")
class StopSites:
    def __init__(self) -> None:
        self._points: dict[str, Point] = {}

    def measure(self, progress: Progress) -> Progress:
        """With its share of the link and the metres left, as the crow flies, once both stops are known."""
        if progress.latitude is None or progress.longitude is None:
            return progress
        point, points = (progress.latitude, progress.longitude), self._points
        if progress.phase == "at_stop" or progress.remaining_m == 0:
            if len(points) >= _MOST_STOPS:
                points.clear()
            points[progress.passed_stop_id or progress.next_stop_id] = point
        elif (behind := points.get(progress.passed_stop_id)) and (ahead := points.get(progress.next_stop_id)):
            covered_m, remaining_m = distance_m(behind, point), distance_m(point, ahead)
            if covered_m + remaining_m:
                return progress._replace(share=covered_m / (covered_m + remaining_m), remaining_m=remaining_m)
        return progress
