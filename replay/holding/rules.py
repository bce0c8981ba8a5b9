"""The rules that agencies use, and the drivers who follow a rule or do not."""

import math

import numpy as np

from replay.city.buses import Movements
from replay.holding.service import ControlledService

# Apart from the city's own streams.
_COMPLIANCE_STREAM = 100


class Rule:
    """No control. Another rule says when a bus should leave each stop."""

    def leave_at_s(self, call: int, arrival_s: float) -> float:
        return -math.inf

    def on_departure(self, day: Movements, call: int, at_s: float) -> None:
        """Called as the bus arrives, so `at_s` lies ahead and the call's counts may yet grow."""


class KeepToTimetable(Rule):
    def __init__(self, service: ControlledService) -> None:
        self._due_s: list[float] = service.schedule.due_s.tolist()

    def leave_at_s(self, call: int, arrival_s: float) -> float:
        return self._due_s[call]


class MinimumHeadway(Rule):
    """Leave a share of the timetabled headway after the last bus, whose true departure it is told."""

    def __init__(self, service: ControlledService, share: float) -> None:
        self._least_s: list[float] = np.nan_to_num(share * service.headway_s).tolist()
        self._line_stop: list[int] = service.line_stop.tolist()
        self._left_s: dict[int, float] = {}

    def leave_at_s(self, call: int, arrival_s: float) -> float:
        return self._left_s.get(self._line_stop[call], -math.inf) + self._least_s[call]

    def on_departure(self, day: Movements, call: int, at_s: float) -> None:
        place = self._line_stop[call]
        self._left_s[place] = max(at_s, self._left_s.get(place, at_s))


class Drivers:
    """On a share of the trips every hold is obeyed, and on the rest none. They are the same for any rule."""

    def __init__(self, service: ControlledService, rule: Rule, compliance: float, longest_s: float) -> None:
        day, schedule = service.day, service.schedule
        random = np.random.default_rng([day.parameters.seed, _COMPLIANCE_STREAM, day.day])
        complies = random.random(len(schedule.line)) < compliance
        self._obeys: list[bool] = (complies[schedule.trip] & service.is_control_point).tolist()
        self._is_frequent: list[bool] = service.is_frequent.tolist()
        self._rule, self._longest_s = rule, longest_s

    def __call__(self, day: Movements, call: int, ready_s: float) -> float:
        if not self._is_frequent[call]:
            return 0.0
        hold_s = 0.0
        if self._obeys[call]:
            leave_at_s = self._rule.leave_at_s(call, day.arrival_s.item(call))
            hold_s = min(max(leave_at_s - ready_s, 0.0), self._longest_s)
        self._rule.on_departure(day, call, ready_s + hold_s)
        return hold_s
