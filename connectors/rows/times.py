"""One cell into one POSIX time."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from connectors.input_settings import TableSettings
from connectors.rows import dates
from connectors.rows.cells import CellError, Memo, is_missing, number
from connectors.rows.iso_times import iso_seconds
from state.arrays import Array
from state.calendar import DAY_S, HOUR_S, Calendar
from state.errors import RidecastError

EARLIEST_S = datetime(dates.FIRST_YEAR, 1, 1, tzinfo=UTC).timestamp()
LATEST_S = datetime(dates.LAST_YEAR + 1, 1, 1, tzinfo=UTC).timestamp()
_EPOCH = datetime(1970, 1, 1)
_QUARTER_S = 900  # clocks change only on a quarter hour
_LONGEST_SERVICE_DAY_S = 72 * HOUR_S
_STRPTIME_DEFAULT_YEAR = 1900
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?P<mark>[:.h]?)(?P<minute>\d\d)((?P=mark)(?P<second>\d\d([.,]\d+)?))?"
    r" *((?P<half>[ap])\.?m\.?)?"
    r" *(?P<utc>Z|UTC|GMT)? *((?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_NO_ZONE = "is a local time with no zone; give the city's with --timezone, such as Europe/Zurich"
_USUAL_DUMMY_DATE = datetime(1900, 1, 1)
_DUMMY_WITH_ZONE = (
    "is on a dummy date but states a zone; give its pattern in input.time_format, with the zone as plain "
    "text, and any zone but the city's in input.local_timezone"
)
DATE_ONLY = "is a date with no time of day; map [date, time of day] in input.columns"
_NOT_A_TIME = "is not a time; use RFC 3339 or POSIX seconds, or describe it in input.time_format"


class TimeOfDay(float):
    """Seconds on the clock, still in need of a date. 28:10 is allowed."""


class WholeDay(float):
    """The start of a date that came with no time of day. Only a count can have such a time."""


class Repeated(float):
    """The first of the two moments at which the clock showed this time, on the night it went back."""

    later: float


def _seconds_on_clock(clock: re.Match[str]) -> float:
    hour, minute = int(clock["hour"]), int(clock["minute"])
    second = float((clock["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or (clock["half"] and hour > 12):
        raise CellError("is not a time of day")
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] in "pP" else 0)
    return hour * HOUR_S + minute * 60 + second


def _time_of_day(seconds: float) -> TimeOfDay:
    if not 0 <= seconds < _LONGEST_SERVICE_DAY_S:
        raise CellError("is not a time of day")
    return TimeOfDay(seconds)


def _stated_date(text: str) -> datetime | None:
    try:
        return datetime.combine(date.fromisoformat(text), time()) if text else None
    except ValueError:
        raise RidecastError(f"input.dummy_date: {text!r} is not a date such as 1900-01-01.") from None


def _plausible(at: float) -> float:
    if not EARLIEST_S <= at < LATEST_S:
        raise CellError(dates.OUT_OF_RANGE)
    return at


class Clock:
    """Reads the times and dates of one input.

    >>> clock = Clock("Asia/Seoul", TableSettings())
    >>> clock.time("2018-07-01 09:00"), clock.time("1 Jul 2018 12:00 AM UTC"), clock.time(1530403200000)
    (1530403200.0, 1530403200.0, 1530403200.0)
    """

    def __init__(self, city_timezone: str, settings: TableSettings) -> None:
        name = settings.local_timezone or city_timezone
        try:
            self._calendar = Calendar(name) if name else None
        except (KeyError, ValueError, OSError):
            raise RidecastError(
                f"{name!r} is not a time zone. Use an IANA name, such as Asia/Seoul."
            ) from None
        self._order = settings.date_order
        self._format = settings.time_format
        self._dummy_date = _stated_date(settings.dummy_date)
        self._offsets = Memo(self._offsets_in_quarter)

    def time(self, cell: object) -> float | None:
        """POSIX seconds; or a `TimeOfDay` or `Repeated`, which the rest of the row must settle."""
        if isinstance(cell, str):
            if len(cell) > 15 and cell[4] == "-" and cell[13] == ":" and "%" not in self._format:
                try:
                    moment = datetime.fromisoformat(cell)
                except ValueError:
                    pass
                else:
                    return self._posix(moment)
            return None if is_missing(cell) else self._from_text(dates.tidy(cell))
        if is_missing(cell):
            return None
        if isinstance(cell, int | float):
            return self._from_number(cell)
        if isinstance(cell, datetime):
            return self._posix(cell)
        if isinstance(cell, date):
            return self._on_date(cell, "")
        if isinstance(cell, time):
            return self._from_text(cell.isoformat())
        if isinstance(cell, timedelta):
            return _time_of_day(cell.total_seconds())
        raise CellError(_NOT_A_TIME)

    def iso_column(self, cells: Sequence[Any]) -> list[float] | None:
        seconds = self.iso_array(cells)
        return None if seconds is None else seconds.tolist()

    def iso_array(self, cells: Sequence[Any]) -> Array | None:
        """What `time` gives for each cell, if all are in ISO 8601 and none leaves anything open."""
        found = None if self._format or self._dummy_date else iso_seconds(cells)
        if found is None or not EARLIEST_S <= found.seconds.min() <= found.seconds.max() < LATEST_S:
            return None
        seconds = found.seconds
        if found.is_local:
            if self._calendar is None:
                return None
            quarters, places = np.unique(seconds // _QUARTER_S, return_inverse=True)
            before, after = np.array([self._offsets[quarter] for quarter in quarters.tolist()]).T
            if (before > after).any():
                return None
            seconds = seconds - before[places]
        return seconds

    def day(self, cell: object) -> str | None:
        """YYYY-MM-DD."""
        if is_missing(cell):
            return None
        if isinstance(cell, date):
            return dates.in_range(cell).isoformat()[:10]
        text = dates.tidy(str(cell)) if isinstance(cell, str | int | float) else ""
        if found := dates.split_date(re.sub(r"^(\d{8})[.,]0+$", r"\1", text), self._order):
            return dates.in_range(found[0]).isoformat()
        try:
            value = number(text) or 0.0
            if value < dates.SPREADSHEET_DAYS[1]:
                return dates.from_spreadsheet(value).date().isoformat()
            at = self._from_posix(value)
        except CellError:
            raise CellError("is not a date; write it as YYYY-MM-DD") from None
        is_local = self._calendar and at % DAY_S
        return datetime.fromtimestamp(at, self._zone() if is_local else UTC).date().isoformat()

    def on_service_date(self, day: str, seconds: float) -> float:
        """As GTFS counts: from noon minus 12 hours."""
        if self._calendar is None:
            raise CellError(_NO_ZONE)
        return self._calendar.service_origin(day) + seconds

    def on_calendar_date(self, day: str, seconds: float) -> float:
        return self._posix(datetime.fromisoformat(day) + timedelta(seconds=seconds))

    def _zone(self) -> ZoneInfo:
        if self._calendar is None:
            raise CellError(_NO_ZONE)
        return self._calendar.zone

    def _offsets_in_quarter(self, quarter: float) -> tuple[float, float]:
        wall = _EPOCH + timedelta(seconds=quarter * _QUARTER_S)
        first, second = (self._zone().utcoffset(wall.replace(fold=fold)) or timedelta() for fold in (0, 1))
        return first.total_seconds(), second.total_seconds()

    def _posix(self, moment: datetime) -> float:
        if moment.year < dates.FIRST_YEAR or self._dummy_date:
            since_s = self._since_dummy_date_s(moment)
            if since_s is not None:
                return TimeOfDay(since_s)
        if moment.tzinfo:
            return _plausible(moment.timestamp())
        wall = _plausible((moment - _EPOCH).total_seconds())
        before, after = self._offsets[wall // _QUARTER_S]
        # A time that the clocks skipped comes from a device still on the old offset.
        if before <= after:
            return float(wall - before)
        repeated = Repeated(wall - before)
        repeated.later = wall - after
        return repeated

    def _since_dummy_date_s(self, moment: datetime) -> float | None:
        since_s = (moment.replace(tzinfo=None) - (self._dummy_date or _USUAL_DUMMY_DATE)).total_seconds()
        # Unless the table is known to have a dummy date, its very start is a database's "no time".
        if 0 <= since_s < _LONGEST_SERVICE_DAY_S and (since_s or self._dummy_date):
            if moment.tzinfo:
                raise CellError(_DUMMY_WITH_ZONE)
            return since_s
        if moment.year < dates.FIRST_YEAR:
            raise CellError(dates.OUT_OF_RANGE)
        return None

    def _from_text(self, text: str) -> float:
        if "%" in self._format and (stated := self._from_pattern(text)) is not None:
            return stated
        if found := dates.split_date(text, self._order):
            return self._on_date(found[0], found[1].lstrip("Tt_,: "))
        clock = _CLOCK.fullmatch(text)
        if clock and clock["mark"] in (":", "h") and not (clock["utc"] or clock["sign"]):
            return _time_of_day(_seconds_on_clock(clock))
        try:
            value = number(text) or 0.0
        except CellError:
            raise CellError(_NOT_A_TIME) from None
        if re.fullmatch(r"\d[.,]\d{1,7}[eE]\+?\d+", text) and value >= EARLIEST_S:
            raise CellError("is a rounded number, so the exact time is lost; export the column as text")
        return self._from_number(value)

    def _from_pattern(self, text: str) -> float | None:
        if text.isdigit() and self._format in ("%H%M", "%H%M%S"):
            text = text.zfill(len(self._format))  # a number has lost its leading zeros
        try:
            moment = datetime.strptime(text, self._format)
        except (ValueError, re.error):
            return None
        if moment.year == _STRPTIME_DEFAULT_YEAR and not re.search("%[dj]", self._format):
            return self.time(moment.time())
        return self._posix(moment)

    def _on_date(self, day: date, rest: str) -> float:
        if day.year > dates.LAST_YEAR:
            raise CellError(dates.OUT_OF_RANGE)
        if not rest:
            start = self._posix(datetime.combine(day, time()))
            return start if isinstance(start, TimeOfDay) else WholeDay(start)
        clock = _CLOCK.fullmatch(f"{rest}:00" if len(rest) <= 2 and rest.isdecimal() else rest)
        if not clock:
            raise CellError(_NOT_A_TIME)
        moment = datetime.combine(day, time()) + timedelta(seconds=_time_of_day(_seconds_on_clock(clock)))
        if clock["utc"] or clock["sign"]:
            offset = timedelta(hours=int(clock["hours"] or 0), minutes=int(clock["minutes"] or 0))
            if offset >= timedelta(days=1):
                raise CellError(_NOT_A_TIME)
            moment = moment.replace(tzinfo=timezone(-offset if clock["sign"] == "-" else offset))
        return self._posix(moment)

    def _from_number(self, value: float) -> float:
        if not abs(value) < LATEST_S * 1e9:
            raise CellError(dates.OUT_OF_RANGE)
        digits = str(int(value)) if value == int(value) else ""
        if "%" in self._format and (stated := self._from_pattern(digits)) is not None:
            return stated
        if len(digits) in (8, 12, 14) and (found := dates.split_date(digits, "")):
            return self._on_date(*found)
        if value >= EARLIEST_S:
            return self._from_posix(value)
        if self._format == "seconds":
            return _time_of_day(value)
        if self._format == "spreadsheet":
            if value < _LONGEST_SERVICE_DAY_S / DAY_S:
                return _time_of_day(round(value * DAY_S))
            return self._posix(dates.from_spreadsheet(value))
        if 0 < value < 240_000:
            raise CellError(
                "is too small for POSIX time; set input.time_format to seconds, spreadsheet or %H%M%S"
            )
        raise CellError(dates.OUT_OF_RANGE)

    @staticmethod
    def _from_posix(value: float) -> float:
        """Seconds, milliseconds, microseconds or nanoseconds: only one gives a plausible year."""
        for per_second in (1, 1_000, 1_000_000):
            if value < LATEST_S * per_second:
                return _plausible(value / per_second)
        return _plausible(value // 1_000 / 1_000_000)
