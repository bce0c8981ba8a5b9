"""An event-time clock that one wrong device cannot move."""

import math
from collections.abc import Callable
from operator import itemgetter

from state.arrays import Array
from state.calendar import DAY_S
from state.events import Event, Rejection, Row
from state.stored import stored

# This many devices in a row, all ahead of the clock, show that time has really passed.
_AGREEING_DEVICES = 3
# A lone device is believed once it has reported for this long with no other in between ...
_LONE_SPAN_S = 60.0
# ... or, after a long silence, has sent this many events. It also bounds the rows kept waiting.
_LONE_EVENTS = 200
_LONGEST_LONE_JUMP_S = 180 * DAY_S
# A far-off row is rejected when this many later arrivals are still at the old time.
_DISSENTS = 3
_SMALLEST_STEP_S = 1.0
_device = itemgetter(1)


@stored("ordering.clock")
class Clock:
    """Small steps move it at once. A larger one waits until the arrivals after it agree.

    A device that is a few minutes fast is thus merely held until its time comes, and one that is
    hours ahead is rejected. Neither makes the others late.
    """

    def __init__(self, window_s: float, max_jump_s: float) -> None:
        self.time = -math.inf
        # The latest unbroken run of arrivals ahead of the clock, as (time, device).
        self.ahead: list[tuple[float, str]] = []
        # Rows too far ahead to pass on yet, with the arrivals that have contradicted each.
        self.suspects: list[tuple[Row, int]] = []
        self.set_limits(window_s, max_jump_s)

    def set_limits(self, window_s: float, max_jump_s: float) -> None:
        self.step_s = max(window_s, _SMALLEST_STEP_S)
        self._max_jump_s = max(max_jump_s, self.step_s)

    def pass_in_step(
        self,
        times: list[float],
        start: int,
        devices: Callable[[], Array],
        window_s: float,
        released_until: float,
        wall_time: float | None,
    ) -> int:
        """Take arrivals for as long as they are neither late nor suspect. Gives the index of the next one."""
        if self.suspects:
            return start
        time, step_s, max_jump_s, is_led = self.time, self.step_s, self._max_jump_s, bool(self.ahead)
        stop = len(times)
        for index in range(start, stop):
            at = times[index]
            if at == time and not is_led and at >= released_until:
                continue
            if not (time - window_s <= at <= time + max_jump_s and at >= released_until):
                stop = index
                break
            if is_led or at > time + step_s:
                self.time = time
                self._move(at, devices()[index], wall_time)
                time, is_led = self.time, bool(self.ahead)
            elif at > time:
                time = at
        self.time = time
        return stop

    def see(self, event: Event, row: Row, wall_time: float | None = None) -> list[Row]:
        """Take one arrival. Returns the rows that are now settled, as events or as rejections."""
        at = event.time
        if at < self.time - self.step_s:
            return [row]
        if self.suspects:
            self.suspects = [(old, n + (old[0].time - at > self._max_jump_s)) for old, n in self.suspects]
        self.suspects.append((row, 0))
        self._move(at, event.device(), wall_time)
        return self._settle()

    def vouch(self, at: float) -> list[Row]:
        """It is known to be this late. Returns the rows that this settles."""
        self.time = max(self.time, at)
        self.ahead = [entry for entry in self.ahead if entry[0] > self.time]
        return self._settle()

    def is_plausible(self, at: float, wall_time: float | None) -> bool:
        """Whether a source's word that it is this late needs no other to agree."""
        if wall_time is not None and at >= wall_time - self._max_jump_s:
            return at <= wall_time + self.step_s
        return at <= max([self.time, *(ahead for ahead, _ in self.ahead[-1:])]) + self._max_jump_s

    def finish(self) -> list[Row]:
        """No more will arrive: believe what nothing contradicted."""
        believed, reach = set(), self.time
        for at in sorted(row[0].time for row, dissents in self.suspects if not dissents):
            if reach == -math.inf or at - reach <= _LONGEST_LONE_JUMP_S:
                believed.add(reach := at)
        rows = [row if row[0].time in believed else _rejected(row) for row, _ in self.suspects]
        self.suspects, self.ahead = [], []
        return rows

    def _move(self, at: float, device: str, wall_time: float | None) -> None:
        is_now = wall_time is not None and wall_time - self._max_jump_s <= at <= wall_time + self.step_s
        if is_now or at <= self.time + self.step_s:
            self.time = max(self.time, at)
            self.ahead.clear()
        else:
            self.ahead.append((at, device))
            while self.ahead and self._is_agreed(earliest := min(self.ahead)[0]):
                self.time = earliest
                self.ahead = [entry for entry in self.ahead if entry[0] > earliest]
            del self.ahead[:-_LONE_EVENTS]

    def _is_agreed(self, earliest: float) -> bool:
        jump_s = earliest - self.time
        if jump_s <= self.step_s:
            return True
        if len(self.ahead) >= _AGREEING_DEVICES and len(set(map(_device, self.ahead))) >= _AGREEING_DEVICES:
            return True
        for at, _ in self.ahead if jump_s <= self._max_jump_s else ():
            if _LONE_SPAN_S <= at - earliest <= self._max_jump_s:
                return True
        return len(self.ahead) >= _LONE_EVENTS and (jump_s <= _LONGEST_LONE_JUMP_S or math.isinf(jump_s))

    def _settle(self) -> list[Row]:
        settled, waiting = [], []
        for row, dissents in self.suspects:
            if row[0].time <= self.time + self._max_jump_s:
                settled.append(row)
            elif dissents >= _DISSENTS:
                settled.append(_rejected(row))
                self.ahead = [entry for entry in self.ahead if entry[0] != row[0].time]
            else:
                waiting.append((row, dissents))
        if len(waiting) > _LONE_EVENTS:
            settled.append(_rejected(waiting.pop(0)[0]))
        self.suspects = waiting
        return settled


def _rejected(row: Row) -> Row:
    event, source, position = row
    fields = {name: "***" if name == "token" else value for name, value in event._asdict().items() if value}
    reason = "its time is far ahead of the other devices' (see ordering.max_jump_s); is its clock wrong?"
    return Rejection(reason, fields), source, position
