"""A column in which each cell is a list, such as the stops ahead."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from state.arrays import Array
from state.columns.coded import Column, end_to_end


class Lists:
    """List n is `cells[edges[n] : edges[n + 1]]`. Together they have all the cells.

    >>> Lists(np.array([0, 2, 2, 3]), np.array([7, 8, 9])).tolist()
    [[7, 8], [], [9]]
    """

    def __init__(self, edges: Array, cells: Column) -> None:
        self.edges, self.cells = edges, cells

    @classmethod
    def of_rows(cls, table: Array) -> "Lists":
        return cls(np.arange(len(table) + 1) * table.shape[1], table.ravel())

    @classmethod
    def joined(cls, parts: Sequence["Lists"]) -> "Lists":
        sizes = np.concatenate([[0], *(np.diff(part.edges) for part in parts)])
        return cls(sizes.cumsum(), end_to_end([part.cells for part in parts]))

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __getitem__(self, rows: slice | Array) -> "Lists":
        starts = self.edges[:-1][rows]
        edges, cells = spans(starts, self.edges[1:][rows] - starts)
        return Lists(edges, self.cells.take(cells))

    def take(self, rows: Array) -> "Lists":
        return self[rows]

    def tolist(self) -> list[list[Any]]:
        cells = self.cells.tolist()
        return [cells[first:last] for first, last in pairwise(self.edges.tolist())]


# A field of many records. In a column of numbers, NaN stands for null.
Field = Column | Lists


def spans(starts: Array, sizes: Array) -> tuple[Array, Array]:
    """The edges of lists of these sizes, and the indexes that fill each from its start.

    >>> [part.tolist() for part in spans(np.array([5, 1]), np.array([2, 1]))]
    [[0, 2, 3], [5, 6, 1]]
    """
    edges = np.zeros(len(sizes) + 1, np.int64)
    sizes.cumsum(out=edges[1:])
    return edges, np.arange(edges[-1]) + (starts - edges[:-1]).repeat(sizes)
