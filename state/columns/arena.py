"""An array that compiled loops fill from its start, as they cannot allocate."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from state.arrays import Array
from state.compiled_state import CompiledState
from state.compiling import compiled, compiled_part
from state.stored import stored

_FEWEST_COMPACTED = 1_024


@stored("columns.arena")
class Arena(CompiledState):
    """`headroom` is the most that a loop takes between two looks at `has_room`.

    >>> arena, starts = Arena(np.int64, headroom=4), np.array([0, 2])
    >>> arena.append(np.array([5, 6, 7]))
    0
    >>> arena.compact([(starts, np.array([0, 1]))])
    >>> arena.filled(), starts[1].item()
    (array([7]), 0)
    """

    cells: Array
    used: int
    headroom: int
    # What the last `compact` left.
    _kept = 0

    def __init__(self, dtype: Any, headroom: int) -> None:
        # Memory that is never written to costs nothing.
        self.cells, self.headroom = np.empty(2 * headroom, dtype), headroom

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"cells": self.filled()}

    def filled(self) -> Array:
        return self.cells[: self.used]

    def drain(self) -> Array:
        """A copy of what it held."""
        filled, self.used = self.filled().copy(), 0
        return filled

    def append(self, cells: Array) -> int:
        """Gives where they start."""
        self.make_room(len(cells))
        start, self.used = self.used, self.used + len(cells)
        self.cells[start : self.used] = cells
        return start

    def make_room(self, more: int = 0) -> None:
        if not self.has_room(more):
            filled, self.cells = self.filled(), self._longer(self.used + more)
            self.cells[: self.used] = filled

    def has_room(self, more: int = 0) -> bool:
        return self.used + more + self.headroom <= len(self.cells)

    @property
    def needs_compacting(self) -> bool:
        """Whether it is full, or has doubled since the last time, so that much of a snapshot may be waste."""
        return not self.has_room() or self.used > 2 * self._kept + _FEWEST_COMPACTED

    def compact(self, blocks: Iterable[tuple[Array, Array]], more: int = 0) -> None:
        """Keep only the blocks with these starts and sizes, and change the starts to match."""
        blocks, size = [(starts, sizes.astype(np.int64)) for starts, sizes in blocks], self.cells.itemsize
        cells, self.used = self._longer(sum(int(sizes.sum()) for _, sizes in blocks) + more), 0
        for starts, sizes in blocks:
            target = cells[self.used :].view(np.uint8)
            _gather(self.cells.view(np.uint8), starts.astype(np.int64) * size, sizes * size, target)
            starts[:], self.used = self.used + sizes.cumsum() - sizes, self.used + sizes.sum()
        self.cells, self._kept = cells, self.used

    def _longer(self, needed: int) -> Array:
        return np.empty((needed * 3 // 2 + 2 * self.headroom, *self.cells.shape[1:]), self.cells.dtype)


@compiled_part
def has_room(arena: Arena) -> bool:
    return arena.used + arena.headroom <= len(arena.cells)


@compiled_part
def next_cell(arena: Arena) -> Any:
    arena.used += 1
    return arena.cells[arena.used - 1]


@compiled
def _gather(source: Array, starts: Array, sizes: Array, target: Array) -> None:
    at = 0
    for block in range(len(starts)):
        piece, place = source[starts[block] :], target[at:]
        for byte in range(sizes[block]):
            place[byte] = piece[byte]
        at += sizes[block]
