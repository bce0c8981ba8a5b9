"""When an event will start, taken to be when its crowd stops arriving."""

from state.calendar import HOUR_S
from state.event_detection.crowd import Crowd
from state.stored import stored

_FIRST_BUILD_UP_S = 1.5 * HOUR_S
_LEARNING_RATE = 0.2
# Shorter than this was a false alarm; longer, a fair with no start to speak of.
_SHORTEST_S, _LONGEST_S = 0.5 * HOUR_S, 4.0 * HOUR_S
# Arrivals swing from bus to bus, so they count as falling only below this share of their peak.
_FALLING_SHARE = 0.6
# While arrivals are still near their peak, the start is at least this far off; later, at most.
_TAIL_S = 900.0
# The inflow is a smoothed sum over the last period, so it runs this far behind.
_LAG_S = 1_350.0


@stored("events.start_times")
class StartTimes:
    """At first a guess from how long this city's earlier crowds took to gather. Once arrivals fall, the
    line from their peak is extended to zero.
    """

    def __init__(self) -> None:
        self._build_up_s = _FIRST_BUILD_UP_S

    def predict(self, crowd: Crowd, now: float) -> float:
        share = crowd.inflow / crowd.peak_inflow
        if not crowd.latest:
            return crowd.expected_at
        if share >= _FALLING_SHARE:
            return max(crowd.opened_at + self._build_up_s, now + _TAIL_S)
        return min(crowd.peak_at + (now - crowd.peak_at) / (1 - share) - _LAG_S, now + _TAIL_S)

    def learn(self, crowd: Crowd) -> None:
        build_up_s = crowd.seen_at - crowd.opened_at
        if _SHORTEST_S <= build_up_s <= _LONGEST_S:
            self._build_up_s += _LEARNING_RATE * (build_up_s - self._build_up_s)
