"""BuScope's eight contexts: four times of day, on weekdays and at weekends."""

from bisect import bisect_right

from state.calendar import HOUR_S, Calendar

CONTEXTS = 8
# The starts of the morning peak, the day, the evening peak and the night.
_STARTS_S = (6 * HOUR_S, 10.5 * HOUR_S, 16 * HOUR_S, 20 * HOUR_S)


def context_at(calendar: Calendar, at: float) -> int:
    """0 to 3 on a weekday, from the morning peak to the night; 4 to 7 at a weekend or on a holiday.

    >>> context_at(Calendar(), 8 * HOUR_S), context_at(Calendar(), 2 * 24 * HOUR_S + 17 * HOUR_S)
    (0, 6)
    """
    day, second = calendar.local(at)
    return (bisect_right(_STARTS_S, second) - 1) % 4 + 4 * calendar.is_weekend(day)
