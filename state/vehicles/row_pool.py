"""Tables whose rows are lent out, and whose fields compiled loops read by name."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from state.arrays import Array
from state.compiled_state import CompiledState
from state.stored import stored

_SPARE_ROWS = 8


def floats(names: str) -> dict[str, Any]:
    """Fields for `row_type`."""
    return dict.fromkeys(names.split(), np.float64)


def columns_of_rows(rows: Array, places: Array) -> Array:
    """Some fields of rows that hold only 64-bit floats, each as a contiguous row."""
    return rows.view(np.float64).reshape(-1, rows.itemsize // 8).T[places].copy()


def places_of(row_type: np.dtype[Any], names: Iterable[str]) -> Array:
    fields: Any = row_type.fields
    return np.array([fields[name][1] // 8 for name in names])


@stored("vehicles.row_pool")
class RowPool(CompiledState):
    """A row keeps its number until `keep_only` leaves it out. `take` may put a longer `table` in place.

    >>> pool = RowPool(np.dtype(float))
    >>> pool.take(), pool.take(), pool.take()
    (0, 1, 2)
    >>> pool.keep_only([0, 2])
    >>> pool.take(), pool.take()
    (1, 3)
    """

    table: Array

    def __init__(self, row_type: np.dtype[Any]) -> None:
        self.table = np.zeros(0, row_type)
        # The lowest is lent first, so that the table's end falls free when few rows are needed.
        self._free: list[int] = []

    def take(self) -> int:
        """The row holds whatever was last written to it."""
        if not self._free:
            size = len(self.table)
            self._resize(size + size // 4 + _SPARE_ROWS)
            self._free = list(range(len(self.table) - 1, size - 1, -1))
        return self._free.pop()

    def keep_only(self, rows: Sequence[int] | Array) -> None:
        kept = np.asarray(rows, np.intp)
        if (needed := kept.max(initial=0) + _SPARE_ROWS) < len(self.table) // 2:
            self._resize(needed)
        is_free = np.ones(len(self.table), bool)
        is_free[kept] = False
        self._free = np.flatnonzero(is_free)[::-1].tolist()

    def _resize(self, size: int) -> None:
        before, self.table = self.table[:size], np.zeros(size, self.table.dtype)
        self.table[: len(before)] = before
