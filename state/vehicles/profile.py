"""What is usual on each link or at each stop, by time of day and kind of day."""

import numpy as np

from state.calendar import DAY_S, HOUR_S, Calendar
from state.vehicles.arrays import Array, with_blank_row

_PERIOD_S = 1_800
_PERIODS = DAY_S // _PERIOD_S
# How much a weekday, a Saturday and a Sunday say of each other.
_KINSHIP = np.array([[1, 0.01, 0.005], [0.01, 1, 0.1], [0.005, 0.1, 1]])
_CELLS = len(_KINSHIP) * _PERIODS
# Each case fades the earlier ones of its cell by this.
_FADE = 0.98


def _kernels() -> Array:
    """For each cell, the weight of every cell in a smooth mean and in a plain hourly mean."""
    periods = np.arange(_PERIODS)
    hours_apart = np.abs(periods - periods[:, None]) * _PERIOD_S / HOUR_S
    hours_apart = np.minimum(hours_apart, 24 - hours_apart)
    nearness = np.exp(-2 * hours_apart / 0.7) + 0.03 * np.exp(-hours_apart / 2) + 1e-3
    smooth = np.kron(_KINSHIP, nearness)
    hours = periods * _PERIOD_S // HOUR_S
    is_weekend = np.array([0, 1, 1])
    hourly = np.kron(is_weekend == is_weekend[:, None], hours == hours[:, None]) + 1e-5
    return np.stack((smooth, hourly), axis=1).astype(np.float32)


_KERNELS = _kernels()


def cells_of(calendar: Calendar, start: float, seconds_later: Array) -> Array:
    """The cells of the moments of a run. It keeps the kind of day on which it started."""
    day, second = calendar.local(start)
    kind = max(calendar.weekday(day) - 4, 0)
    cells: Array = ((seconds_later + second) // _PERIOD_S).astype(np.intp) % _PERIODS + kind * _PERIODS
    return cells


class Profile:
    """Fading means in half-hour cells, read through a kernel (Nadaraya and Watson, 1964).

    A cell with many cases speaks for itself. An empty one borrows from the hours around it, and then
    from other kinds of day.

    >>> profile = Profile(quantities=1)
    >>> profile.reset(0)
    >>> profile.learn_many(np.array([0]), np.array([16]), np.array([[90.0]]))
    >>> means, weights = profile.predict_many(np.array([0]), np.array([17]))
    >>> round(float(means[0, 0, 0]))
    90
    """

    def __init__(self, quantities: int) -> None:
        self._quantities = quantities
        # Row, cell, then each quantity's sum and each one's weight.
        self._sums = np.zeros((0, _CELLS, 2 * quantities), np.float32)

    def reset(self, row: int) -> None:
        self._sums = with_blank_row(self._sums, row)

    def learn_many(self, rows: Array, cells: Array, values: Array) -> None:
        """One case for each of some distinct rows. NaN is unknown."""
        known = values == values
        fresh = np.concatenate((np.where(known, values, 0), known), axis=1)
        fade = np.where(known, _FADE, 1.0)
        self._sums[rows, cells] = self._sums[rows, cells] * np.concatenate((fade, fade), axis=1) + fresh

    def predict_many(self, rows: Array, cells: Array) -> tuple[Array, Array]:
        """Means and the cases behind them, by row, kernel (smooth, hourly) and quantity. 0 with no cases."""
        sums = _KERNELS.take(cells, 0) @ self._sums.take(rows, 0)
        weights = sums[:, :, self._quantities :]
        return sums[:, :, : self._quantities] / (weights + 1e-20), weights
