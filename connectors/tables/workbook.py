"""Excel workbooks (xlsx). Each sheet is a table."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import openpyxl

from connectors.tables.block import (
    BLOCK_ROWS,
    ROWS_SEARCHED,
    Block,
    block_of_rows,
    header_names,
    header_score,
    refuse_late_header,
)
from connectors.tables.limits import MAX_COLUMNS, MAX_TITLE_ROWS
from connectors.tables.sources import Source
from state.errors import RidecastError

_EXCEL_ROWS = 1 << 20
_COLUMNS_SEARCHED = 30


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    with source.seekable() as stream:
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
                book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            yield book
        except RidecastError:
            raise
        except Exception as error:  # openpyxl lets through whatever its parsers raise
            raise RidecastError(
                f"{source.name}: is not a readable xlsx workbook ({type(error).__name__})."
            ) from error


def _value(cell: Any) -> Any:
    """The value as the sheet shows it: a format such as 00000 keeps an id's leading zeros."""
    if type(cell.value) is int and set(cell.number_format or "") == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _rows(sheet: Any, width: int) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # some programs write wrong ones
    for row in islice(sheet.iter_rows(max_col=width), _EXCEL_ROWS):
        yield [_value(cell) for cell in row]


class Sheet:
    unit = "row"

    def __init__(self, source: Source, sheet: Any, known: Collection[str], is_alone: bool) -> None:
        self.name = source.name if is_alone else f"{source.name}[{sheet.title}]"
        self._source = source
        self._title = sheet.title
        top = list(islice(_rows(sheet, MAX_COLUMNS + 1), MAX_TITLE_ROWS + 1)) or [[]]
        self._header_row, cells = max(enumerate(top, 1), key=lambda row: header_score(row[1], known))
        later = islice(enumerate(_rows(sheet, _COLUMNS_SEARCHED), 1), len(top), ROWS_SEARCHED)
        refuse_late_header(self.name, cells, later, known)
        while cells and cells[-1] is None:
            cells.pop()
        self.names = header_names(self.name, cells)

    def describe(self) -> str:
        return f"xlsx, sheet {self._title!r}, header on row {self._header_row}"

    def blocks(self, skim: str = "", *, every_column: bool = False) -> Iterator[Block]:
        with _opened(self._source) as book:
            rows = islice(enumerate(_rows(book[self._title], len(self.names)), 1), self._header_row, None)
            filled = (row for row in rows if any(cell is not None and str(cell).strip() for cell in row[1]))
            while part := dict(islice(filled, BLOCK_ROWS)):
                yield block_of_rows(self.names, list(part), list(part.values()))


def open_sheets(source: Source, known: Collection[str]) -> list[Sheet]:
    with _opened(source) as book:
        return [Sheet(source, sheet, known, len(book.worksheets) == 1) for sheet in book.worksheets]
