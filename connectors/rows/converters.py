"""For each column, the function from a cell to its value, with the user's mappings applied."""

import math
from collections.abc import Callable, Sequence
from datetime import date
from functools import cached_property, partial
from typing import Any

from connectors.reading import Reading
from connectors.rows import cells
from connectors.rows.cells import CellError, Memo
from connectors.rows.kinds import COLUMNS
from connectors.rows.times import EARLIEST_S, LATEST_S, Clock
from connectors.rows.zoning import Zoning, open_zoning
from connectors.tables.limits import MAX_STOPS_PER_TRIP
from state.arrays import Array
from state.columns.coded import objects
from state.errors import RidecastError

Convert = Callable[[Any], Any]

_STOP_COLUMNS = ("stop_id", "board_stop_id", "alight_stop_id")
_TRIP_COLUMNS = ("trip_id_performed", "trip_id_scheduled")


def _exact_time(cell: object) -> float:
    if not isinstance(cell, int | float) or not 0 <= cell < LATEST_S:
        raise CellError("is not a time in POSIX seconds")
    return float(cell)


def _posix_column(column: Sequence[Any]) -> list[float] | None:
    """The times, if all are plain POSIX seconds or all are milliseconds."""
    try:
        times = list(map(float, column))
    except (ValueError, TypeError, OverflowError):
        return None
    # Text such as 1.71E+09 has been rounded.
    texts = "".join([cell for cell in column if isinstance(cell, str)])
    if math.isnan(sum(times)) or texts.strip("0123456789."):
        return None
    if min(times) >= EARLIEST_S and max(times) < LATEST_S:
        return times
    is_milliseconds = min(times) >= EARLIEST_S * 1000 and max(times) < LATEST_S * 1000
    return [at / 1000 for at in times] if is_milliseconds else None


def _exact_date(cell: object) -> str | None:
    try:
        return date.fromisoformat(cells.exact_id(cell)).isoformat() if cell else None
    except ValueError:
        raise CellError("is not a date as YYYY-MM-DD") from None


def _pickup_count(cell: object, decimal_mark: str) -> float | None:
    """No count means one pick-up, but NaN means a count that was lost."""
    count = cells.amount(cell, COLUMNS["pickups"].bounds[1], decimal_mark)
    if count is None and str(cell).strip():
        raise CellError("is not a number")
    return count


def _each(convert: Convert, cell: object) -> tuple[Any, ...]:
    if not isinstance(cell, list):
        raise CellError("is not a list")
    if len(cell) > MAX_STOPS_PER_TRIP:
        raise CellError(f"has more than {MAX_STOPS_PER_TRIP:,} entries, the limit of stops in a trip")
    return tuple(map(convert, cell))


def _mapped(meanings: dict[str, str], convert: Convert) -> Convert:
    table = {_spelling(word): meaning for word, meaning in meanings.items()}
    return lambda cell: convert(table.get(_spelling(cell), cell))


def _spelling(cell: object) -> str:
    tidied = "" if isinstance(cell, bool) else cells.clean_id(cell)
    return (tidied or str(cell).strip()).casefold()


class Converters(dict[str, Convert]):
    """With `exact`, cells are checked but not tidied or mapped: Ridecast wrote them itself."""

    def __init__(self, reading: Reading, exact: bool = False) -> None:
        super().__init__()
        self.settings = reading.settings
        self.clock = Clock(reading.timezone or reading.network.timezone, reading.settings)
        self._reading = reading
        self.exact = exact
        self._id: Convert = cells.exact_id if exact else cells.clean_id
        self._customised = {*self.settings.values, *self.settings.defaults}
        self.calendar_date = Memo(self.clock.day).__getitem__

    @cached_property
    def zoning(self) -> Zoning:
        return open_zoning(self.settings)

    @cached_property
    def _trip_spellings(self) -> dict[str, str]:
        return cells.network_spellings(self._reading.network.timetable.trips)

    def prepare(self, names: Sequence[str]) -> None:
        """Builds these converters now, so that a fault in the mappings shows before any row is read."""
        for name in names:
            self[name](None)

    def whole_column(self, name: str, column: Sequence[Any]) -> Sequence[Any] | None:
        """A short cut for clean columns in which few cells repeat, where a cache would not help."""
        cell_type = COLUMNS[name].type
        if name in self._customised:
            return None
        if cell_type == "time" and not self.settings.time_format:
            return self.clock.iso_column(column) or _posix_column(column)
        if cell_type == "degrees":
            return cells.plain_numbers(column, *COLUMNS[name].bounds)
        if cell_type in ("serial", "card"):
            if not all(column):
                column = ["" if cell is None else cell for cell in column]
            if cells.are_clean_ids(column):
                hash_card = self._reading.hash_card
                return column if cell_type == "serial" else [hash_card(c) if c else b"" for c in column]
        return None

    def distinct_values(self, name: str, column: Sequence[Any]) -> Array | None:
        """As `faultless_column`. Times that leave nothing open come as an array of numbers."""
        is_time = COLUMNS[name].type == "time" and name not in self._customised
        if is_time and (seconds := self.clock.iso_array(column)) is not None:
            return seconds
        values = self.faultless_column(name, column)
        return objects(values) if values else None

    def faultless_column(self, name: str, column: Sequence[Any]) -> Sequence[Any] | None:
        """The values of distinct cells, or None if any is faulty."""
        if len(column) > 1 and None in column:
            # The one empty cell would spoil a short cut for all the others.
            place = column.index(None)
            others = self.faultless_column(name, [*column[:place], *column[place + 1 :]])
            return others and [*others[:place], self[name](None), *others[place:]]
        try:
            return self.whole_column(name, column) or list(map(self[name], column))
        except CellError:
            return None

    def __missing__(self, name: str) -> Convert:
        column = COLUMNS[name]
        convert, default = self._plain(name), column.default
        if not self.exact:
            if name in self.settings.defaults:
                default = self._stated(convert, self.settings.defaults[name], f"defaults.{name}")
            if meanings := self.settings.values.get(name):
                for meaning in meanings.values():
                    self._stated(convert, meaning, f"values.{name}")
                convert = _mapped(meanings, convert)

        def or_default(cell: object) -> Any:
            value = None if cell is None else convert(cell)
            return default if value is None or value == "" else value

        is_cached = column.type in ("time", "date", "id", "word", "whole", "count", "amount", "gauge")
        self[name] = Memo(or_default).__getitem__ if is_cached else or_default
        return self[name]

    @staticmethod
    def _stated(convert: Convert, value: object, key: str) -> Any:
        try:
            return convert(value)
        except cells.SetAside:
            return None
        except CellError as error:
            raise RidecastError(f"input.{key}: {value!r} {str(error).partition(';')[0]}.") from None

    def _plain(self, name: str) -> Convert:
        column, network = COLUMNS[name], self._reading.network
        if name in _STOP_COLUMNS and network.stops:
            return partial(self._network_id, cells.network_spellings(network.stops))
        if name == "route_id" and network.patterns:
            return partial(self._network_id, cells.network_spellings(p.route_id for p in network.patterns))
        if name in _TRIP_COLUMNS and network.timetable.trips:
            return partial(self._network_id, self._trip_spellings)
        if name == "pickups":
            return partial(_pickup_count, decimal_mark=self.settings.decimal_mark)
        converters: dict[str, Convert] = {
            "time": _exact_time if self.exact else self.clock.time,
            "date": _exact_date if self.exact else self.clock.day,
            "id": self._id,
            "serial": self._id,
            "card": self._card,
            "word": cells.keyword_reader(name, column.words),
            "whole": partial(cells.whole_number, low=column.bounds[0], high=column.bounds[1]),
            "count": partial(
                cells.amount, most=self.settings.max_riders, decimal_mark=self.settings.decimal_mark
            ),
            "degrees": partial(cells.degrees, limit=column.bounds[1]),
            "gauge": partial(cells.gauge, low=column.bounds[0], high=column.bounds[1]),
            "ids": partial(_each, self._id),
            "times": partial(_each, _exact_time),
            "categories": partial(_each, self._category),
        }
        return converters[column.type]

    def _network_id(self, spellings: dict[str, str], cell: object) -> str:
        if isinstance(cell, str) and spellings.get(cell) == cell:
            return cell
        text: str = self._id(cell)
        digits = cells.ungrouped(text)
        return spellings.get(text) or (digits.isdigit() and spellings.get(digits.lstrip("0") or "0")) or text

    def _card(self, cell: object) -> bytes | None:
        card_id = self._id(cell)
        return self._reading.hash_card(card_id) if card_id else None

    def _category(self, entry: object) -> tuple[str, int, int]:
        if isinstance(entry, list) and len(entry) == 3:
            on, off = (cells.whole_number(count, 0, COLUMNS["pickups"].bounds[1]) for count in entry[1:])
            if on is not None and off is not None:
                return self._id(entry[0]), on, off
        raise CellError("is not a list of [category, boardings, alightings]")
