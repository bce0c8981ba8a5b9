"""Input files as one feed, merged by event time."""

import heapq
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import islice, repeat
from operator import itemgetter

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
        streams = [self._remaining(source) for source in self._inputs]
        self._only = streams[0] if len(streams) == 1 else None
        # The merge reads one row ahead in each input, so rows are counted as they leave it.
        named = (zip(rows, repeat(one.fingerprint)) for rows, one in zip(streams, self._inputs, strict=True))
        self._merged = heapq.merge(*named, key=lambda entry: entry[0][0].time)

    def read(self, limit: int) -> list[Row] | None:
        if self._only:
            rows = list(islice(self._only, limit))
            self._taken[self._inputs[0].fingerprint] += len(rows)
        else:
            entries = list(islice(self._merged, limit))
            rows = list(map(itemgetter(0), entries))
            for fingerprint, count in Counter(map(itemgetter(1), entries)).items():
                self._taken[fingerprint] += count
        self._progress.rows_read = sum(source.rows_read for source in self._inputs)
        shares = [source.progress for source in self._inputs]
        self._progress.share_read = sum(shares) / len(shares) if rows else 1.0
        if not rows:
            self._taken.update((source.fingerprint, _FINISHED) for source in self._inputs)
        return rows or None

    def position(self) -> dict[str, int]:
        return dict(list(self._taken.items())[-_REMEMBERED_INPUTS:])

    def close(self) -> None:
        """The inputs close their own files."""

    def _remaining(self, source: Input) -> Iterator[Row]:
        rows, fingerprint = source.rows(), source.fingerprint
        deque(islice(rows, self._taken.setdefault(fingerprint, 0)), maxlen=0)
        return rows
