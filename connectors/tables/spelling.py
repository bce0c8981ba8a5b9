"""What a table shows of how it spells dates, times, counts and ids, where one cell alone could not."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from typing import Any

from connectors.input_settings import InputSettings
from connectors.rows import dates
from connectors.rows.cells import CellError, decimal_mark, is_missing, number
from connectors.rows.kinds import COLUMNS, PICKUPS, Kind
from connectors.rows.layout import find_layout
from connectors.rows.parts import date_and_clock
from connectors.rows.transaction_ids import are_made_from_cards
from connectors.tables.block import Block, Table
from state.calendar import DAY_S

_SAMPLE_CELLS = 200
# The dates on which databases and spreadsheets put a time that has none.
_DUMMY_DATES = (date(1899, 12, 30), date(1899, 12, 31), date(1900, 1, 1), date(1970, 1, 1), date(1, 1, 1))
_DUMMY_DAYS = {day + timedelta(days) for day in _DUMMY_DATES for days in range(3)}
# A spreadsheet shows 24:10 as 00:10 on this date, beside plain times of day for the hours before.
_SPREADSHEET_DAY_ONE = date(1900, 1, 1)


def settle_spelling(table: Table, kind: Kind, settings: InputSettings) -> InputSettings:
    """The settings, with those that the user left open filled in."""
    first = next((block for block in table.blocks() if block.positions), None)
    if first is None:
        return settings

    def sample(*types: str) -> list[Any]:
        return [c for column in _cells(first, kind, settings, types) for c in column[:_SAMPLE_CELLS] if c]

    times, layout = sample("time"), find_layout(first.names, settings)
    # Seconds after midnight have the same size, but seldom a long fraction.
    if not settings.time_format and 2 * sum(map(_is_day_number, times)) > len(times):
        settings = replace(settings, time_format="spreadsheet")
    if not settings.date_order and dates.orders_shown(sample("time", "date")):
        settings = replace(settings, date_order=_date_order(table, kind, settings))
    if not settings.dummy_date and any(map(_is_on_dummy_dates, _cells(first, kind, settings, ("time",)))):
        settings = replace(settings, dummy_date=_dummy_date(table, kind, settings))
    counts = (cell for column in _cells(first, kind, settings, ("count", "amount")) for cell in column)
    if not settings.decimal_mark and (mark := decimal_mark(counts)):
        settings = replace(settings, decimal_mark="." if mark == "." else ",")
    if (
        kind is PICKUPS
        and "pickups" in layout
        and not settings.count_period_s
        and _has_dates_only(first, settings)
    ):
        settings = replace(settings, count_period_s=DAY_S)
    ids = [first.column(layout[n].indexes[0]) for n in ("transaction_id", "token_id") if n in layout]
    if "transaction_id" in kind.columns and len(ids) == 2 and are_made_from_cards(*ids):
        settings = replace(settings, transaction_ids="replace")
    return settings


def _cells(
    block: Block, kind: Kind, settings: InputSettings, types: Sequence[str]
) -> Iterator[Sequence[Any]]:
    """The columns of these types, and with dates those that go with times of day."""
    for name, place in find_layout(block.names, settings).items():
        if name in kind.columns and COLUMNS[name].type in types:
            yield from map(block.column, place.all_indexes if "date" in types else place.indexes)


def _is_day_number(cell: object) -> bool:
    try:
        value = number(cell) if isinstance(cell, str | float) and len(str(cell)) > 9 else None
    except CellError:
        return False
    first, last = dates.SPREADSHEET_DAYS
    return bool(value and value % 1 and (0 < value < 1 or first < value < last))


def _date_order(table: Table, kind: Kind, settings: InputSettings) -> Any:
    votes: Counter[str] = Counter()
    for block in table.blocks():
        for column in _cells(block, kind, settings, ("time", "date")):
            starts = {cell[:24].partition(":")[0] for cell in column if isinstance(cell, str)}
            votes.update(dates.orders_shown(starts))
    lead = votes["day_first"] - votes["month_first"]
    return "day_first" if lead > 0 else "month_first" if lead else ""


def _split(cell: object) -> tuple[date, str] | None:
    with suppress(CellError):
        if isinstance(cell, str | date | int) and (found := dates.split_date(dates.tidy(str(cell)), "")):
            return found
    if isinstance(cell, str):  # in either order, or only as 1/2/1900
        with suppress(CellError):
            days = [dates.split_date(dates.tidy(cell), order) for order in ("day_first", "month_first")]
            return min(filter(None, days), default=None)
    return None


def _is_on_dummy_dates(column: Sequence[Any]) -> bool:
    """A few such dates among real ones stand for no time at all."""
    days = [found[0] for found in map(_split, column[:: len(column) // _SAMPLE_CELLS + 1]) if found]
    return 2 * sum(day in _DUMMY_DAYS for day in days) > len(days) or any(isinstance(c, time) for c in column)


def _dummy_date(table: Table, kind: Kind, settings: InputSettings) -> str:
    """Nothing if the odd dates are all at midnight: those stand for no time at all."""
    days: Counter[date | None] = Counter()
    has_plain_times = False
    for block in table.blocks():
        for column in _cells(block, kind, settings, ("time",)):
            cells = [cell for cell in column if isinstance(cell, str | datetime | time)]
            has_plain_times |= any(isinstance(cell, time) for cell in cells)
            # Cells that differ only in their minutes and seconds need one look.
            for text in {str(cell).partition(":")[0] for cell in cells}:
                found = _split(text)
                days[found[0] if found and found[1].strip("T 0") not in ("", "12") else None] += 1
    used = sorted(day for day in days if day and day in _DUMMY_DAYS)
    if not used:
        return ""
    if has_plain_times and used[0] == _SPREADSHEET_DAY_ONE:
        return (used[0] - timedelta(days=1)).isoformat()
    return max(day for day in _DUMMY_DATES if day <= used[0]).isoformat()


def _has_dates_only(block: Block, settings: InputSettings) -> bool:
    place = find_layout(block.names, settings).get("event_timestamp")
    rows = zip(*(block.column(part[0])[:_SAMPLE_CELLS] for part in place.parts), strict=True) if place else ()
    cells = [row[0] if len(row) == 1 else date_and_clock(row, True)[1] for row in rows]
    found = [_split(cell) for cell in cells if not is_missing(cell)]
    return 2 * sum(bool(pair and not pair[1]) for pair in found) > len(found)
