"""One file of a GTFS feed, held by column.

Each column is a code for each row and a list of the distinct values, so a stop_times.txt of
millions of rows costs four bytes a cell and each distinct time is parsed once.
"""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from connectors.rows import cells
from state.errors import RidecastError

log = logging.getLogger("ridecast")


def number(text: str) -> float:
    """A finite number, with a decimal point or comma, or else NaN."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        try:
            value = math.nan if (tidied := cells.number(text)) is None else tidied
        except cells.CellError:
            return math.nan
    return value if math.isfinite(value) else math.nan


def code(text: str) -> str:
    """A flag, type or date, which pandas saves as 1.0 if its column has an empty cell."""
    return str(int(value)) if not text.isdecimal() and (value := number(text)).is_integer() else text


class Column(NamedTuple):
    codes: NDArray[np.int32]
    values: list[str]


@dataclass
class Table:
    """A column that the file lacks reads as empty text."""

    name: str
    length: int = 0
    columns: dict[str, Column] = field(default_factory=dict)
    # For each cause, the number of rows left out and the first example.
    _skipped: dict[str, tuple[int, str]] = field(default_factory=dict)
    _doubts: list[str] = field(default_factory=list)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def require(self, *columns: str) -> None:
        missing = [column for column in columns if column not in self]
        if missing:
            raise RidecastError(f"{self.name}: has no column {', '.join(missing)}.")

    def texts(self, column: str) -> NDArray[Any]:
        codes, values = self._column(column)
        return np.array(values, dtype=object)[codes]

    def numbers(self, column: str, parse: Callable[[str], float] = number) -> NDArray[np.float64]:
        codes, values = self._column(column)
        return np.array([parse(value) for value in values], dtype=np.float64)[codes]

    def rows(self, *columns: str) -> Iterator[tuple[str, ...]]:
        return zip(*(self.texts(column).tolist() for column in columns), strict=True)

    def groups(self, column: str, order: NDArray[np.float64]) -> Iterator[tuple[str, NDArray[np.intp]]]:
        """Each value of a column with the numbers of its rows, sorted by `order`."""
        codes, values = self._column(column)
        rows = np.lexsort((order, codes))
        for group in np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1):
            if len(group):
                yield values[codes[group[0]]], group

    def skip(self, cause: str, example: str, rows: int = 1) -> None:
        count, first = self._skipped.get(cause, (0, example))
        self._skipped[cause] = (count + rows, first)

    def doubt(self, cause: str, examples: Sequence[str]) -> None:
        """For rows that are kept, with a part that cannot be used."""
        if count := len(examples):
            self._doubts.append(
                f"in {count:,} row{'s' * (count != 1)}, {cause} (first: {examples[0][:60]!r})"
            )

    def omissions(self) -> list[str]:
        return [
            f"{count:,} {'row' if count == 1 else 'rows'} left out because {cause} (first: {example[:60]!r})"
            for cause, (count, example) in self._skipped.items()
        ]

    def warn(self) -> None:
        for omission in (*self.omissions(), *self._doubts):
            log.warning("%s: %s", self.name, omission)

    def _column(self, column: str) -> Column:
        return self.columns.get(column) or Column(np.zeros(self.length, dtype=np.int32), [""])
