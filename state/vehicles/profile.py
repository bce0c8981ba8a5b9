"""What is usual on each link or at each stop, by time of day and kind of day."""

import numpy as np

from state.arrays import Array, or_zero, sums_by, with_blank_row
from state.calendar import DAY_S, HOUR_S, Calendar
from state.stored import stored

_PERIOD_S = 1_800
_PERIODS = DAY_S // _PERIOD_S
# How much a weekday, a Saturday and a Sunday say of each other.
_KINSHIP = np.array([[1, 0.01, 0.005], [0.01, 1, 0.1], [0.005, 0.1, 1]])
_CELLS = len(_KINSHIP) * _PERIODS
# A cell remembers about this many cases.
_CASES_KEPT = 50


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


def cells_of(calendar: Calendar, start: float, seconds_later: Array) -> Array:
    """The cells of moments around `start`, all on its kind of day."""
    day, second = calendar.local(start)
    kind = max(calendar.weekday(day) - 4, 0)
    cells: Array = ((seconds_later + second) // _PERIOD_S).astype(np.intp) % _PERIODS + kind * _PERIODS
    return cells


@stored("vehicles.profile")
class Profile:
    """Fading means in half-hour cells, read through a kernel.

    A cell with many cases speaks for itself. An empty one borrows from the hours around it, and then
    from other kinds of day.

    >>> profile = Profile(quantities=1)
    >>> profile.reset(0)
    >>> profile.learn_many(np.array([0, 0]), np.array([16, 16]), np.array([[80.0], [100.0]]))
    >>> means, cases = profile.predict_many(np.array([0]), np.array([17]))
    >>> round(float(means[SHARP, 0, 0]))
    90
    """

    def __init__(self, quantities: int) -> None:
        self._quantities = quantities
        # Row, cell, then each quantity's sum and each one's weight.
        self._sums = np.zeros((0, _CELLS, 2 * quantities), np.float32)

    def reset(self, row: int) -> None:
        self._sums = with_blank_row(self._sums, row)

    def learn_many(self, rows: Array, cells: Array, values: Array) -> None:
        """`values` has a row for each case and a column for each quantity. NaN is unknown."""
        places, fresh = sums_by(rows * _CELLS + cells, np.concatenate((or_zero(values), values == values), 1))
        fade = 1 / (1 + fresh[:, self._quantities :] / _CASES_KEPT)
        table = self._sums.reshape(-1, 2 * self._quantities)
        table[places] = table.take(places, 0) * np.concatenate((fade, fade), 1) + fresh

    def predict_many(self, rows: Array, cells: Array) -> tuple[Array, Array]:
        """Means and the cases behind them, by kernel, quantity and row. A mean of no cases is 0."""
        sums = (_KERNELS.take(cells, 0) @ self._sums.take(rows, 0)).transpose(1, 2, 0)
        cases = sums[:, self._quantities :]
        return sums[:, : self._quantities] / (cases + 1e-20), cases
