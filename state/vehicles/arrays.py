"""Tables with one row for each stop or link that a line has met."""

from collections.abc import Hashable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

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


def bounded(value: float, limit: float) -> float:
    """The value held within plus or minus `limit`, and 0 for NaN."""
    if -limit <= value <= limit:
        return value
    return limit if value > 0 else -limit if value < 0 else 0.0


class Numbering(Generic[Key]):
    """Row numbers for keys. When it is full, a new key takes the number of the one longest unused.

    >>> rows = Numbering(limit=2)
    >>> rows.add("a"), rows.add("b"), rows.find("a"), rows.add("c"), rows.find("b")
    (0, 1, 0, 1, None)
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._numbers: dict[Key, int] = {}

    def __len__(self) -> int:
        return len(self._numbers)

    def find(self, key: Key) -> int | None:
        number = self._numbers.pop(key, None)
        if number is not None:
            self._numbers[key] = number
        return number

    def add(self, key: Key) -> int:
        numbers = self._numbers
        number = numbers.pop(next(iter(numbers))) if len(numbers) >= self._limit else len(numbers)
        numbers[key] = number
        return number
