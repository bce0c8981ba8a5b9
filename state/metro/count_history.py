"""Counts by window for many series, and how they depart from the calendar."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from state.arrays import Ints, or_zero, widened
from state.calendar import HOUR_S
from state.learning.seasonal_mean import SeasonalMean
from state.metro.features import LAGS, LARGEST_DEPARTURE, SPANS_H, Columns, scale_of
from state.metro.windows import Windows
from state.scoring.task import Floats
from state.stored import stored

# The mean is exact for this many days of a kind, and then gives each new day the same share.
_CALENDAR_DAYS = 20
_LATELY_DAYS = 3
_HALF_LIVES_S = np.array([*SPANS_H.values()])[:, None] * HOUR_S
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
    >>> history.usual([30 + 7 * 72]).item(), history.surprises()["last"].item()
    (20.0, 1.0)
    """

    def __init__(self, windows: Windows, size: int = 0) -> None:
        self._windows = windows
        self._calendar = SeasonalMean(2 * windows.per_day, most_cases=_CALENDAR_DAYS, series=size)
        self._lately = SeasonalMean(2 * windows.per_day, most_cases=_LATELY_DAYS, series=size)
        # A ring of the last week, and the window that each of its rows holds.
        self._counts = np.zeros((7 * windows.per_day + 1, size), np.float32)
        self._numbers = np.full(len(self._counts), _EMPTY)
        # Fading sums of counts and of what was usual for them, a row for each half-life.
        self._seen, self._expected = np.zeros((2, len(_HALF_LIVES_S), size))
        # The newest departures from the calendar, oldest first, in units of `scale_of`.
        self._lags = np.zeros((len(LAGS), size))
        self._newest: int | None = None

    def widen(self, size: int) -> None:
        self._calendar.widen(size)
        self._lately.widen(size)
        for name in ("_counts", "_seen", "_expected", "_lags"):
            setattr(self, name, widened(getattr(self, name), size))

    def forget(self, series: Ints) -> None:
        self._calendar.forget(series)
        self._lately.forget(series)
        for table in (self._seen, self._expected, self._lags):
            table[:, series] = 0
        self._counts[:, series] = np.nan

    def add(self, number: int, counts: Floats, weight: float = 1.0) -> None:
        usual = self.usual([number], otherwise=counts)[0]
        gap = number - (number if self._newest is None else self._newest)
        fade = 0.5 ** (gap * self._windows.period_s / _HALF_LIVES_S)
        self._seen = self._seen * fade + counts
        self._expected = self._expected * fade + usual
        self._lags = np.vstack([self._lags[1:] * (gap <= len(LAGS)), (counts - usual) / scale_of(usual)])
        for mean in (self._calendar, self._lately):
            mean.learn(self._windows.slot(number), counts, weight)
        self._newest = number
        self._numbers[number % len(self._numbers)] = number
        self._counts[number % len(self._numbers)] = counts

    def counts(self, numbers: Sequence[int]) -> Floats:
        """A row for each window, NaN where it was not seen."""
        rows = np.array(numbers) % len(self._numbers)
        return np.where((self._numbers[rows] == numbers)[:, None], self._counts[rows], np.nan).astype(float)

    def knows(self, numbers: Sequence[int]) -> NDArray[np.bool_]:
        return ~np.isnan(self._means(self._calendar, numbers))

    def usual(self, numbers: Sequence[int], otherwise: Floats | None = None) -> Floats:
        """Until a window has been seen: `otherwise`, or the other kind of day, or the newest count."""
        means, per_day = self._means(self._calendar, numbers), self._windows.per_day
        if not np.isnan(means).any():
            return means
        if otherwise is None:
            others = self._calendar.predict(
                [(self._windows.slot(n) + per_day) % (2 * per_day) for n in numbers]
            ).T
            otherwise = np.where(np.isnan(others), self._seen[0], others)
        return np.where(np.isnan(means), otherwise, means)

    def lags(self) -> Columns:
        return dict(zip(LAGS, self._lags.clip(-LARGEST_DEPARTURE, LARGEST_DEPARTURE), strict=True))

    def surprises(self) -> Columns:
        """How far above the usual each series has run, as a share: from the last window to two days."""
        return dict(zip(SPANS_H, _surprise(self._seen, self._expected), strict=True))

    def total_surprises(self) -> Columns:
        return dict(zip(SPANS_H, _surprise(self._seen.sum(axis=1), self._expected.sum(axis=1)), strict=True))

    def echoes(self, numbers: Sequence[int]) -> Columns:
        """The surprises in and beside these consecutive windows on earlier days, by (window, series)."""
        around = range(numbers[0] - 1, numbers[-1] + 2)
        like_day = [self._windows.like_day_before(number) for number in around]
        week_ago = [number - 7 * self._windows.per_day for number in around]
        echoes = {}
        for name, windows, counts in (
            ("like_day", like_day, self.counts(like_day)),
            ("week_ago", week_ago, self.counts(week_ago)),
            ("lately", list(around), self._means(self._lately, around)),
        ):
            usual = or_zero(self._means(self._calendar, windows))
            counts = np.where(np.isnan(counts), usual, counts)
            echoes[name] = _surprise(counts[1:-1], usual[1:-1])
            echoes[f"beside_{name}"] = _surprise(counts[:-2] + counts[2:], usual[:-2] + usual[2:])
        return echoes

    def _means(self, mean: SeasonalMean, numbers: Sequence[int]) -> Floats:
        return mean.predict([self._windows.slot(number) for number in numbers]).T


def _surprise(seen: Floats, expected: Floats) -> Floats:
    return np.minimum((seen - expected) / (expected + _QUIET_COUNT), _LARGEST_SURPRISE)
