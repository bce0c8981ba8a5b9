"""Which days have enough cases to stand as days."""

from collections.abc import Mapping
from datetime import date
from itertools import accumulate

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


def iso_day(day: object) -> str:
    """Days are compared as text, so each must have the one spelling."""
    if isinstance(day, date | str):
        try:
            return date.fromisoformat(day if isinstance(day, str) else day.isoformat()[:10]).isoformat()
        except ValueError:
            pass
    raise RidecastError(f"{day!r} is not a day such as 2025-05-12")
