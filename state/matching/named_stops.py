"""When a vehicle reached each stop, from the stops that its reports name. It needs no map."""

from state.events import Position
from state.matching.passages import MAX_GAP_S
from state.stored import stored

# A stop's sequence, if the feed gives it, and its id.
NamedStop = tuple[int | None, str]


@stored("matching.stop_follower")
class StopFollower:
    """Follows a run that no timetable describes.

    A stop is reached when the vehicle first stamps a report as stopped there. Failing that, it is reached
    halfway between the last report on the way to it and the first at or past it.
    """

    def __init__(self, *, is_at_start: bool) -> None:
        # The stop that it is at or bound for.
        self.stop: NamedStop | None = None
        self.passed: NamedStop = (None, "")
        self.is_stopped = False
        # Its first stop is timed by the departure.
        self.is_waiting = is_at_start
        self.left_at: float | None = None
        self._time = 0.0
        self._reached: list[NamedStop] = []

    def advance(self, report: Position, time: float) -> list[tuple[NamedStop, float]]:
        stop, last, since = (report.sequence, report.stop_id), self.stop, self._time
        if last and stop != last and (stop in self._reached or _is_before(stop, last)):
            return []
        was_stopped = self.is_stopped
        self.stop, self._time = stop, time
        self.is_stopped = report.is_stopped or (was_stopped and stop == last)
        has_left = last is not None and stop != last
        is_timed, is_stamped = time - since <= MAX_GAP_S, report.measured_at is not None
        visits = []
        if last and has_left:
            if self.is_waiting and is_stamped and not is_timed and not report.is_stopped:
                # Some systems are silent for the whole of a layover.
                since, is_timed = time, True
            halfway = since + (time - since) / (3 if report.is_stopped else 2)
            self.passed, self.is_waiting, self.left_at = last, False, halfway if is_timed else None
            # A vehicle first seen standing at a stop gets the time of its departure.
            if is_timed and last not in self._reached:
                visits.append((last, halfway))
        if report.is_stopped and not self.is_waiting:
            self.passed, self.left_at = stop, None
            if last and (has_left or not was_stopped) and (is_timed or is_stamped):
                visits.append((stop, time if is_stamped else time - (time - since) / (2 + len(visits))))
        # Remembering two stops ignores a flicker between neighbours, yet lets a loop call again.
        self._reached = [*self._reached, *(named for named, _ in visits)][-2:]
        return visits


def _is_before(stop: NamedStop, other: NamedStop) -> bool:
    return stop[0] is not None and other[0] is not None and stop[0] < other[0]
