"""Dates, however they are spelled."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date, datetime, timedelta

from connectors.rows.cells import CellError

FIRST_YEAR, LAST_YEAR = 1990, 2099
OUT_OF_RANGE = f"is not between {FIRST_YEAR} and {LAST_YEAR}"
SPREADSHEET_EPOCH = datetime(1899, 12, 30)
SPREADSHEET_DAYS = (32_874, 73_051)  # the same years, as a spreadsheet numbers their days
AMBIGUOUS_ORDER = "could have the day or the month first; set input.date_order to day_first or month_first"

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-/.年년] ?(\d\d?) ?[-/.月월] ?(\d\d?)(?!\d)[.日일]?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?=$|[T _]|\d{4}$|\d{6}$)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")
_DAY_THEN_NAME = re.compile(
    r"(?P<day>\d\d?)[-/. ]*(?P<month>[A-Za-z]{3,9})[-/., ]*(?P<year>\d{4}|\d\d)(?!\d)"
)
_NAME_THEN_DAY = re.compile(r"(?P<month>[A-Za-z]{3,9})[-. ]+(?P<day>\d\d?)[-, ]+(?P<year>\d{4})(?!\d)")


def full_year(year: str) -> int:
    return int(year) + (0 if len(year) != 2 else 1900 if int(year) >= FIRST_YEAR % 100 else 2000)


def _date(year: str, month: str | int, day: str) -> date:
    try:
        return date(full_year(year), int(month), int(day))
    except ValueError:
        raise CellError("is not a date of the calendar") from None


def in_range(day: date) -> date:
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise CellError(OUT_OF_RANGE)
    return day


def tidy(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip(" \t\n\x00'")


def split_date(text: str, order: str) -> tuple[date, str] | None:
    """The date that the text starts with, and the rest of the text.

    >>> split_date("4 Mar 2024 08:15", ""), split_date("03/04/24", "month_first")
    ((datetime.date(2024, 3, 4), ' 08:15'), (datetime.date(2024, 3, 4), ''))
    """
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    if found := _YEAR_FIRST.match(text) or _COMPACT.match(text):
        return _date(found[1], found[2], found[3]), text[found.end() :]
    if found := _YEAR_LAST.match(text):
        order = order or _order_shown(found)
        if not order and int(found[1]) != int(found[3]):
            raise CellError(AMBIGUOUS_ORDER)
        day, month = (found[1], found[3]) if order == "day_first" else (found[3], found[1])
        return _date(found[4], month, day), text[found.end() :]
    if found := _DAY_THEN_NAME.match(text) or _NAME_THEN_DAY.match(text):
        for number, name in enumerate(_MONTHS, 1):
            if name.startswith(found["month"].lower()):
                return _date(found["year"], number, found["day"]), text[found.end() :]
    return None


def _order_shown(found: re.Match[str]) -> str:
    if int(found[3]) > 12:
        return "month_first"
    # Nobody who writes dates with points puts the month first.
    return "day_first" if int(found[1]) > 12 or found[2] == "." else ""


def orders_shown(cells: Iterable[object]) -> list[str]:
    """For each date with its year last: day_first, month_first, or nothing if it could be either."""
    texts = (_WEEKDAY.sub("", tidy(cell)) for cell in cells if isinstance(cell, str))
    return [_order_shown(found) for found in map(_YEAR_LAST.match, texts) if found]


def from_spreadsheet(days: float) -> datetime:
    """Rounded to the second, since a day number is often saved with few decimals."""
    if not SPREADSHEET_DAYS[0] <= days < SPREADSHEET_DAYS[1]:
        raise CellError(OUT_OF_RANGE)
    return SPREADSHEET_EPOCH + timedelta(seconds=round(days * 86_400))
