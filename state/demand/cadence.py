"""Tells a feed of counts per period from a feed of single trips."""

import math
from collections import deque

from state.calendar import HOUR_S
from state.stored import stored

_GRAINS_S = (3600, 1800, 900, 600)
_REMEMBERED_STEPS = 24
_FEWEST_STEPS = 3
# The gap between these shares keeps a few stray rows from flipping the verdict to and fro.
_SHARE_TO_ADOPT, _SHARE_TO_KEEP = 0.9, 0.6


def grain_of(second_of_day: float) -> int:
    """The longest part of an hour that has this as its first or last second.

    >>> grain_of(3599), grain_of(5400)
    (3600, 1800)
    """
    second = int(second_of_day)
    return max(math.gcd(second, HOUR_S), math.gcd(second + 1, HOUR_S))


@stored("demand.cadence")
class Cadence:
    """The period that a feed's rows each cover, or 1 for a feed that is finer than ten minutes.

    >>> cadence = Cadence()
    >>> for second in (3599, 7199, 10799):
    ...     cadence.learn(grain_of(second))
    >>> cadence.grain_s
    3600
    """

    def __init__(self) -> None:
        self.grain_s = 1
        self._recent: deque[int] = deque(maxlen=_REMEMBERED_STEPS)

    def learn(self, grain_s: int) -> None:
        """Take the grain of one step that had rows. One over an hour was stated, and counts at once."""
        self._recent.append(grain_s)
        stated = [grain for grain in (grain_s, self.grain_s) if grain > HOUR_S]
        if stated or len(self._recent) >= _FEWEST_STEPS:
            self.grain_s = next(filter(self._fits, (*stated, *_GRAINS_S)), 1)

    def _fits(self, grain_s: int) -> bool:
        share = sum(seen % grain_s == 0 for seen in self._recent) / len(self._recent)
        return share >= (_SHARE_TO_KEEP if grain_s == self.grain_s else _SHARE_TO_ADOPT)
