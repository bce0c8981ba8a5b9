"""Tables with a row for each stop, link or zone, and sums over groups of rows."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Ints = NDArray[np.int64]
# For each row of a new table, its row in the old one, or NEW_ROW.
Rows = NDArray[np.intp]
NEW_ROW = -1

_SPARE_ROWS = 8


def take_rows(table: Array, rows: Rows, fill: float = 0.0) -> Array:
    """A table with its rows in the new order.

    >>> take_rows(np.array([5.0, 6.0]), np.array([1, NEW_ROW]))
    array([6., 0.])
    """
    taken = table.take(rows, 0) if len(table) else np.empty((len(rows), *table.shape[1:]), table.dtype)
    taken[rows == NEW_ROW] = fill
    return taken


def widened(table: Array, size: int, axis: int = -1) -> Array:
    """The table, with zeros added to bring an axis to at least `size`."""
    if table.shape[axis] >= size:
        return table
    shape = list(table.shape)
    shape[axis] = size - shape[axis]
    return np.concatenate((table, np.zeros(shape, table.dtype)), axis)


def with_blank_row(table: Array, row: int, blank: Any = 0.0) -> Array:
    """The table with `row` set to `blank`, in a longer copy if it was too short."""
    if row >= len(table):
        spare = np.empty((row + _SPARE_ROWS + row // 8 - len(table), *table.shape[1:]), table.dtype)
        spare[:] = blank
        table = np.concatenate((table, spare))
    table[row] = blank
    return table


def totals(groups: Ints, values: Array, size: int = 0) -> NDArray[np.float64]:
    """The sum of the values in each group."""
    return np.bincount(groups, values, size).astype(np.float64, copy=False)


def rows_by(keys: Array) -> dict[int, Array]:
    """The rising indexes at which each whole number stands. There must be some.

    >>> rows_by(np.array([7, 3, 7]))
    {3: array([1]), 7: array([0, 2])}
    """
    order = keys.argsort(kind="stable")
    keys = keys.take(order)
    edges = [0, *(np.flatnonzero(keys[1:] != keys[:-1]) + 1).tolist(), len(keys)]
    return {int(keys.item(first)): order[first:last] for first, last in pairwise(edges)}


def rising_within(values: Array, groups: Array | float) -> Array:
    """The running maximum of whole numbers along the last axis, begun anew where `groups` rises.

    >>> rising_within(np.array([5.0, 3.0, 1.0, 2.0]), np.array([0, 0, 1, 1])).tolist()
    [5.0, 5.0, 1.0, 2.0]
    """
    lift = groups * 2.0**36
    rising: Array = np.maximum.accumulate(values + lift, -1) - lift
    return rising


def bounded(value: float, limit: float) -> float:
    """The value held within plus or minus `limit`, and 0 for NaN."""
    if -limit <= value <= limit:
        return value
    return limit if value > 0 else -limit if value < 0 else 0.0


def or_zero(values: Array) -> Array:
    return np.where(values == values, values, 0)
