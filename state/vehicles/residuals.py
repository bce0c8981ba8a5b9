"""What the buses ahead have just met on each link."""

from typing import Any, NamedTuple

import numpy as np

from state.arrays import Array, with_blank_row
from state.stored import stored


@stored("vehicles.link_residuals")
class LinkResiduals(NamedTuple):
    """The columns of the table. All but the first are surprises: differences from the usual."""

    last_s: Array
    quick_s: Array
    slow_s: Array
    other_lines_s: Array
    # In the change of load, and in the boardings, at the link's far end.
    quick_change: Array
    slow_change: Array
    boardings: Array


_LAST, _QUICK, _SLOW, _OTHERS, _QUICK_CHANGE, _SLOW_CHANGE, _BOARDINGS = range(len(LinkResiduals._fields))
_MEMORY_S = np.array([np.inf, 1_500, 10_800, 1_500, 1_500, 10_800, 3_600])
_QUICK_SHARE, _MIDDLE_SHARE, _SLOW_SHARE = 0.6, 0.3, 0.15
_FORGOTTEN = 1e-6


@stored("vehicles.recent")
class RecentResiduals:
    """Running means that fade to nothing as time passes. One row a link.

    Single cells are changed through a memory view, which is twice as fast as NumPy's indexing.
    """

    def __init__(self) -> None:
        self._table = np.zeros((0, len(_MEMORY_S)))

    def reset(self, link: int) -> None:
        self._table = with_blank_row(self._table, link)

    def fade(self, seconds: float) -> None:
        self._table *= np.exp(-seconds / _MEMORY_S)
        self._table[np.abs(self._table) < _FORGOTTEN] = 0

    def on(self, links: Array) -> Array:
        """A copy of the links' rows."""
        return self._table.take(links, 0)

    def last_s(self, links: Array | int) -> Array:
        """The last vehicle's times, or 0."""
        seconds: Array = self._table[links, _LAST]
        return seconds

    def set_last_s(self, links: Array | int, seconds: Array | float) -> None:
        self._table[links, _LAST] = seconds

    def learn_time(self, link: int, surprise_s: float) -> None:
        cells: Any = self._table.data
        cells[link, _QUICK] += _QUICK_SHARE * (surprise_s - cells[link, _QUICK])
        cells[link, _SLOW] += _SLOW_SHARE * (surprise_s - cells[link, _SLOW])

    def learn_other_line(self, link: int, surprise_s: float) -> None:
        cells: Any = self._table.data
        cells[link, _OTHERS] += _MIDDLE_SHARE * (surprise_s - cells[link, _OTHERS])

    def learn_riders(self, link: int, change: float, boardings: float) -> None:
        cells: Any = self._table.data
        cells[link, _QUICK_CHANGE] += _QUICK_SHARE * (change - cells[link, _QUICK_CHANGE])
        cells[link, _SLOW_CHANGE] += _SLOW_SHARE * (change - cells[link, _SLOW_CHANGE])
        cells[link, _BOARDINGS] += _MIDDLE_SHARE * (boardings - cells[link, _BOARDINGS])
