"""Input files as one feed, merged by event time."""

import heapq
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice

from connectors.progress import Progress
from connectors.reading import Input
from connectors.source import Positions
from state.events import Row

# A state folder remembers this many files, so that naming one again does not teach it twice.
_REMEMBERED_INPUTS = 10_000
_FINISHED = -1


def merged_rows(streams: Sequence[Iterator[Row]]) -> Iterator[Row]:
    return streams[0] if len(streams) == 1 else heapq.merge(*streams, key=lambda row: row[0].time)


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
        # The merge reads one row ahead in each input, so rows are counted as they leave it.
        streams = [self._remaining(source) for source in self._inputs]
        self._rows = streams[0] if len(streams) == 1 else heapq.merge(*streams, key=lambda e: e[0][0].time)

    def read(self, limit: int) -> list[Row] | None:
        entries = list(islice(self._rows, limit))
        for _, fingerprint in entries:
            self._taken[fingerprint] += 1
        self._progress.rows_read = sum(source.rows_read for source in self._inputs)
        shares = [source.progress for source in self._inputs]
        self._progress.share_read = sum(shares) / len(shares) if entries else 1.0
        if not entries:
            self._taken.update((source.fingerprint, _FINISHED) for source in self._inputs)
        return [row for row, _ in entries] or None

    def position(self) -> dict[str, int]:
        return dict(list(self._taken.items())[-_REMEMBERED_INPUTS:])

    def close(self) -> None:
        """The inputs close their own files."""

    def _remaining(self, source: Input) -> Iterator[tuple[Row, str]]:
        rows, fingerprint = source.rows(), source.fingerprint
        deque(islice(rows, self._taken.setdefault(fingerprint, 0)), maxlen=0)
        return ((row, fingerprint) for row in rows)
