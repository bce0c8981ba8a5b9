"""Values that a table spreads over several columns: an id, a date, or a date and its time of day."""

from collections.abc import Sequence
from typing import Any

from connectors.rows.cells import is_missing
from connectors.rows.dates import full_year

# For each type of cell, how many columns it may be mapped from, and how to say so.
PART_COUNTS = {
    "id": (range(1, 7), "give one name, or up to six whose values are joined"),
    "date": ((1, 3), "give one name, or [year, month, day]"),
    "time": (
        range(1, 7),
        "give one name, or the date (one name, or year, month, day) "
        "and then the time of day (one name, or hour, minute and perhaps second)",
    ),
}
_LAST_HOUR = 47


def _text(cell: object) -> str:
    if is_missing(cell):
        return ""
    text = str(cell).strip()
    return text.removesuffix(".0") if text.removesuffix(".0").isdecimal() else text


def joined_id(*cells: object) -> str:
    """
    >>> joined_id(21039, "4.0"), joined_id(21039, None)
    ('21039_4', '')
    """
    texts = list(map(_text, cells))
    return "_".join(texts) if all(texts) else ""


def joined_date(*cells: object) -> str:
    """
    >>> joined_date(25, "3", 4.0), joined_date("2025", "March", "4")
    ('2025-3-4', '4 March 2025')
    """
    year, month, day = map(_text, cells)
    if not (year and month and day):
        return ""
    if year.isdecimal() and len(year) <= 2:
        year = str(full_year(year.zfill(2)))
    return f"{year}-{month}-{day}" if month.isdecimal() else f"{day} {month} {year}"


def date_and_clock(cells: Sequence[Any], has_format: bool) -> tuple[Any, Any]:
    """With no time of day among the cells, the date comes back in its place.

    >>> date_and_clock(["23/03/2025", 7], False), date_and_clock([2025, 3, 23, 7, 5], False)
    (('23/03/2025', '7:00'), ('2025-3-23', '7:05'))
    """
    first = _text(cells[0])
    if len(cells) >= 3 and (len(cells) > 4 or (first.isdecimal() and len(first) <= 4)):
        day, clock = joined_date(*cells[:3]), cells[3:]
    else:
        day, clock = cells[0], cells[1:]
    if not clock:
        return day, day
    hour, *rest = texts = list(map(_text, clock))
    if rest:
        return day, ":".join([hour, *(text.zfill(2) for text in rest)]) if all(texts) else ""
    is_hour = not has_format and hour.isdecimal() and len(hour) <= 2 and int(hour) <= _LAST_HOUR
    return day, f"{hour}:00" if is_hour else clock[0]
