"""What is usual at each stop, from earlier days only."""

from collections import deque
from typing import NamedTuple

import numpy as np

from state.arrays import Rows, take_rows
from state.calendar import DAY_S, Calendar
from state.demand.seasons import Slot
from state.learning.seasonal_mean import SeasonalMean
from state.scoring.task import Floats
from state.stored import stored

_SLOT_S = 1_800
_SLOTS_PER_DAY = DAY_S // _SLOT_S
_ALPHA = 0.2
# The half hours before and after steady a mean that rests on a few days.
_SMOOTHING = np.array([0.25, 0.5, 0.25])
# Riders come by the busload, so a count strays from its mean by about this share beyond Poisson's spread.
_LUMPINESS = 0.35
_LEAST_VARIANCE = 4.0
# A count beyond this many deviations is learned as if it were there, so an event does not become usual.
_LEARNED_DEVIATIONS = 3.0
_CITY_DAMPING = 20.0
# In a town of few lines, a crowd raises even the quietest stops.
_MOST_QUIET_LIFT = 2.0


def spread(usual: Floats) -> Floats:
    return np.sqrt(_LEAST_VARIANCE + usual + (_LUMPINESS * usual) ** 2)


@stored("events.reading")
class Reading(NamedTuple):
    """By stop, over one period."""

    counted: Floats
    usual: Floats

    def scores(self) -> Floats:
        """Standard deviations above usual.

        >>> Reading(counted=np.array([10.0]), usual=np.array([0.0])).scores()
        array([5.])
        """
        return (self.counted - self.usual) / spread(self.usual)


@stored("events.stop_norm")
class StopBaseline:
    """Sums a count over a sliding period, and learns its mean by stop, day type and half hour.

    The mean is scaled by how busy the rest of the city is. That takes out the weather, holidays, and
    the slow fall in irregular riders as profiles grow.
    """

    def __init__(self, calendar: Calendar, steps_per_period: int) -> None:
        self._calendar = calendar
        self._means = SeasonalMean(2 * _SLOTS_PER_DAY, _ALPHA)
        self._recent: deque[Floats] = deque(maxlen=steps_per_period)
        self._steps_per_period = steps_per_period
        self._slot: int | None = None
        self._usual = np.zeros(0)
        self._slot_sum = np.zeros(0)
        self._slot_steps = 0

    def read(self, counts: Floats, at: float, is_settled: bool, *, is_widespread: bool = False) -> Reading:
        """Take a step's counts. Until the means are settled, even a high count is learned whole.

        `is_widespread` says that one crowd can raise most stops, so only the quieter ones show the city.
        """
        slot = Slot.at(at, _SLOT_S, self._calendar).of_day_type
        if slot != self._slot:
            self._finish_slot()
            self._slot, self._usual = slot, self._mean(slot) * self._steps_per_period
        self._recent.append(counts)
        counted = np.sum(self._recent, axis=0)
        usual = self._usual * (_quiet_lift if is_widespread else _city_lift)(counted, self._usual)
        highest = usual + _LEARNED_DEVIATIONS * spread(usual)
        self._slot_sum += counts * (highest / np.maximum(counted, highest) if is_settled else 1)
        self._slot_steps += 1
        return Reading(counted, usual)

    def interrupt(self) -> None:
        """The next step does not follow on from the last."""
        self._recent.clear()

    def take(self, rows: Rows) -> None:
        self._means.take(rows)
        self._usual, self._slot_sum = take_rows(self._usual, rows), take_rows(self._slot_sum, rows)
        self._recent = deque((take_rows(step, rows) for step in self._recent), self._steps_per_period)

    def _finish_slot(self) -> None:
        if self._slot is not None:
            self._means.learn(self._slot, self._slot_sum / self._slot_steps)
        self._slot_sum, self._slot_steps = np.zeros_like(self._slot_sum), 0

    def _mean(self, slot: int) -> Floats:
        weekend, of_day = divmod(slot, _SLOTS_PER_DAY)
        around = [(of_day + shift) % _SLOTS_PER_DAY for shift in (-1, 0, 1)]
        own, other = (
            self._means.predict([day_type * _SLOTS_PER_DAY + half_hour for half_hour in around])
            for day_type in (weekend, 1 - weekend)
        )
        means: Floats = (np.nan_to_num(np.where(np.isnan(own), other, own)) * _SMOOTHING).sum(axis=1)
        return means


def _quiet_lift(counted: Floats, usual: Floats) -> float:
    ratios = ((counted + 1) / (usual + 1))[usual >= 1]
    return float(np.clip(np.sort(ratios)[len(ratios) // 4], 1, _MOST_QUIET_LIFT)) if len(ratios) else 1.0


def _city_lift(counted: Floats, usual: Floats) -> float:
    """Stops far above their mean are capped, so that a crowd does not explain itself."""
    expected = usual.sum() + _CITY_DAMPING
    rough = usual * (counted.sum() + _CITY_DAMPING) / expected
    return float((np.minimum(counted, rough + spread(rough)).sum() + _CITY_DAMPING) / expected)
