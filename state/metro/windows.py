"""Numbered windows of time, and their places in the week."""

from state.calendar import DAY_S, HOUR_S, Calendar
from state.stored import stored

WINDOW_S = 1_200
# A forecast covers this many windows. The first starts as it is issued, and is "20 minutes ahead".
WINDOWS_AHEAD = 6
PUBLISHED_STEPS = (0, 3, 5)
HORIZONS_MIN = tuple((step + 1) * WINDOW_S // 60 for step in PUBLISHED_STEPS)
# Friday night's last trains belong to Friday.
_DAY_TURNS_S = 3 * HOUR_S
_CACHED_SLOTS = 2_048


@stored("metro.windows")
class Windows:
    """Windows of equal length, aligned with the local clock as it stood at `first_time`."""

    def __init__(self, calendar: Calendar, first_time: float, period_s: int = WINDOW_S) -> None:
        self.period_s = period_s
        self.per_day = DAY_S // period_s
        self._calendar = calendar
        self._phase_s = calendar.floor(first_time, period_s) % period_s
        self._slots: dict[int, int] = {}

    def __getstate__(self) -> dict[str, object]:
        # A resumed run may list other holidays.
        return vars(self) | {"_slots": {}}

    def number(self, at: float) -> int:
        return int((at - self._phase_s) // self.period_s)

    def start(self, number: int) -> float:
        return number * self.period_s + self._phase_s

    def hour(self, number: int) -> int:
        return self.slot(number) % self.per_day * self.period_s // HOUR_S

    def is_weekend(self, number: int) -> bool:
        return self.slot(number) >= self.per_day

    def slot(self, number: int) -> int:
        """Its place among a weekday's windows, which are followed by those of a weekend day."""
        slot = self._slots.get(number)
        if slot is None:
            if len(self._slots) >= _CACHED_SLOTS:
                self._slots.clear()
            day, second = self._calendar.local(self.start(number))
            weekend = self._calendar.is_weekend(day - (second < _DAY_TURNS_S))
            slot = self._slots[number] = weekend * self.per_day + int(second // self.period_s)
        return slot

    def like_day_before(self, number: int) -> int:
        """The same window on the latest earlier day of the same kind, within a week."""
        weekend, earlier = self.is_weekend(number), number
        for _ in range(7):
            earlier -= self.per_day
            if self.is_weekend(earlier) == weekend:
                break
        return earlier
