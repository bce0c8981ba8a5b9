"""Finds zones far above their forecast, where there are counts but no cards."""

import numpy as np

from state.demand.messages import PeriodCounts
from state.event_detection.crowd import Anomaly
from state.event_detection.settings import EventSettings
from state.scoring.task import Floats
from state.stored import stored

# The mean is itself a count from a few weeks, so the spread is wider than Poisson's.
_VARIANCE_RATIO, _LEAST_VARIANCE = 2.0, 25.0
# In deviations: what a count needs besides its ratio, over two periods or in one.
_SURE_SCORE, _EXTREME_SCORE = 4.5, 15.0
# A city-wide lift is measured on at least this many zones that usually have this count.
_FEWEST_ZONES, _LEAST_USUAL = 8, 5.0


@stored("events.surges")
class SurgeDetector:
    """A zone is alarmed after two periods at the surge ratio, or one at its square.

    The yardstick is the seasonal part of the forecast, since the served forecast follows a surge as
    it grows. What the whole city shares, as on a holiday, is allowed for.

    >>> surges, usual = SurgeDetector(EventSettings()), np.array([100.0])
    >>> for start in (0.0, 1800.0):
    ...     found = surges.read(PeriodCounts("pickups", start, 1800, ("park",), np.array([250.0]), usual))
    ...     print(found[0].is_alarm)
    False
    True
    """

    def __init__(self, settings: EventSettings) -> None:
        self._settings = settings
        self._high_before: list[str] = []
        self._last_end = 0.0

    def read(self, period: PeriodCounts) -> list[Anomaly]:
        counts, ratio = period.counts, self._settings.surge_ratio
        usual = period.usual * _city_lift(counts, period.usual)
        scores = (counts - usual) / np.sqrt(_VARIANCE_RATIO * usual + _LEAST_VARIANCE)
        is_sure = scores >= _SURE_SCORE
        is_high, is_extreme = is_sure & (counts >= ratio * usual), counts >= ratio**2 * usual
        is_extreme &= scores >= _EXTREME_SCORE
        before = self._high_before if period.start == self._last_end else []
        self._high_before = [period.zone_ids[row] for row in np.flatnonzero(is_high)]
        self._last_end = period.start + period.period_s
        sightings = []
        for row in np.flatnonzero(is_sure & (counts >= np.sqrt(ratio) * usual)):
            zone_id = period.zone_ids[row]
            is_alarm = bool(is_extreme[row] or (is_high[row] and zone_id in before))
            counted, expected, score = (float(part[row]) for part in (counts, usual, scores))
            sightings.append(Anomaly(zone_id, counted, expected, score, is_alarm))
        return sightings


def _city_lift(counts: Floats, usual: Floats) -> float:
    busy = usual >= _LEAST_USUAL
    return max(float(np.median(counts[busy] / usual[busy])), 1.0) if busy.sum() >= _FEWEST_ZONES else 1.0
