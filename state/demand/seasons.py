"""The cycles in which demand repeats."""

from typing import NamedTuple

from state.calendar import DAY_S, Calendar
from state.stored import stored


@stored("demand.slot")
class Slot(NamedTuple):
    """A period's place on the local clock, in three cycles. A holiday has a Sunday's."""

    of_day: int
    # Working days share one set of these, and weekends another.
    of_day_type: int
    of_week: int

    @classmethod
    def at(cls, start: float, period_s: int, calendar: Calendar) -> "Slot":
        day, second = calendar.local(start)
        of_day, per_day = int(second // period_s), DAY_S // period_s
        weekend, weekday = calendar.is_weekend(day), calendar.weekday(day)
        return cls(of_day, weekend * per_day + of_day, weekday * per_day + of_day)
