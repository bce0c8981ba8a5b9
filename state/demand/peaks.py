"""Keeps one absurd count from being learned."""

import numpy as np

from state.arrays import Rows, take_rows
from state.scoring.task import Floats
from state.stored import stored

_RATIO, _MARGIN = 5.0, 100.0
_BUSIEST_OVER_MEDIAN = 20.0
# A peak fades by half in about two weeks of half hours.
_KEEP = 0.999


@stored("demand.peaks")
class Peaks:
    """Caps each count at a few times its zone's recent peak. A real rise gets through in a few periods.

    >>> peaks = Peaks(zones=1)
    >>> peaks.learn(np.array([40.0]))
    >>> peaks.capped(np.array([1e9]))
    array([300.])
    """

    def __init__(self, zones: int = 0) -> None:
        self._peaks = np.full(zones, np.nan)

    def capped(self, counts: Floats) -> Floats:
        """A new zone is held to the city's peak, or in the first period to the median zone."""
        if not len(counts):
            return counts
        is_new = np.isnan(self._peaks)
        city = _BUSIEST_OVER_MEDIAN * np.median(counts) if is_new.all() else self._peaks[~is_new].max()
        return np.minimum(counts, _RATIO * np.where(is_new, city, self._peaks) + _MARGIN)

    def learn(self, counts: Floats) -> None:
        self._peaks = np.fmax(self._peaks * _KEEP, counts)

    def take(self, rows: Rows) -> None:
        self._peaks = take_rows(self._peaks, rows, np.nan)
