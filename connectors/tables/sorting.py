"""A stable sort by event time, in bounded memory."""

import hashlib
import heapq
import marshal
import secrets
import tempfile
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import islice
from typing import IO, Any

from state.errors import RidecastError
from state.events import Row

# About 100 MB of taps.
ROWS_IN_MEMORY = 250_000
_PAGE_ROWS = 512


def _time(row: Row) -> Any:
    return row[0][0]


class _Spill:
    """Sorted runs in one nameless temporary file.

    Pages are enciphered with a key that is never stored, because `replay` sorts unhashed card ids.
    """

    def __init__(self, file: IO[bytes], sample: Row) -> None:
        self._file = file
        self._event_type: Any = type(sample[0])
        self._source = sample[1]
        self._key = secrets.token_bytes(32)
        self._runs: list[list[tuple[int, int]]] = []
        self._end = 0

    def _cipher(self, data: bytes, offset: int) -> bytes:
        stream = hashlib.shake_128(self._key + offset.to_bytes(8)).digest(len(data))
        return (int.from_bytes(data) ^ int.from_bytes(stream)).to_bytes(len(data))

    def add_run(self, rows: list[Row]) -> None:
        pages = []
        for start in range(0, len(rows), _PAGE_ROWS):
            page = marshal.dumps([(tuple(row[0]), row[2]) for row in rows[start : start + _PAGE_ROWS]])
            self._file.write(self._cipher(page, self._end))
            pages.append((self._end, len(page)))
            self._end += len(page)
        self._file.flush()
        self._runs.append(pages)

    def _run(self, pages: list[tuple[int, int]]) -> Iterator[Row]:
        for offset, size in pages:
            self._file.seek(offset)
            for fields, position in marshal.loads(self._cipher(self._file.read(size), offset)):
                yield tuple.__new__(self._event_type, fields), self._source, position

    def merged(self) -> Iterator[list[Row]]:
        rows = heapq.merge(*map(self._run, self._runs), key=_time)
        while page := list(islice(rows, _PAGE_ROWS)):
            yield page


class Sorter:
    """Sorts the events of one table. A table that is nearly in order never touches the disk."""

    def __init__(self, name: str, rows_kept: int = ROWS_IN_MEMORY) -> None:
        """`rows_kept` is how many may stay in memory while other inputs are being read."""
        self._name = name
        self._rows_kept = rows_kept
        self._held: list[Row] = []
        self._sort_at = 0
        self._spill: _Spill | None = None
        self.files = ExitStack()

    def add(self, rows: Iterable[Row], floor: float) -> list[Row]:
        """Gives back rows whose turn has come. No row still to be added is earlier than `floor`."""
        held = self._held
        held += rows
        ready: list[Row] = []
        # Waiting for the pile to double keeps the cost of sorting it again in proportion.
        if self._spill is None and len(held) >= self._sort_at:
            held.sort(key=_time)
            cut = bisect_right(held, floor, key=_time)
            ready = held[:cut]
            del held[:cut]
            self._sort_at = 2 * len(held)
        if len(held) >= ROWS_IN_MEMORY or (ready and len(held) > self._rows_kept):
            self._spill_held()
        return ready

    def rest(self) -> Iterator[list[Row]]:
        if self._held and (self._spill or len(self._held) > self._rows_kept):
            self._spill_held()
        if self._spill:
            yield from self._spill.merged()
        self._held.sort(key=_time)
        for start in range(0, len(self._held), _PAGE_ROWS):
            yield self._held[start : start + _PAGE_ROWS]

    def _spill_held(self) -> None:
        self._held.sort(key=_time)
        try:
            if self._spill is None:
                file = self.files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                self._spill = _Spill(file, self._held[0])
            self._spill.add_run(self._held)
        except OSError as error:
            raise RidecastError(
                f"{self._name}: cannot be sorted in the temporary folder: {error.strerror}. "
                "Set TMPDIR to a folder with more room."
            ) from error
        self._held.clear()
