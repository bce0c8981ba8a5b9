"""Input files as one feed, merged by event time."""

import heapq
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from connectors.progress import Progress
from connectors.reading import Input
from connectors.source import Positions
from connectors.tables.table_input import TableInput
from state.events import Row
from state.ordering.incoming import (
    Strand,
    chained,
    merge_order,
    places_by_stream,
    times_of,
    without_first,
    woven,
)

# A state folder remembers this many files, so that naming one again does not teach it twice.
_REMEMBERED_INPUTS = 10_000
_FINISHED = -1
_ROWS_A_PIECE = 256


def merged_rows(streams: Sequence[Iterator[Row]]) -> Iterator[Row]:
    return streams[0] if len(streams) == 1 else heapq.merge(*streams, key=lambda row: row[0].time)


def _pieces(source: Input) -> Iterator[Sequence[Row]]:
    if isinstance(source, TableInput):
        return source.pieces()
    rows = source.rows()
    return iter(lambda: list(islice(rows, _ROWS_A_PIECE)), [])


class _Merge:
    """Gives the order of `merged_rows`, many rows at a time."""

    def __init__(self, streams: list[Iterator[Sequence[Row]]]) -> None:
        self._streams = streams
        self._pieces: list[Sequence[Row]] = [[] for _ in streams]
        # For each row of a piece, the latest time up to it in its stream.
        self._turns = [np.empty(0)] * len(streams)
        self._firsts, self._lasts = np.full((2, len(streams)), -math.inf)
        self._used_up = list(range(len(streams)))

    def take(self, limit: int, counts: Counter[int]) -> Sequence[Row]:
        """Rows up to the end of some piece, or none at the very end. It counts them by stream."""
        while self._used_up:
            self._refill(self._used_up.pop(0))
        if not self._streams or (until := self._lasts.min()) == math.inf:
            return []
        # What that stream has next may come before the rows of later streams at the same time.
        shortest = int(self._lasts.argmin())
        numbers = np.flatnonzero(self._firsts <= until).tolist()
        turns = [self._turns[number][:limit] for number in numbers]
        turns = [
            some[: some.searchsorted(until, "right" if number <= shortest else "left")]
            for number, some in zip(numbers, turns, strict=True)
        ]
        strands = []
        for index, places in places_by_stream(merge_order(turns)[:limit], [*map(len, turns)]).items():
            number, size = numbers[index], len(places)
            piece = self._pieces[number]
            strands.append(Strand(places, piece[:size]))
            self._pieces[number], self._turns[number] = piece[size:], self._turns[number][size:]
            counts[number] += size
            if size < len(piece):
                self._firsts[number] = self._turns[number][0]
            else:
                self._used_up.append(number)
        return woven(strands)

    def _refill(self, number: int) -> None:
        self._pieces[number] = piece = next(self._streams[number], [])
        turns = np.maximum.accumulate(times_of(piece)) if piece else np.array([math.inf])
        self._turns[number] = turns = np.maximum(turns, self._lasts[number])
        self._firsts[number], self._lasts[number] = turns[0], turns[-1]


class FileFeed:
    name = "files"
    is_live = False

    def __init__(self, inputs: Sequence[Input], progress: Progress, positions: Positions) -> None:
        self._progress = progress
        # Fingerprint -> rows taken
        self._taken: dict[str, int] = dict(positions.get(self.name, {}))
        distinct = {source.fingerprint: source for source in reversed(inputs)}
        self._inputs = [s for key, s in reversed(distinct.items()) if self._taken.get(key) != _FINISHED]
        progress.skipped_inputs = [source.name for source in inputs if source not in self._inputs]
        self._merge = _Merge(
            [without_first(self._taken.setdefault(s.fingerprint, 0), _pieces(s)) for s in self._inputs]
        )

    def read(self, limit: int) -> Sequence[Row] | None:
        pieces, counts = [], Counter[int]()
        while limit and (piece := self._merge.take(limit, counts)):
            pieces.append(piece)
            limit -= len(piece)
        # The merge reads ahead in each input, so rows are counted as they leave it.
        for number, count in counts.items():
            self._taken[self._inputs[number].fingerprint] += count
        self._progress.rows_read = sum(source.rows_read for source in self._inputs)
        shares = [source.progress for source in self._inputs]
        self._progress.share_read = sum(shares) / len(shares) if pieces else 1.0
        if not pieces:
            self._taken.update((source.fingerprint, _FINISHED) for source in self._inputs)
        return chained(pieces) or None

    def position(self) -> dict[str, int]:
        return dict(list(self._taken.items())[-_REMEMBERED_INPUTS:])

    def close(self) -> None:
        """The inputs close their own files."""
