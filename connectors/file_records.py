"""Reading output files back, also while a run writes them."""

import math
import re
import time
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from pathlib import Path

from connectors.file_writer import topic_file
from state.errors import RidecastError

_POLL_S = 0.2
_LINES_A_TURN = 2_000
_ISSUED_AT = re.compile(rb'\n\{"v":\d+,"id":"[^"]*","issued_at":(\d+\.?\d*),')
_PROBE_BYTES = 2**18
_USUAL_LINE = 1_000
_LONGEST_LINE = 16 * 2**20

# A topic's name, where the line was found, and the line.
Line = tuple[str, str, bytes]


class _Follower:
    def __init__(self, path: Path, last_bytes: int | None) -> None:
        self.path, self._offset, self._last_line = path, 0, b""
        if last_bytes is not None and path.exists() and (skip := path.stat().st_size - last_bytes) > 0:
            with path.open("rb") as file:
                file.seek(skip - 1)
                self._offset = skip - 1 + len(file.readline(_LONGEST_LINE))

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
                line = file.readline(_LONGEST_LINE)
                if not line.endswith(b"\n") and len(line) < _LONGEST_LINE:
                    break
                lines.append((self._offset, line))
                self._offset, self._last_line = self._offset + len(line), line
        return lines


def file_lines(
    folder: Path, names: Iterable[str], *, follow: bool, recent: int | None = None
) -> Iterator[Line | None]:
    """Lines in each file's order, from its start or from roughly its `recent` last records.

    When following, None says that all that is there has been read.
    """
    last_bytes = None if recent is None else recent * _USUAL_LINE
    try:
        followers = {name: _Follower(topic_file(folder, name), last_bytes) for name in names}
        while True:
            idle = True
            for name, follower in followers.items():
                for offset, line in follower.more():
                    idle = False
                    yield name, f"{follower.path} byte {offset}", line
            if idle:
                if not follow:
                    return
                yield None
                time.sleep(_POLL_S)
    except OSError as error:
        raise RidecastError(f"{error.filename or folder}: cannot read: {error.strerror}") from None


def lines_since(folder: Path, name: str, moment: float) -> Iterator[Line]:
    """The lines from just before `moment` on. A file is in order of issue, so bisection finds them."""
    path = topic_file(folder, name)
    if not path.exists():
        return
    with path.open("rb") as file:

        def issued_after(offset: int) -> float:
            file.seek(offset)
            found = _ISSUED_AT.search(file.read(_PROBE_BYTES))
            return float(found[1]) if found else math.inf

        offset = bisect_left(range(path.stat().st_size), moment, key=issued_after)
    follower = _Follower(path, path.stat().st_size - offset)
    while lines := follower.more():
        yield from ((name, f"{path} byte {at}", line) for at, line in lines)
