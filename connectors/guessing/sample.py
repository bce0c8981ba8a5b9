"""The first rows of a table, and what sort of value each column holds."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from typing import Any, Literal

from connectors.input_settings import TableSettings
from connectors.rows.cells import CellError, clean_id, is_missing, number
from connectors.rows.names import words_of
from connectors.rows.times import Clock, TimeOfDay, WholeDay
from connectors.tables.block import Table
from state.calendar import DAY_S

Shape = Literal["empty", "moment", "clock", "date", "whole", "fraction", "text"]

_MOST_ROWS, _MOST_CELLS, _MOST_BLOCKS = 10_000, 300_000, 200
_CELLS_TRIED = 200
_CLEAR_SHARE = 0.8
# A number is taken for POSIX time only if all of them lie this close together.
_LONGEST_SPAN_S = 5 * 366 * DAY_S
_CLOCKS = [
    Clock("UTC", TableSettings(date_order=order, dummy_date=day))
    for day in ("", "1899-12-30", "1970-01-01")
    for order in ("day_first", "month_first")
]


def _text(cell: object) -> str:
    try:
        return clean_id(cell)
    except CellError:
        return ""


def _number(cell: object) -> float | None:
    with suppress(CellError):
        return None if isinstance(cell, bool) else number(cell)
    return None


def _time(clock: Clock, cell: object) -> float | None:
    with suppress(CellError):
        return clock.time(cell)
    return None


class Values:
    """One column of the sample."""

    def __init__(self, name: str, cells: Sequence[Any]) -> None:
        self.name = name
        self.words = frozenset(words_of(name))
        self.cells = cells
        filled = [cell for cell in cells if not is_missing(cell)]
        self._tried = filled[:: len(filled) // _CELLS_TRIED + 1]

    @cached_property
    def texts(self) -> list[str]:
        return list(map(_text, self.cells))

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter(filter(None, self.texts))

    @cached_property
    def numbers(self) -> list[float | None]:
        return list(map(_number, self.cells))

    @cached_property
    def _clock(self) -> Clock:
        return max(_CLOCKS, key=lambda clock: sum(_time(clock, cell) is not None for cell in self._tried))

    @cached_property
    def times(self) -> list[float | None]:
        """As if in UTC, which keeps their order. A time of day is in seconds."""
        return [_time(self._clock, cell) for cell in self.cells]

    @cached_property
    def shape(self) -> Shape:
        if not self._tried:
            return "empty"
        enough = _CLEAR_SHARE * len(self._tried)
        numbers = [value for value in map(_number, self._tried) if value is not None]
        clock = self._clock if len(numbers) < enough else _CLOCKS[0]
        times = [at for cell in self._tried if (at := _time(clock, cell)) is not None]
        is_named_id = not self.words.isdisjoint(("id", "no", "number", "code", "card", "trip")) and (
            self.words.isdisjoint(("time", "date", "timestamp", "day"))
        )
        if len(times) >= enough and (
            len(numbers) < enough or (not is_named_id and max(times) - min(times) < _LONGEST_SPAN_S)
        ):
            if 2 * sum(isinstance(at, TimeOfDay) for at in times) > len(times):
                return "clock"
            return "date" if all(isinstance(at, WholeDay) or at % DAY_S == 0 for at in times) else "moment"
        if len(numbers) >= enough:
            return "whole" if all(value.is_integer() for value in numbers) else "fraction"
        return "text"

    @property
    def is_id(self) -> bool:
        return self.shape in ("whole", "text", "empty")

    @property
    def is_number(self) -> bool:
        return self.shape in ("whole", "fraction", "empty")

    @cached_property
    def range(self) -> tuple[float, float]:
        """Of its numbers, without the odd ones at either end."""
        known = sorted(value for value in self.numbers if value is not None) or [0.0]
        return known[len(known) // 20], known[-1 - len(known) // 20]

    @property
    def variety(self) -> float:
        """Distinct values for each filled cell."""
        return len(self.counts) / max(self.counts.total(), 1)

    def share_in(self, known: Any) -> float:
        return sum(text in known for text in self.counts) / max(len(self.counts), 1)


def read_sample(table: Table) -> list[Values]:
    names = [name for name in dict.fromkeys(table.names) if name]
    cells: dict[str, list[Any]] = {name: [] for name in names}
    wanted = min(_MOST_ROWS, _MOST_CELLS // max(len(names), 1))
    for block in islice(table.blocks(every_column=True), _MOST_BLOCKS):
        for name in names:
            is_there = name in block.names
            cells[name] += (
                block.column(block.names.index(name)) if is_there else [None] * len(block.positions)
            )
        if not names or len(cells[names[0]]) >= wanted:
            break
    return [Values(name, column[:wanted]) for name, column in cells.items()]
