"""CSV and its relatives. A broken line costs that line only, even when it leaves a quote open."""

import csv
import re
from collections.abc import Collection, Iterator
from functools import cache
from itertools import chain, islice, repeat

from connectors.tables.block import (
    ROWS_SEARCHED,
    Block,
    Cut,
    block_of_rows,
    header_names,
    header_score,
    refuse_late_header,
)
from connectors.tables.limits import MAX_LINES_PER_ROW, MAX_TITLE_ROWS
from connectors.tables.masking import malformed
from connectors.tables.slabs import delimited_slab, in_slabs
from connectors.tables.text import LONG_LINE, LONG_LINE_REASON, Text
from state.errors import RidecastError
from state.events import Rejection

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
# How far the end of a quote is looked for, so that a row past the limit is one rejection.
_LINES_SEARCHED = 1000
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


def _parse(lines: list[str], delimiter: str, strict: bool = True) -> list[list[str]]:
    """Nothing, if the quotes do not pair up."""
    try:
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict))
    except csv.Error:
        return []


def _split(line: str, delimiter: str) -> list[str] | None:
    """The cells of one row, or None if it leaves a quote open."""
    if '"' not in line:
        return line.split(delimiter)
    # The lenient reading allows a space after a closing quote.
    rows = _parse([line], delimiter) or (line.count('"') % 2 == 0 and _parse([line], delimiter, False))
    return rows[0] if rows else None


class DelimitedTable:
    unit = "line"

    def __init__(
        self, text: Text, known: Collection[str], delimiter: str = "", short_rows: bool = False
    ) -> None:
        """With `short_rows`, a row may leave out its empty last cells, as in GTFS."""
        self.name = text.source.name
        self._text = text
        every_line = chain.from_iterable(lines for _, lines in text.lines())
        top = list(islice(every_line, MAX_TITLE_ROWS + 1))
        if top[:1] == [LONG_LINE]:
            raise RidecastError(f"{self.name}, line 1: {LONG_LINE_REASON}.")
        delimiter = delimiter.replace("\\t", "\t")
        if len(delimiter) > 1 or delimiter in ('"', "\n", "\r"):
            raise RidecastError("input.delimiter: must be one character, and not a quote or a line end.")
        hint = _EXCEL_HINT.fullmatch(top[0]) if top else None
        stated = delimiter or (hint[1] if hint and hint[1] != '"' else "")
        candidates = [
            (number, mark, _split(line, mark) or [])
            for number, line in enumerate(top or [""], 1)
            for mark in stated or _DELIMITERS
        ]
        self._header_line, self._delimiter, cells = max(candidates, key=lambda c: header_score(c[2], known))
        later = enumerate(islice(every_line, ROWS_SEARCHED), len(top) + 1)
        rows = ((number, line.split(mark)) for number, line in later for mark in stated or _DELIMITERS)
        refuse_late_header(self.name, cells, rows, known)
        self.names = header_names(self.name, cells)
        self._width = len(self.names)
        # A header may end in separators that the rows lack.
        self._needed = max((index + 1 for index, name in enumerate(self.names) if name), default=0)
        self._fewest = min(self._needed, 2) if short_rows else self._needed

    def describe(self) -> str:
        between = _DELIMITERS.get(self._delimiter, repr(self._delimiter))
        return f"text with {between}, {self._text.describe()}, header on line {self._header_line}"

    def blocks(self, skim: str = "", *, every_column: bool = False) -> Iterator[Block]:
        held: list[str] = []
        end = 1
        for runs in in_slabs(self._text.runs()):
            is_in_body = not held and runs[0].numbers.start > self._header_line
            if is_in_body and (slab := delimited_slab(runs, self._delimiter, self._width)):
                for run in runs:
                    cut = Cut(slab, run.rows_from(runs[0]), range(self._width))
                    yield Block(self.names, run.numbers, cache(cut.cells), cut=cut)
                continue
            for run in runs:
                end = run.numbers.stop
                lines = held + self._text.split(run)[max(0, self._header_line + 1 - run.numbers.start) :]
                block = self._regular_block(lines, end - len(lines), skim)
                held = []
                if block is None:
                    block, held = self._irregular_block(lines, end - len(lines), is_last=False)
                yield block
        if held:
            yield self._irregular_block(held, end - len(held), is_last=True)[0]

    def _regular_block(self, lines: list[str], first: int, skim: str) -> Block | None:
        """The quick way, for lines that each hold one full row."""
        delimiter, width = self._delimiter, self._width
        if width < 2 or not all(map(str.strip, lines, repeat(f'{delimiter} \t"'))):
            return None
        positions = range(first, first + len(lines))
        joined = delimiter.join(lines)
        if '"' in joined:
            rows = _parse(lines, delimiter)
            is_regular = len(rows) == len(lines) and set(map(len, rows)) == {width}
            return block_of_rows(self.names, positions, rows) if is_regular else None
        if set(map(str.count, lines, repeat(delimiter))) != {width - 1}:
            return None
        cells: list[str] = []

        def column(index: int) -> list[str]:
            if not cells:
                if skim and self.names[index] == skim:
                    return [line.split(delimiter, index + 1)[index] for line in lines]
                cells.extend(joined.split(delimiter))
            return cells[index::width]

        return Block(self.names, positions, column)

    def _irregular_block(self, lines: list[str], first: int, is_last: bool) -> tuple[Block, list[str]]:
        """Also gives back the last lines, if they may be the start of a row that goes on."""
        positions: list[int] = []
        rows: list[list[str]] = []
        broken: list[tuple[int, Rejection]] = []
        index = 0
        while index < len(lines):
            line, used = lines[index], 1
            cells = _split(line, self._delimiter)
            if cells is None:
                if not is_last and len(lines) - index < _LINES_SEARCHED:
                    break
                cells, used = self._row_over_lines(lines[index : index + MAX_LINES_PER_ROW])
            if cells is None:
                used = self._lines_of_long_row(lines, index)
                cause = f"the row runs over {used} lines, and the limit is {MAX_LINES_PER_ROW}"
                broken.append(
                    (first + index, malformed(cause if used > 1 else "a quote is never closed", line))
                )
            elif line == LONG_LINE:
                broken.append((first + index, Rejection(LONG_LINE_REASON, "")))
            elif not "".join(cells).strip(" \t\x00\xa0"):
                pass
            elif self._fits(cells):
                positions.append(first + index)
                rows.append(cells + [""] * (self._width - len(cells)))
            else:
                count = f"{len(cells)} cell{'s' * (len(cells) != 1)}"
                reason = f"the row has {count} and the header has {self._needed}"
                broken.append((first + index, malformed(reason, line)))
            index += used
        return block_of_rows(self.names, positions, rows, broken), lines[index:]

    def _fits(self, cells: list[str]) -> bool:
        return len(cells) >= self._fewest and not "".join(cells[self._width :]).strip()

    def _lines_of_long_row(self, lines: list[str], start: int) -> int:
        """1, unless the quote closes past the limit with no line on the way that is a row by itself."""
        for end in range(start + 1, min(start + _LINES_SEARCHED, len(lines))):
            if lines[end].count('"') % 2:
                cells = _split("\n".join(lines[start : end + 1]), self._delimiter)
                is_long = end - start >= MAX_LINES_PER_ROW and cells is not None and self._fits(cells)
                return end + 1 - start if is_long else 1
            if lines[end].count(self._delimiter) >= self._needed - 1:
                break
        return 1

    def _row_over_lines(self, lines: list[str]) -> tuple[list[str] | None, int]:
        """A row with line breaks inside a cell. It never swallows a line that is a row by itself."""
        for used in range(2, len(lines) + 1):
            if all(line.count(self._delimiter) >= self._needed - 1 for line in (lines[0], lines[used - 1])):
                break
            cells = _split("\n".join(lines[:used]), self._delimiter)
            if cells is not None:
                return (cells, used) if self._fits(cells) else (None, 1)
        return None, 1
