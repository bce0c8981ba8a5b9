"""The converted columns of one block, and what is wrong with its rows."""

from collections.abc import Sequence
from typing import Any

from connectors.rows.cells import CellError, is_missing
from connectors.rows.converters import Convert, Converters
from connectors.rows.kinds import COLUMNS
from connectors.rows.layout import Layout
from connectors.rows.repeated_hour import RepeatedHour
from connectors.rows.times import Repeated, TimeOfDay
from connectors.tables.block import Block
from state.calendar import DAY_S

Times = Sequence[float | None]


def first_given(*columns: Sequence[Any]) -> Sequence[Any]:
    """For each row, the first of the columns that has a value."""
    result = columns[0]
    for column in columns[1:]:
        if not all(result):
            result = [b if a is None or a == "" else a for a, b in zip(result, column, strict=True)]
    return result


class Columns(dict[str, Sequence[Any]]):
    """A column is converted when it is first asked for. A faulty cell gives None and marks its row."""

    def __init__(self, block: Block, layout: Layout, converters: Converters, hour: RepeatedHour) -> None:
        super().__init__()
        self.block = block
        self.layout = layout
        self.converters = converters
        self.size = len(block.positions)
        # Row index -> column name -> what is wrong.
        self.faults: dict[int, dict[str, CellError]] = {}
        self._hour = hour
        self._raw: dict[tuple[int, ...], Sequence[Any]] = {}

    def fault(self, index: int, name: str, error: CellError) -> None:
        self.faults.setdefault(index, {}).setdefault(name, error.with_traceback(None))

    def raw(self, indexes: tuple[int, ...]) -> Sequence[Any]:
        if indexes not in self._raw:
            self._raw[indexes] = first_given(*map(self.block.column, indexes))
        return self._raw[indexes]

    def __missing__(self, name: str) -> Sequence[Any]:
        values: Sequence[Any] | None
        if name not in self.layout or not self.size:
            values = [self.converters[name](None)] * self.size
        else:
            cells = self.raw(self.layout[name].indexes)
            values = self.converters.whole_column(name, cells)
            if values is None:
                values = self._converted(name, self.converters[name], cells)
        self[name] = values
        return values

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
                if COLUMNS[name].type != "count":
                    self.fault(index, name, CellError("holds a list or an object, not one value"))
            values.append(value)
        return values

    def empty_cells(self, name: str) -> list[bool]:
        return list(map(is_missing, self.raw(self.layout[name].indexes)))

    def require(self, name: str, values: Sequence[Any]) -> None:
        if not all(values):
            for index, value in enumerate(values):
                if value is None or value == "":
                    self.fault(index, name, CellError("is missing"))

    def times(self, name: str, near: Times | None = None, is_after: bool = False) -> Times:
        """POSIX times. `near` has a settled time of each row, which decides what the cell leaves open."""
        values = self[name]
        types = set(map(type, values))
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

    def _dated(self, name: str, values: Times, near: Times | None) -> list[float | None]:
        clock, date_indexes = (
            self.converters.clock,
            self.layout[name].date_indexes if name in self.layout else (),
        )
        if date_indexes:
            days: Sequence[Any] = self._converted(name, self.converters.calendar_date, self.raw(date_indexes))
        else:
            days = self["service_date"]
        place = clock.on_calendar_date if date_indexes else clock.on_service_date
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
