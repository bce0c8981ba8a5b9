"""Notices when the whole city's demand moves to a new level."""

import math
import statistics
from collections import deque

from river.drift import PageHinkley

from state.stored import stored

# One wild period counts for no more than this, and lifts within the tolerance count for nothing.
_LARGEST_LOG_LIFT = 1.0
_TOLERATED_LOG_LIFT = 0.3
# With these, a collapse is called after about half of the window.
_THRESHOLD_PER_PERIOD = 0.25
# The lifts follow smaller changes well enough, and holidays cause them.
_SMALLEST_LOG_SHIFT = math.log(2)
# This share of the expected demand must have a log lift this close to the new level.
_SHIFTED_SHARE, _SAME_LEVEL = 0.6, math.log(1.5)
# Below this many expected, a ratio is mostly chance.
_FEWEST_EXPECTED = 5.0


@stored("demand.level_drift")
class LevelDrift:
    """River's Page-Hinkley test on the log of the city's total over its seasonal mean.

    The test is run afresh over a short window, so only plain numbers need storing. An alarm counts
    when most of the window's demand is also at the new level, which rules out one odd night.

    >>> drift = LevelDrift(window_periods=6)
    >>> [drift.learn(total, expected=999.0) for total in (999, 999, 99, 99, 99, 99)]
    [None, None, None, None, None, 0.1]
    """

    def __init__(self, window_periods: int) -> None:
        self._window_periods = window_periods
        # (lift, expected total), oldest first
        self._window: deque[tuple[float, float]] = deque(maxlen=window_periods)

    def learn(self, total: float, expected: float) -> float | None:
        """The factor by which demand has changed, if this period shows that it has."""
        if math.isnan(expected) or expected + total < _FEWEST_EXPECTED:
            return None
        self._window.append(((total + 1) / (expected + 1), expected))
        lifts = [lift for lift, _ in self._window]
        factor = statistics.median(lifts)
        if len(lifts) < self._window_periods or abs(math.log(factor)) < _SMALLEST_LOG_SHIFT:
            return None
        shifted = sum(weight for lift, weight in self._window if abs(math.log(lift / factor)) < _SAME_LEVEL)
        if shifted < _SHIFTED_SHARE * sum(weight for _, weight in self._window) or not self._raises_alarm(
            lifts
        ):
            return None
        self._window.clear()
        return factor

    def _raises_alarm(self, lifts: list[float]) -> bool:
        threshold = _THRESHOLD_PER_PERIOD * self._window_periods
        test = PageHinkley(min_instances=1, delta=_TOLERATED_LOG_LIFT, threshold=threshold)
        # The ones anchor the test's running mean at no lift.
        for lift in (*[1.0] * 10 * len(lifts), *lifts):
            test.update(max(-_LARGEST_LOG_LIFT, min(math.log(lift), _LARGEST_LOG_LIFT)))
            if test.drift_detected:
                return True
        return False
