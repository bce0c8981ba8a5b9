"""A column whose values repeat, such as ids: a number for each cell, and each value once."""

from collections.abc import Callable, Hashable, Sequence
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from state.arrays import Array


class Coded:
    """Cell n is `values[codes[n]]`. A value may be unused, or be there twice. Never change one.

    >>> stops = Coded.of(["a", "b", "a"])
    >>> stops.codes.tolist(), stops.take(np.array([2, 1])).tolist(), stops.mapped(ord, int).tolist()
    ([0, 1, 0], ['a', 'b'], [97, 98, 97])
    """

    __slots__ = ("_mapped", "codes", "values")

    def __init__(self, codes: Array, values: Array, mapped: dict[Any, Array] | None = None) -> None:
        self.codes, self.values = codes, values
        # Shared by all columns that are taken from this one.
        self._mapped = {} if mapped is None else mapped

    @classmethod
    def of(cls, cells: Sequence[Hashable]) -> "Coded":
        numbers = dict(zip(dict.fromkeys(cells), count()))
        return cls(np.fromiter(map(numbers.__getitem__, cells), np.int32, len(cells)), objects([*numbers]))

    @classmethod
    def repeated(cls, value: object, size: int) -> "Coded":
        return cls(np.zeros(size, np.int32), objects([value]))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | Array) -> "Coded":
        return Coded(self.codes[rows], self.values, self._mapped)

    def __reduce__(self) -> tuple[Any, ...]:
        used = self.trimmed()
        return _unpickled, (used.codes.astype(np.int32).tobytes(), used.values.tolist())

    def take(self, rows: Array) -> "Coded":
        return Coded(self.codes.take(rows), self.values, self._mapped)

    def tolist(self) -> list[Any]:
        cells: list[Any] = self.values.take(self.codes).tolist()
        return cells

    def trimmed(self) -> "Coded":
        """Without the values that no cell has."""
        is_used = np.zeros(len(self.values), bool)
        is_used[self.codes] = True
        if is_used.all():
            return self
        return Coded((is_used.cumsum(dtype=np.int32) - 1).take(self.codes), self.values[is_used])

    def mapped(self, function: Callable[[Any], Any], dtype: DTypeLike) -> Array:
        """The function of each cell. It is called once a value, and must always give the same for it."""
        if function not in self._mapped:
            self._mapped[function] = np.fromiter(map(function, self.values.tolist()), dtype, len(self.values))
        return self._mapped[function].take(self.codes)


# An array of numbers, of truths or of Python objects, or a `Coded`.
Column = Array | Coded


def objects(cells: Sequence[Any]) -> Array:
    """An array with one cell for each, also if they are tuples."""
    return np.fromiter(cells, object, len(cells))


def as_array(column: Column, dtype: DTypeLike = object) -> Array:
    if isinstance(column, Coded):
        return column.values.astype(dtype, copy=False).take(column.codes)
    return column.astype(dtype, copy=False)


def as_coded(column: Column) -> Coded:
    return column if isinstance(column, Coded) else Coded.of(column.tolist())


def end_to_end(columns: Sequence[Column]) -> Column:
    """
    >>> end_to_end([Coded.of(["a", "b"]), Coded.of(["b"]), objects(["c"])]).tolist()
    ['a', 'b', 'b', 'c']
    """
    if not isinstance(first := columns[0], Coded):
        return np.concatenate([as_array(column, first.dtype) for column in columns])
    coded = list(map(as_coded, columns))
    if all(column.values is first.values for column in coded):
        return Coded(np.concatenate([column.codes for column in coded]), first.values, first._mapped)
    starts: dict[int, int] = {}
    values, size = [], 0
    for column in coded:
        if starts.setdefault(id(column.values), size) == size:
            values.append(column.values)
            size += len(column.values)
    return Coded(
        np.concatenate([one.codes + starts[id(one.values)] for one in coded]), np.concatenate(values)
    )


def _unpickled(codes: bytes, values: list[Any]) -> Coded:
    return Coded(np.frombuffer(codes, np.int32), objects(values))
