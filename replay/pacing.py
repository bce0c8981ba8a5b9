"""Gives events out at the pace at which they happened, or faster."""

import math
import time
from collections.abc import Callable

# A silence in the data, such as a night, is cut to this much wall time.
LONGEST_PAUSE_S = 10.0


class Pacer:
    """
    >>> pacer = Pacer(speed=60, clock=lambda: 0.0)
    >>> pacer.wait_s(1000), pacer.wait_s(1120)
    (0.0, 2.0)
    """

    def __init__(self, speed: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._speed, self._clock = speed, clock
        self._event_time, self._due = -math.inf, -math.inf

    def wait_s(self, event_time: float) -> float:
        """How long until an event is due. Asking again for the same event is harmless."""
        if math.isinf(self._speed):
            return 0.0
        now = self._clock()
        if math.isinf(self._event_time):
            self._event_time, self._due = event_time, now
        elif event_time > self._event_time:
            gap_s = (event_time - self._event_time) / self._speed
            # At real speed or slower the user wants the silences too.
            self._due += gap_s if self._speed <= 1 else min(gap_s, LONGEST_PAUSE_S)
            self._event_time = event_time
        return max(self._due - now, 0.0)
