"""Local days and hours from POSIX times."""

from collections.abc import Callable, Iterable
from datetime import date, datetime, time
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from state.arrays import Array

DAY_S = 86_400
HOUR_S = 3_600
SATURDAY, SUNDAY = 5, 6
# Clocks change only on a quarter hour of UTC, so one offset serves the whole quarter.
_QUARTER_S = 900
_CACHED_QUARTERS = 4_096
_EPOCH_ORDINAL = date(1970, 1, 1).toordinal()
# Before this local hour, a bus with no stated service date is still on yesterday's service.
SERVICE_DAY_STARTS_S = 3 * HOUR_S


class Calendar:
    """The local clock and the holidays of one city. Days are numbered from 1 January 1970.

    >>> zurich = Calendar("Europe/Zurich")
    >>> day, second = zurich.local(1349071200)
    >>> zurich.date_text(day), second / 3600, zurich.weekday(day)
    ('2012-10-01', 8.0, 0)
    """

    def __init__(self, timezone: str = "UTC", holidays: Iterable[date] = ()) -> None:
        self.zone = ZoneInfo(timezone)
        self._holidays = frozenset(day.toordinal() - _EPOCH_ORDINAL for day in holidays)
        self._offsets: dict[float, float] = {}

    def offset_s(self, at: float) -> float:
        quarter = at // _QUARTER_S
        offset = self._offsets.get(quarter)
        if offset is None:
            if len(self._offsets) >= _CACHED_QUARTERS:
                self._offsets.clear()
            shift = datetime.fromtimestamp(at, self.zone).utcoffset()
            offset = self._offsets[quarter] = shift.total_seconds() if shift else 0.0
        return offset

    def local(self, at: float) -> tuple[int, float]:
        """The local day, and the seconds that the wall clock shows."""
        day, second = divmod(at + self.offset_s(at), DAY_S)
        return int(day), second

    def floor(self, at: float, period_s: int) -> float:
        """The start of the period that holds `at`, with periods aligned to the local clock."""
        return at - (at + self.offset_s(at)) % period_s

    def weekday(self, day: int) -> int:
        """Monday is 0. A holiday counts as a Sunday."""
        return SUNDAY if day in self._holidays else (day + 3) % 7

    def is_weekend(self, day: int) -> bool:
        return self.weekday(day) >= SATURDAY

    @staticmethod
    def date_text(day: int) -> str:
        return date.fromordinal(day + _EPOCH_ORDINAL).isoformat()

    def service_date(self, at: float) -> str:
        """The service date to assume when the feed gives none."""
        day, second = self.local(at)
        return self.date_text(day - (second < SERVICE_DAY_STARTS_S))

    def service_origin(self, service_date: str) -> float:
        """The moment from which GTFS times count: noon minus 12 hours, also when the clocks change."""
        return _noon(service_date, self.zone) - 12 * HOUR_S


def by_quarter_hour(function: Callable[[float], float], times: Array) -> Array:
    """For each time, a function that changes only on the quarter hour. There must be some.

    >>> by_quarter_hour(lambda at: at / 60, np.array([5.0, 899.0, 900.0, 7.0])).tolist()
    [0.0, 0.0, 15.0, 0.0]
    """
    quarters = times // _QUARTER_S
    is_first = np.concatenate(([True], quarters[1:] != quarters[:-1]))
    values = np.array([*map(function, (quarters[is_first] * _QUARTER_S).tolist())])
    spread: Array = values[is_first.cumsum() - 1]
    return spread


@lru_cache(maxsize=64)
def _noon(day: str, zone: ZoneInfo) -> float:
    return datetime.combine(date.fromisoformat(day), time(12), zone).timestamp()
