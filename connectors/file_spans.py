"""The lines of an output folder that were issued in a span of time.

A file is in order of issue, so bisection finds them, and the cost does not grow with the run.
"""

import math
import os
import re
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

from connectors.days.folders import record_folders
from connectors.file_records import LONGEST_LINE, USUAL_LINE, Line
from connectors.file_writer import topic_file
from connectors.parquet_output.parts import is_parquet_output
from state.calendar import DAY_S
from state.errors import RidecastError

_ISSUED_AT = re.compile(rb'"issued_at": ?(\d+\.?\d*)')
_BLOCK_BYTES = 2**16


def lines_between(
    folder: Path, name: str, after: float, until: float, most_bytes: float = math.inf, holding: bytes = b""
) -> Iterator[Line]:
    """Those issued in (after, until] that hold the text. Of each file, the last `most_bytes` are read."""
    first, last = _date(after - DAY_S), _date(until + DAY_S)
    with _reading(folder):
        if is_parquet_output(folder):
            from connectors.parquet_output.reader import parquet_lines_between

            yield from parquet_lines_between(
                folder, name, (first, last), after, until, most_bytes / USUAL_LINE
            )
        for day in record_folders(folder):
            if (day == folder or first <= day.name <= last) and (path := topic_file(day, name)).exists():
                with path.open("rb") as file:
                    start, end = _offset_after(file, after), _offset_after(file, until)
                    _seek_line(file, int(max(start, end - most_bytes)))
                    place = f"{path} byte "
                    yield from ((name, place + str(at), line) for at, line in _lines(file, end, holding))


def sampled_times(folder: Path, name: str, samples: int) -> list[float]:
    """Times of issue at even steps through a topic's bytes, in order, with each file's first and last."""
    times = []
    with _reading(folder):
        if is_parquet_output(folder):
            from connectors.parquet_output.reader import parquet_times

            times += parquet_times(folder, name, samples)
        paths = [path for day in record_folders(folder) if (path := topic_file(day, name)).exists()]
        step = sum(path.stat().st_size for path in paths) // samples + 1
        for path in paths:
            with path.open("rb") as file:
                size = file.seek(0, os.SEEK_END)
                times += [_issued_from(file, offset) for offset in range(0, size, step)]
                past_the_last = _offset_of_first(file, size, math.nextafter(math.inf, 0))
                times += [_issued_from(file, past_the_last - 1)] if past_the_last else []
    return sorted(time for time in times if 0 < time < math.inf)


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RidecastError(f"{error.filename or folder}: cannot read: {error.strerror}") from None


def _lines(file: BinaryIO, end: int, holding: bytes) -> Iterator[tuple[int, bytes]]:
    """With their offsets. Blocks are searched whole, so a line without the text costs next to nothing."""
    while (offset := file.tell()) < end and (block := file.read(min(_BLOCK_BYTES, end - offset))):
        if not block.endswith(b"\n"):
            block += file.readline(LONGEST_LINE)
        stop = 0
        while stop < len(block) and (found := block.find(holding, stop)) >= 0:
            start, stop = block.rfind(b"\n", 0, found) + 1, block.find(b"\n", found) + 1 or len(block)
            yield offset + start, block[start:stop]


def _date(moment: float) -> str:
    return datetime.fromtimestamp(min(max(moment, 0), 2**36), UTC).date().isoformat()


def _offset_after(file: BinaryIO, moment: float) -> int:
    """Where the first line issued after `moment` starts."""
    return _seek_line(file, _offset_of_first(file, file.seek(0, os.SEEK_END), moment))


def _offset_of_first(file: BinaryIO, size: int, moment: float) -> int:
    return bisect_right(range(size), moment, key=lambda offset: _issued_from(file, offset))


def _seek_line(file: BinaryIO, offset: int) -> int:
    """Goes to the first line that starts at or after `offset`."""
    file.seek(max(offset - 1, 0))
    if offset:
        file.readline(LONGEST_LINE)
    return file.tell()


def _issued_from(file: BinaryIO, offset: int) -> float:
    """Of the next whole record. A line that is still being written lies in the future."""
    _seek_line(file, offset)
    while line := file.readline(LONGEST_LINE):
        if line.endswith(b"\n") and (found := _ISSUED_AT.search(line)):
            return float(found[1])
    return math.inf
