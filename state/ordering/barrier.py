"""Restores one order behind a step that ran on many shards."""

from collections.abc import Iterable, Iterator
from itertools import chain
from operator import attrgetter, itemgetter
from typing import Any, TypeVar

from state.ordering.frames import Emitted

Ordered = TypeVar("Ordered", bound=tuple[Any, ...])


class Barrier:
    """Gives up each frame once all its parts have come, and frames in turn.

    It needs no snapshot: a frame enters the dataflow within one epoch, so none is half done when an
    epoch closes.
    """

    def __init__(self, parts_a_frame: int) -> None:
        self._expected = parts_a_frame
        self._waiting: dict[int, list[Emitted]] = {}
        self._next = 0

    def complete(self, parts: Iterable[Emitted]) -> Iterator[list[Emitted]]:
        for part in parts:
            self._waiting.setdefault(part.frame, []).append(part)
        while len(self._waiting.get(self._next, ())) == self._expected:
            yield sorted(self._waiting.pop(self._next), key=attrgetter("origin"))
            self._next += 1


def in_order(lists: Iterable[list[Ordered]]) -> list[Ordered]:
    """Merge lists that are each sorted by their first field. An earlier list wins a tie."""
    filled = [entries for entries in lists if entries]
    return filled[0] if len(filled) == 1 else sorted(chain(*filled), key=itemgetter(0))
