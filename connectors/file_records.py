"""Reading output files back, also while a run writes them."""

import gzip
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from connectors.days.folders import COMPACTED, is_by_day, record_folders
from connectors.file_writer import topic_file
from connectors.parquet_output.parts import is_parquet_output
from state.errors import RidecastError

_POLL_S = 0.2
_LINES_A_TURN = 2_000
USUAL_LINE = 1_000
LONGEST_LINE = 16 * 2**20

# A topic's name, where the line was found, and the line.
Line = tuple[str, str, bytes]


class _Follower:
    def __init__(self, path: Path, last_bytes: int | None) -> None:
        self.path, self._offset, self._last_line = path, 0, b""
        if last_bytes is not None and path.exists() and (skip := path.stat().st_size - last_bytes) > 0:
            with path.open("rb") as file:
                file.seek(skip - 1)
                self._offset = skip - 1 + len(file.readline(LONGEST_LINE))

    def more(self) -> list[tuple[int, bytes]]:
        """The next whole lines, with their byte offsets."""
        if not self.path.exists():
            return []
        lines: list[tuple[int, bytes]] = []
        with self.path.open("rb") as file:
            file.seek(self._offset - len(self._last_line))
            if file.read(len(self._last_line)) != self._last_line:
                # A new or resumed run has rewritten the file. Repeats are dropped by their ids.
                self._offset, self._last_line = file.seek(0), b""
            while len(lines) < _LINES_A_TURN:
                line = file.readline(LONGEST_LINE)
                if not line.endswith(b"\n") and len(line) < LONGEST_LINE:
                    break
                lines.append((self._offset, line))
                self._offset, self._last_line = self._offset + len(line), line
        return lines


class _TopicFollower:
    """Goes from each day's file to the next. A folder that is not kept by day is like one endless day."""

    def __init__(self, name: str, days: list[Path], last_bytes: int | None) -> None:
        self._name, self._wants_all = name, last_bytes is None
        self._day: Path | None = None
        self._file: _Follower | None = None
        if last_bytes is not None:
            for self._day in reversed(days):
                path = topic_file(self._day, name)
                self._file = _Follower(path, last_bytes)
                if (last_bytes := last_bytes - (path.stat().st_size if path.exists() else 0)) <= 0:
                    break

    def more(self, days: list[Path]) -> list[Line]:
        """`days` was listed before this call, so every day but its last is complete."""
        while not (self._file and (lines := self._file.more())):
            later = next((day for day in days if self._day is None or day > self._day), None)
            if later is None:
                return []
            self._day, self._file = later, _Follower(topic_file(later, self._name), None)
            if self._name == "scores" and (compacted := later / COMPACTED).exists():
                self._file = None
                if self._wants_all and (whole := _compacted_lines(compacted)):
                    return whole
        return [(self._name, f"{self._file.path} byte {offset}", line) for offset, line in lines]


def _compacted_lines(path: Path) -> list[Line]:
    try:
        lines = gzip.decompress(path.read_bytes()).splitlines()
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise RidecastError(f"{path}: is damaged; restore or delete it") from None
    return [("scores", f"{path} line {number}", line) for number, line in enumerate(lines, 1)]


def _has_begun(folder: Path) -> bool:
    return is_parquet_output(folder) or is_by_day(folder) or any(folder.glob("*.jsonl*"))


def _follower(folder: Path, name: str, recent: int | None) -> Callable[[], list[Line]]:
    """Each call gives the next lines."""
    if is_parquet_output(folder):
        from connectors.parquet_output.reader import ParquetFollower

        return ParquetFollower(folder, name, recent).more
    follower = _TopicFollower(name, record_folders(folder), None if recent is None else recent * USUAL_LINE)
    return lambda: follower.more(record_folders(folder))


def file_lines(
    folder: Path, names: Iterable[str], *, follow: bool, recent: int | None = None
) -> Iterator[Line | None]:
    """Lines in each topic's order, from its start or from roughly its `recent` last records.

    When following, None says that all that is there has been read.
    """
    try:
        # Its format is not known until its run has begun.
        while follow and not _has_begun(folder):
            # So all that comes is new.
            recent = None
            yield None
            time.sleep(_POLL_S)
        followers = [_follower(folder, name, recent) for name in names]
        while True:
            idle = True
            for more in followers:
                for line in more():
                    idle = False
                    yield line
            if idle:
                if not follow:
                    return
                yield None
                time.sleep(_POLL_S)
    except OSError as error:
        raise RidecastError(f"{error.filename or folder}: cannot read: {error.strerror}") from None
