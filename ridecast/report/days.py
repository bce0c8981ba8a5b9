"""Which days have enough cases to stand as days."""

from collections.abc import Mapping
from datetime import date, timedelta
from itertools import accumulate

from state.calendar import HOUR_S, SERVICE_DAY_STARTS_S
from state.errors import RidecastError

# Low enough to keep a quiet Sunday, and high enough to catch the rows that spill past midnight.
_THIN_SHARE = 0.05


def full_days(cases: Mapping[str, int]) -> list[str]:
    """Those with a fair share of a usual day's cases. The usual day is that of the median case.

    >>> full_days({"05-01": 2, "05-02": 900, "05-03": 3})
    ['05-02']
    """
    sizes = sorted(cases.values())
    half = sum(sizes) / 2
    usual = next((size for size, so_far in zip(sizes, accumulate(sizes), strict=True) if so_far >= half), 0)
    return sorted(day for day, size in cases.items() if size and size >= usual * _THIN_SHARE)


def service_day(day: str, hour: int) -> str:
    """
    >>> service_day("2025-03-04", 1), service_day("2025-03-04", 5)
    ('2025-03-03', '2025-03-04')
    """
    return day if hour * HOUR_S >= SERVICE_DAY_STARTS_S else str(date.fromisoformat(day) - timedelta(days=1))


def iso_day(day: object) -> str:
    """Days are compared as text, so each must have the one spelling."""
    if isinstance(day, date | str):
        try:
            return date.fromisoformat(day if isinstance(day, str) else day.isoformat()[:10]).isoformat()
        except ValueError:
            pass
    raise RidecastError(f"{day!r} is not a day such as 2025-05-12")
