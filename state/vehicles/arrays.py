"""Tables with one row for each stop or link that a shard has met."""

from collections.abc import Hashable
from itertools import islice, pairwise
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from state.stored import stored

Array = NDArray[Any]
Key = TypeVar("Key", bound=Hashable)

_SPARE_ROWS = 8


def with_blank_row(table: Array, row: int, blank: Any = 0.0) -> Array:
    """The table with `row` set to `blank`, in a longer copy if it was too short."""
    if row >= len(table):
        spare = np.empty((row + _SPARE_ROWS + row // 8 - len(table), *table.shape[1:]), table.dtype)
        spare[:] = blank
        table = np.concatenate((table, spare))
    table[row] = blank
    return table


def sums_by(keys: Array, values: Array) -> tuple[Array, Array]:
    """The distinct keys, and the sum of the rows of `values` for each. There must be some."""
    order = keys.argsort(kind="stable")
    keys = keys.take(order)
    starts = np.flatnonzero(np.concatenate(([True], keys[1:] != keys[:-1])))
    return keys.take(starts), np.add.reduceat(values.take(order, 0), starts)


def rows_by(keys: Array) -> dict[int, Array]:
    """The rising indexes at which each whole number stands. There must be some.

    >>> rows_by(np.array([7, 3, 7]))
    {3: array([1]), 7: array([0, 2])}
    """
    order = keys.argsort(kind="stable")
    keys = keys.take(order)
    edges = [0, *(np.flatnonzero(keys[1:] != keys[:-1]) + 1).tolist(), len(keys)]
    return {int(keys.item(first)): order[first:last] for first, last in pairwise(edges)}


def bounded(value: float, limit: float) -> float:
    """The value held within plus or minus `limit`, and 0 for NaN."""
    if -limit <= value <= limit:
        return value
    return limit if value > 0 else -limit if value < 0 else 0.0


def or_zero(values: Array) -> Array:
    return np.where(values == values, values, 0)


@stored("vehicles.numbering")
class Numbering(Generic[Key]):
    """Row numbers for keys. `trim` frees those of the keys longest unused.

    >>> rows = Numbering()
    >>> rows.add("a"), rows.add("b"), rows.find("a")
    (0, 1, 0)
    >>> rows.trim(1)
    >>> rows.find("b"), rows.add("c")
    (None, 1)
    """

    def __init__(self) -> None:
        self._numbers: dict[Key, int] = {}
        self._free: list[int] = []

    def find(self, key: Key) -> int | None:
        number = self._numbers.pop(key, None)
        if number is not None:
            self._numbers[key] = number
        return number

    def add(self, key: Key) -> int:
        number = self._numbers[key] = self._free.pop() if self._free else len(self._numbers)
        return number

    def trim(self, limit: int) -> None:
        for key in list(islice(self._numbers, max(len(self._numbers) - limit, 0))):
            self._free.append(self._numbers.pop(key))
