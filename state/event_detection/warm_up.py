"""Whether profiles are old enough to tell who is irregular."""

from collections import deque

from state.stored import stored

# Below this share of boardings by cards seen before, "irregular" says more about the profiles than the day.
_LEAST_WITH_HISTORY = 0.5
# The best of several finished days decides, so that a crowd of visitors does not silence its own alert.
_DAYS_JUDGED = 3


@stored("events.maturity")
class WarmUp:
    def __init__(self) -> None:
        self.days = 0  # with taps, before today
        self._today: int | None = None
        self._boardings = self._with_history = 0
        self._shares: deque[float] = deque(maxlen=_DAYS_JUDGED)

    def learn(self, day: int, boardings: int, with_history: int) -> None:
        if self._today not in (None, day):
            self.days += 1
            self._shares.append(self._with_history / max(self._boardings, 1))
            self._boardings = self._with_history = 0
        self._today = day
        self._boardings += boardings
        self._with_history += with_history

    def is_reached(self, warm_up_days: int) -> bool:
        return self.days >= warm_up_days and max(self._shares) >= _LEAST_WITH_HISTORY
