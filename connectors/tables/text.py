"""A source as lines of text, whatever its encoding and line ends."""

import codecs
import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from connectors.tables.code_pages import foreign_lines, likely_code_page
from connectors.tables.limits import MAX_LINE_BYTES, MIB
from connectors.tables.sources import Source
from state.errors import RidecastError

# Stands in for a line past the limit, which is never held whole.
LONG_LINE = "\x00line too long\x00"
LONG_LINE_REASON = f"the line is longer than the limit of {MAX_LINE_BYTES // MIB} MiB"
# Looking for the end of a long line is given up here.
_MAX_SKIPPED_BYTES = 16 * MAX_LINE_BYTES
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)

log = logging.getLogger("ridecast.inputs")


def _evident_encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:200]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > min(even, odd) * 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return ""


def _checked(encoding: str) -> str:
    try:
        b"a".decode(encoding, "replace")
    except (LookupError, ValueError):
        raise RidecastError(
            f"input.encoding: {encoding!r} is not an encoding. Try one like cp1252."
        ) from None
    return codecs.lookup(encoding).name


class LineRun(NamedTuple):
    """Whole lines, not yet decoded, with no line end after the last."""

    numbers: range
    data: bytes

    def rows_from(self, first: "LineRun") -> slice:
        return slice(self.numbers.start - first.numbers.start, self.numbers.stop - first.numbers.start)


class Text:
    """Bytes that cannot be decoded become U+FFFD, so they spoil only the cell that they are in."""

    def __init__(self, source: Source, encoding: str = "", timezone: str = "") -> None:
        self.source = source
        self._stated = _evident_encoding(source.head()) or (encoding and _checked(encoding))
        self._timezone = timezone
        self._guessed: str | None = None

    def describe(self) -> str:
        encoding = f"{self._guessed} (assumed)" if self._guessed else (self._stated or "utf-8")
        return ", ".join(filter(None, [encoding, self.source.compression()]))

    def chunks(self) -> Iterator[bytes]:
        """As UTF-8, if the encoding is known."""
        if self._stated in ("", "utf-8"):
            yield from self.source.chunks()
            return
        try:
            for text in codecs.iterdecode(self.source.chunks(), self._stated, "replace"):
                yield text.encode(errors="replace")
        except UnicodeError:
            raise RidecastError(f"{self.source.name}: is not {self._stated}. Check input.encoding.") from None

    def lines(self) -> Iterator[tuple[int, list[str]]]:
        """Runs of lines, each with the number of its first."""
        return ((run.numbers.start, self.split(run)) for run in self.runs())

    def runs(self) -> Iterator[LineRun]:
        first = 1
        for data in self._whole_lines():
            end = first + 1 + int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
            yield LineRun(range(first, end), data)
            first = end

    def split(self, run: LineRun) -> list[str]:
        return self.whole(run).split("\n")

    def whole(self, run: LineRun) -> str:
        # A byte-order mark also turns up in the middle, where files were joined.
        return self.decode(run.data).replace("\ufeff", "")

    def _whole_lines(self) -> Iterator[bytes]:
        rest, rest_bytes, after_return = b"", 0, False
        for chunk in self.chunks():
            if after_return:
                chunk = chunk.removeprefix(b"\n")
            after_return = chunk.endswith(b"\r")
            if b"\r" in chunk:
                chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            first, last = chunk.find(b"\n"), chunk.rfind(b"\n")
            if last < 0:
                rest_bytes += len(chunk)
                rest = rest + chunk if rest_bytes <= MAX_LINE_BYTES else b""
                if rest_bytes > _MAX_SKIPPED_BYTES:
                    raise RidecastError(f"{self.source.name}: {LONG_LINE_REASON}, with no end in sight.")
                continue
            is_long = rest_bytes + first > MAX_LINE_BYTES
            yield LONG_LINE.encode() + chunk[first:last] if is_long else rest + chunk[:last]
            rest = chunk[last + 1 :]
            rest_bytes = len(rest)
        if rest_bytes:
            # Old DOS programs end a file with Ctrl-Z.
            yield LONG_LINE.encode() if rest_bytes > MAX_LINE_BYTES else rest.removesuffix(b"\x1a")

    def decode(self, data: bytes) -> str:
        try:
            return data.decode()
        except UnicodeDecodeError:
            lines = data.split(b"\n")
        foreign = foreign_lines(lines)
        if self._guessed is None:
            self._guessed = "" if self._stated else likely_code_page(foreign, self._timezone)
            if self._guessed:
                log.warning(
                    "%s is not UTF-8, so it is read as %s. If that is wrong, set input.encoding.",
                    self.source.name,
                    self._guessed,
                )
        if not self._guessed:
            return data.decode(errors="replace")
        # In a legacy file a few lines are valid UTF-8 by chance. In a UTF-8 file a few were pasted in.
        if 2 * len(foreign) > sum(not line.isascii() for line in lines):
            return data.decode(self._guessed, "replace")
        pasted = set(foreign)
        return "\n".join(
            line.decode(self._guessed if line in pasted else "utf-8", "replace") for line in lines
        )
