"""What the buses ahead have just met on each link."""

import numpy as np

from state import arrays
from state.arrays import Array, with_blank_row
from state.compiled_state import row_type
from state.compiling import compiled_part
from state.stored import stored

# The columns of the table. All but the first are surprises: differences from the usual. The last three are
# in the change of load, and in the boardings, at the link's far end.
_COLUMNS = "last_s", "quick_s", "slow_s", "other_lines_s", "quick_change", "slow_change", "boardings"
LAST, _QUICK, _SLOW, _OTHERS, _QUICK_CHANGE, _SLOW_CHANGE, _BOARDINGS = range(len(_COLUMNS))
# What `sum_ahead` writes for a stop.
RESIDUAL_SUMS = row_type(**dict.fromkeys(_COLUMNS, np.float32))
_MEMORY_S = np.array([np.inf, 1_500, 10_800, 1_500, 1_500, 10_800, 3_600])
_QUICK_SHARE, _MIDDLE_SHARE, _SLOW_SHARE = 0.6, 0.3, 0.15
_FORGOTTEN = 1e-6
# Surprises are summed in whole numbers of these parts, so that the sums are exact.
_PARTS = 64

bounded = compiled_part(arrays.bounded)


@stored("vehicles.recent")
class RecentResiduals:
    """Running means that fade to nothing as time passes. One row a link."""

    def __init__(self) -> None:
        self._table = np.zeros((0, len(_MEMORY_S)))

    @property
    def table(self) -> Array:
        return self._table

    def reset(self, link: int) -> None:
        self._table = with_blank_row(self._table, link)

    def fade(self, seconds: float) -> None:
        self._table *= np.exp(-seconds / _MEMORY_S)
        self._table[np.abs(self._table) < _FORGOTTEN] = 0


@compiled_part
def set_last_s(table: Array, link: int, seconds: float, is_observed: bool) -> None:
    """A time that was not observed only fills a gap."""
    if is_observed or not table[link, LAST]:
        table[link, LAST] = seconds


@compiled_part
def learn_time(table: Array, link: int, surprise_s: float) -> None:
    table[link, _QUICK] += _QUICK_SHARE * (surprise_s - table[link, _QUICK])
    table[link, _SLOW] += _SLOW_SHARE * (surprise_s - table[link, _SLOW])


@compiled_part
def learn_other_line(table: Array, link: int, surprise_s: float) -> None:
    table[link, _OTHERS] += _MIDDLE_SHARE * (surprise_s - table[link, _OTHERS])


@compiled_part
def learn_riders(table: Array, link: int, change: float, boardings: float) -> None:
    table[link, _QUICK_CHANGE] += _QUICK_SHARE * (change - table[link, _QUICK_CHANGE])
    table[link, _SLOW_CHANGE] += _SLOW_SHARE * (change - table[link, _SLOW_CHANGE])
    table[link, _BOARDINGS] += _MIDDLE_SHARE * (boardings - table[link, _BOARDINGS])


@compiled_part
def sum_ahead(table: Array, ahead: Array, sums: Array, first: int) -> None:
    """Write running sums over a course's rows, with the last vehicle's time as a surprise too."""
    for column in range(sums.shape[1]):
        total = 0.0
        for place in range(len(ahead)):
            usual_s = ahead[place].link_s if column == LAST else 0.0
            total += np.rint((table[ahead[place].link, column] - usual_s) * _PARTS)
            sums[first + place, column] = total / _PARTS
