"""Counts by window for many series, and how they depart from the calendar."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from state.arrays import Ints, widened
from state.calendar import HOUR_S
from state.metro.cases import LAGS, scale_of
from state.metro.windows import Windows
from state.scoring.task import Floats
from state.stored import stored

# The mean is exact for this many days of a kind, and then gives each new day the same share.
_CALENDAR_DAYS = 20
_LATELY_DAYS = 3
_HALF_LIVES_S = np.array([[0.02], [0.5], [2.0], [8.0], [48.0]]) * HOUR_S
# Added to the usual count, so that three riders instead of one is no surprise.
_QUIET_COUNT = 10.0
_LARGEST_SURPRISE = 4.0
_EMPTY = np.iinfo(np.int64).min


@stored("metro.history")
class CountHistory:
    """The paper's calendar model (equation 4), by weekday and weekend, with a week of counts.

    >>> from state.calendar import Calendar
    >>> history = CountHistory(Windows(Calendar(), 0), 1)
    >>> history.add(30, np.array([10.0]))
    >>> history.add(30 + 72, np.array([30.0]))
    >>> history.usual([30 + 7 * 72]).item(), history.surprises()[0].item()
    (20.0, 1.0)
    """

    def __init__(self, windows: Windows, size: int = 0) -> None:
        self._windows = windows
        self._mean, self._lately, self._days = np.zeros((3, 2 * windows.per_day, size))
        # A ring of the last week, and the window that each of its rows holds.
        self._counts = np.zeros((7 * windows.per_day + 1, size), np.float32)
        self._numbers = np.full(len(self._counts), _EMPTY)
        # Fading sums of counts and of what was usual for them, a row for each half-life.
        self._seen, self._expected = np.zeros((2, len(_HALF_LIVES_S), size))
        # The newest departures from the calendar, oldest first, in units of `scale_of`.
        self.lags = np.zeros((LAGS, size))
        self._newest: int | None = None

    def widen(self, size: int) -> None:
        for name in ("_mean", "_lately", "_days", "_counts", "_seen", "_expected", "lags"):
            setattr(self, name, widened(getattr(self, name), size))

    def forget(self, series: Ints) -> None:
        for table in (self._mean, self._lately, self._days, self._seen, self._expected, self.lags):
            table[:, series] = 0
        self._counts[:, series] = np.nan

    def add(self, number: int, counts: Floats, weight: float = 1.0) -> None:
        slot, known = self._windows.slot(number), self.knows([number])[0]
        usual = np.where(known, self._mean[slot], counts)
        gap = number - (number if self._newest is None else self._newest)
        fade = 0.5 ** (gap * self._windows.period_s / _HALF_LIVES_S)
        self._seen = self._seen * fade + counts
        self._expected = self._expected * fade + usual
        self.lags = np.vstack([self.lags[1:] * (gap <= LAGS), (counts - usual) / scale_of(usual)])
        self._days[slot] = np.minimum(self._days[slot] + weight, _CALENDAR_DAYS)
        self._mean[slot] += (counts - self._mean[slot]) * weight / self._days[slot]
        self._lately[slot] += (
            (counts - self._lately[slot]) * weight / np.minimum(self._days[slot], _LATELY_DAYS)
        )
        self._newest = number
        self._numbers[number % len(self._numbers)] = number
        self._counts[number % len(self._numbers)] = counts

    def counts(self, numbers: Sequence[int]) -> Floats:
        """A row for each window, NaN where it was not seen."""
        rows = np.array(numbers) % len(self._numbers)
        return np.where((self._numbers[rows] == numbers)[:, None], self._counts[rows], np.nan).astype(float)

    def knows(self, numbers: Sequence[int]) -> NDArray[np.bool_]:
        return self._days[[self._windows.slot(number) for number in numbers]] > 0

    def usual(self, numbers: Sequence[int], otherwise: Floats | None = None) -> Floats:
        """Until a window has been seen: `otherwise`, or the other kind of day, or the newest count."""
        slots = np.array([self._windows.slot(number) for number in numbers])
        known = self._days[slots] > 0
        if known.all():
            return np.asarray(self._mean[slots])
        if otherwise is None:
            others = (slots + self._windows.per_day) % len(self._mean)
            otherwise = np.where(self._days[others] > 0, self._mean[others], self._seen[0])
        return np.where(known, self._mean[slots], otherwise)

    def surprises(self) -> Floats:
        """How far above the usual each series has run, as a share: from the last window to two days."""
        return _surprise(self._seen, self._expected)

    def total_surprises(self) -> Floats:
        return _surprise(self._seen.sum(axis=1, keepdims=True), self._expected.sum(axis=1, keepdims=True))

    def echoes(self, numbers: Sequence[int]) -> Floats:
        """The surprises in and beside these consecutive windows: on the last like day, a week ago,
        and over the last few like days. By (feature, window, series)."""
        around = range(numbers[0] - 1, numbers[-1] + 2)
        earlier = [self._windows.like_day_before(number) for number in around]
        earlier += [number - 7 * self._windows.per_day for number in around]
        slots = [self._windows.slot(number) for number in (*earlier, *around)]
        usual, counts = (
            self._mean[slots],
            np.vstack([self.counts(earlier), self._lately[slots[len(earlier) :]]]),
        )
        both = np.stack([np.where(np.isnan(counts), usual, counts), usual]).reshape(
            2, 3, len(around), usual.shape[1]
        )
        within, beside = both[:, :, 1:-1], both[:, :, :-2] + both[:, :, 2:]
        return np.concatenate([_surprise(*within), _surprise(*beside)])


def _surprise(seen: Floats, expected: Floats) -> Floats:
    return np.minimum((seen - expected) / (expected + _QUIET_COUNT), _LARGEST_SURPRISE)
