"""The converted columns of one block, and what is wrong with its rows."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

from connectors.rows.cells import CellError, doubtful_mark, is_missing, ungrouped
from connectors.rows.converters import Convert, Converters
from connectors.rows.kinds import COLUMNS, PICKUPS, Kind
from connectors.rows.layout import Layout, card_indexes
from connectors.rows.parts import date_and_clock, joined_date, joined_id
from connectors.rows.repeated_hour import RepeatedHour
from connectors.rows.times import DATE_ONLY, Repeated, TimeOfDay, WholeDay
from connectors.tables.block import Block
from connectors.tables.slabs import CodedCells
from state.calendar import DAY_S
from state.columns.coded import Coded, objects

Times = Sequence[float | None]


def first_given(*columns: Sequence[Any]) -> Sequence[Any]:
    """For each row, the first of the columns that has a value."""
    result = columns[0]
    for column in columns[1:]:
        if not all(result):
            result = [b if a is None or a == "" else a for a, b in zip(result, column, strict=True)]
    return result


def each(function: Callable[[Any], Any], cells: Sequence[Any]) -> Sequence[Any]:
    """The function of each cell, called once for each value where the cells are coded."""
    if isinstance(cells, CodedCells):
        return CodedCells(Coded(cells.coded.codes, objects([*map(function, cells.coded.values.tolist())])))
    return list(map(function, cells))


def _is_grouped(text: str | None) -> bool:
    """1.234 and 1 234 are common as ids, but not with a comma, or with more groups."""
    return bool(text and (len(text) > 7 or "," in text) and ungrouped(text) != text)


class Columns(dict[str, Sequence[Any]]):
    """A column is converted when it is first asked for. A faulty cell gives None and marks its row."""

    def __init__(
        self, kind: Kind, block: Block, layout: Layout, converters: Converters, hour: RepeatedHour
    ) -> None:
        super().__init__()
        self.kind = kind
        self.block = block
        self.layout = layout
        self.converters = converters
        self.size = len(block.positions)
        # Row index -> column name -> what is wrong.
        self.faults: dict[int, dict[str, CellError]] = {}
        # The row index and column name of each cell that no rejection may show.
        self.private: set[tuple[int, str]] = set()
        self._remarks: set[tuple[int, str]] = set()
        self._hour = hour
        self._cells: dict[str, Sequence[Any]] = {}
        self._dates: dict[str, Sequence[Any]] = {}

    def fault(self, index: int, name: str, error: CellError) -> None:
        """Counters and sensors fail often, and the row is good all the same: their cell is just unknown."""
        if COLUMNS[name].type in ("count", "gauge") or name in self.kind.dispensable:
            self.unknown(index, name, str(error).partition(";")[0])
        else:
            self.faults.setdefault(index, {}).setdefault(name, error.with_traceback(None))

    def unknown(self, index: int, name: str, cause: str) -> None:
        self.remark(index, f"{name} read as unknown: it {cause}")

    def remark(self, index: int, text: str) -> None:
        self._remarks.add((index, text))

    def remarks(self) -> Counter[str]:
        """Of the rows that are kept."""
        kept = Counter(text for index, text in self._remarks if index not in self.faults)
        kept.update(dict(self.block.remarks))
        return kept

    def remarks_by_block(self) -> list[Counter[str]]:
        """The same, for each of the blocks that were joined."""
        starts = self.block.starts
        kept = [Counter[str]() for _ in starts]
        kept[0].update(dict(self.block.remarks))
        for index, text in self._remarks:
            if index not in self.faults:
                kept[bisect_right(starts, index) - 1][text] += 1
        return kept

    def cells(self, name: str) -> Sequence[Any]:
        """As the input has them. Of a time whose date has its own columns, the time of day."""
        if name not in self._cells:
            parts = [first_given(*map(self.block.column, part)) for part in self.layout[name].parts]
            cell_type = COLUMNS[name].type
            if len(parts) == 1:
                self._cells[name] = parts[0]
            elif cell_type == "time":
                has_format = bool(self.converters.settings.time_format)
                pairs = [date_and_clock(row, has_format) for row in zip(*parts, strict=True)]
                self._dates[name], self._cells[name] = ([pair[n] for pair in pairs] for n in (0, 1))
            else:
                self._cells[name] = list(map(joined_date if cell_type == "date" else joined_id, *parts))
        return self._cells[name]

    def date_cells(self, name: str) -> Sequence[Any]:
        """Nothing, unless this is a time whose date has its own columns."""
        if name in self.layout:
            self.cells(name)
        return self._dates.get(name, ())

    @cached_property
    def card_cells(self) -> list[Sequence[Any]]:
        """Each column that may hold card ids."""
        return list(map(self.block.column, card_indexes(self.block.names, self.layout)))

    def __missing__(self, name: str) -> Sequence[Any]:
        values: Sequence[Any] | None
        if name not in self.layout or not self.size:
            default = self.converters[name](None)
            is_joined = len(self.block.starts) > 1
            values = CodedCells(Coded.repeated(default, self.size)) if is_joined else [default] * self.size
        else:
            values = self._from_slab(name) or self.converters.whole_column(name, self.cells(name))
            if values is None:
                values = self._converted(name, self.converters[name], self.cells(name))
            if COLUMNS[name].type in ("count", "amount") and not self.converters.exact:
                self._remark_on_counts(name, values)
            elif COLUMNS[name].type == "id":
                self._remark_on_ids(name, values)
        self[name] = values
        return values

    def _from_slab(self, name: str) -> Sequence[Any] | None:
        cut, indexes = self.block.cut, self.layout[name].all_indexes
        if cut is None or len(indexes) > 1:
            return None
        return cut.values(indexes[0], name, partial(self.converters.distinct_values, name))

    def _remark_on_ids(self, name: str, values: Sequence[Any]) -> None:
        remark = f"{name} is kept as written, though its digits are grouped like 1,234"
        for start, stop in pairwise((*self.block.starts, self.size)):
            for index in range(start, stop) if _is_grouped(values[start]) else ():
                if _is_grouped(values[index]):
                    self.remark(index, remark)

    def _remark_on_counts(self, name: str, values: Sequence[Any]) -> None:
        # An empty second count only means one set of doors.
        if None in values and not name.endswith("_2"):
            for index, (cell, value) in enumerate(zip(self.cells(name), values, strict=True)):
                if value is None and is_missing(cell):
                    self.unknown(index, name, "is empty")
        if not self.converters.settings.decimal_mark and max(filter(None, values), default=0) >= 1000:
            for index, (cell, value) in enumerate(zip(self.cells(name), values, strict=True)):
                if value and value >= 1000 and (mark := doubtful_mark(cell)):
                    self.remark(
                        index, f"{name} such as 1{mark}234 read as thousands; input.decimal_mark settles it"
                    )

    def _converted(self, name: str, convert: Convert, cells: Sequence[Any]) -> list[Any]:
        try:
            return list(map(convert, cells))
        except (CellError, TypeError):
            pass
        values = []
        for index, cell in enumerate(cells):
            value = None
            try:
                value = convert(cell)
            except CellError as error:
                self.fault(index, name, error)
            except TypeError:  # the cache cannot look up a list or an object
                self.fault(index, name, CellError("holds a list or an object, not one value"))
            values.append(value)
        return values

    def empty_cells(self, name: str) -> list[bool]:
        return list(map(is_missing, self.cells(name)))

    def require(self, name: str, values: Sequence[Any]) -> None:
        if not all(values):
            for index, value in enumerate(values):
                if value is None or value == "":
                    self.fault(index, name, CellError("is missing"))

    def times(self, name: str, near: Times | None = None, is_after: bool = False) -> Times:
        """POSIX times. `near` has a settled time of each row, which decides what the cell leaves open."""
        values = self[name]
        are_settled = isinstance(values, CodedCells) and values.coded.values.dtype == float
        types = () if are_settled else set(map(type, values))
        if WholeDay in types:
            values = self._whole_days(name, values)
        if TimeOfDay in types:
            values = self._dated(name, values, near)
        if TimeOfDay in types or Repeated in types:
            values = list(values)
            for index, value in enumerate(values):
                if isinstance(value, Repeated):
                    anchor = near[index] if near else None
                    try:
                        values[index] = self._hour.settle(name, values, index, anchor, is_after)
                    except CellError as error:
                        values[index] = None
                        self.fault(index, name, error)
        self._hour.remember(name, values)
        self[name] = values
        return values

    def _whole_days(self, name: str, values: Times) -> list[float | None]:
        dated = list(values)
        for index, value in enumerate(values):
            if isinstance(value, WholeDay):
                if self.kind is PICKUPS and self.converters.settings.count_period_s == DAY_S:
                    dated[index] = float(value)
                else:
                    dated[index] = None
                    remedy = ", or set input.count_period_s to 86400" * (self.kind is PICKUPS)
                    self.fault(index, name, CellError(DATE_ONLY + remedy))
        return dated

    def _dated(self, name: str, values: Times, near: Times | None) -> list[float | None]:
        clock, date_cells = self.converters.clock, self.date_cells(name)
        if date_cells:
            days: Sequence[Any] = self._converted(name, self.converters.calendar_date, date_cells)
        else:
            days = self["service_date"]
        place = clock.on_calendar_date if date_cells else clock.on_service_date
        dated = list(values)
        for index, value in enumerate(values):
            if isinstance(value, TimeOfDay):
                try:
                    if is_missing(days[index]):
                        raise CellError(
                            "is a time of day with no date; map [date, time of day] in input.columns"
                        )
                    at = place(days[index], value)
                    anchor = near[index] if near else None
                    # On at 23:50 and off at 00:10, with one date for both.
                    dated[index] = (
                        place(days[index], value + DAY_S) if anchor and at < anchor - DAY_S / 2 else at
                    )
                except CellError as error:
                    dated[index] = None
                    self.fault(index, name, error)
        return dated
