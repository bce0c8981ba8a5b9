"""What is usual on each link or at each stop, by time of day and kind of day."""

from typing import Any

import numpy as np

from state.arrays import Array
from state.calendar import DAY_S, HOUR_S, Calendar
from state.compiling import compiled_part
from state.learning.seasonal_mean import SeasonalMean
from state.stored import stored

_PERIOD_S = 1_800
_PERIODS = DAY_S // _PERIOD_S
# How much a weekday, a Saturday and a Sunday say of each other.
_KINSHIP = np.array([[1, 0.01, 0.005], [0.01, 1, 0.1], [0.005, 0.1, 1]])
_CELLS = len(_KINSHIP) * _PERIODS


def _kernels() -> Array:
    """For each cell, the weight of every cell in a sharp mean, a broad one, and a plain hourly mean."""
    periods = np.arange(_PERIODS)
    hours_apart = np.abs(periods - periods[:, None]) * _PERIOD_S / HOUR_S
    hours_apart = np.minimum(hours_apart, 24 - hours_apart)
    sharp = np.exp(-hours_apart / 0.35) + 0.03 * np.exp(-hours_apart / 2) + 1e-3
    broad = np.exp(-hours_apart / 0.8) + 0.01
    hours, is_weekend = periods * _PERIOD_S // HOUR_S, np.array([0, 1, 1])
    hourly = np.kron(is_weekend == is_weekend[:, None], hours == hours[:, None]) + 1e-5
    return np.stack((np.kron(_KINSHIP, sharp), np.kron(_KINSHIP, broad), hourly), axis=1).astype(np.float32)


_KERNELS = _kernels()
SHARP, BROAD, HOURLY = range(3)


def kind_of_day(calendar: Calendar, day: int) -> int:
    """0 for a weekday, 1 for Saturday and 2 for Sunday."""
    return max(calendar.weekday(day) - 4, 0)


def cells_of(calendar: Calendar, start: float, seconds_later: Array) -> Array:
    """The cells of moments around `start`, all on its kind of day."""
    day, second = calendar.local(start)
    cells: Array = cell_of(seconds_later + second, kind_of_day(calendar, day)).astype(np.intp)
    return cells


@compiled_part
def cell_of(second: Any, kind: int) -> Any:
    """Of a time of day, or of an array of them, on a kind of day."""
    return second // _PERIOD_S % _PERIODS + kind * _PERIODS


def kernels_of(cells: Array) -> Array:
    """The weights that `smoothed_totals` takes."""
    return _KERNELS.take(cells, 0)


@stored("vehicles.profile")
class Profile(SeasonalMean):
    """Fading means in half-hour cells, read through a kernel.

    A cell with many cases speaks for itself. An empty one borrows from the hours around it, and then
    from other kinds of day.

    Parameters
    ----------
    quantities
        How many values a case has.
    cases_kept
        A cell remembers about this many cases.

    Examples
    --------
    >>> profile = Profile(quantities=1)
    >>> profile.reset(0)
    >>> profile.learn_many(np.array([0, 0]), np.array([16, 16]), np.array([[80.0], [100.0]]))
    >>> means, cases = profile.smoothed_means(np.array([0]), np.array([17]))
    >>> round(float(means[SHARP, 0, 0]))
    90
    """

    def __init__(self, quantities: int, cases_kept: int = 50) -> None:
        super().__init__(_CELLS, alpha=1 / (cases_kept + 1), quantities=quantities)

    def smoothed_means(self, rows: Array, cells: Array) -> tuple[Array, Array]:
        """Means and the cases behind them, by kernel, quantity and row. A mean of no cases is 0."""
        sums, cases = self.smoothed_totals(rows, kernels_of(cells))
        return (sums / (cases + 1e-20)).transpose(1, 2, 0), cases.transpose(1, 2, 0)
