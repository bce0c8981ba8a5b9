"""When a card's chain of rides ends."""

from state.calendar import DAY_S, SERVICE_DAY_STARTS_S, Calendar


def service_day_start(calendar: Calendar, at: float) -> float:
    """03:00 on the local clock, when few are on their way.

    >>> service_day_start(Calendar(), DAY_S + 3_600) / 3_600
    3.0
    """
    return calendar.floor(at - SERVICE_DAY_STARTS_S, DAY_S) + SERVICE_DAY_STARTS_S


def service_day_end(calendar: Calendar, at: float) -> float:
    return service_day_start(calendar, at) + DAY_S
