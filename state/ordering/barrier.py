"""Restores one order behind a step that ran on many shards."""

from collections.abc import Iterable, Iterator
from operator import attrgetter

from state.ordering.frames import Bundle, Emitted


class Barrier:
    """Gives up each frame once all its parts have come, and frames in turn.

    It needs no snapshot: a frame enters the dataflow within one epoch, so none is half done when an
    epoch closes.
    """

    def __init__(self, parts_a_frame: int) -> None:
        self._expected = parts_a_frame
        # Frame -> how many parts have come, and those that hold anything.
        self._waiting: dict[int, tuple[int, list[Emitted]]] = {}
        self._next = 0

    def complete(self, bundles: Iterable[Bundle]) -> Iterator[list[Emitted]]:
        waiting = self._waiting
        for frame, count, parts in bundles:
            earlier = waiting.get(frame)
            waiting[frame] = (earlier[0] + count, earlier[1] + parts) if earlier else (count, parts)
        while self._next in waiting and waiting[self._next][0] == self._expected:
            parts = waiting.pop(self._next)[1]
            yield sorted(parts, key=attrgetter("origin")) if len(parts) > 1 else parts
            self._next += 1


def by_frame(parts: Iterable[Emitted]) -> dict[int, list[Emitted]]:
    frames: dict[int, list[Emitted]] = {}
    for part in parts:
        frames.setdefault(part.frame, []).append(part)
    return frames
