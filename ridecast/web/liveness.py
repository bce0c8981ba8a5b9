"""Whether a board's records are still coming, and what time it is if they are not."""

import math

from ridecast.live.note import LiveNote

# Records this near the wall clock are of the present, and not of a backtest.
_PRESENT_S = 1_800.0
# With no record for this long, the clock goes on by the wall, in steps of this length.
_QUIET_S = 15.0
_SILENT_S = 180.0
# `ridecast live` rewrites its note every few seconds.
_NOTE_LASTS_S = 60.0


def judged(note: LiveNote | None, wall: float) -> LiveNote | None:
    """A service that ended cleanly leaves a folder like any other. One that died leaves nothing to trust."""
    if note is None or note.has_ended:
        return None
    if wall - note.wall_time > _NOTE_LASTS_S:
        return note._replace(problems={"stopped": "`ridecast live` is no longer running"}, is_blind=True)
    return note


class Silence:
    def __init__(self) -> None:
        # Of the latest record, and the wall time at which it came.
        self.clock, self._heard_at = 0.0, -math.inf
        # Whether buses were running when the silence began. None until it has.
        self._left_buses: bool | None = None

    def hear(self, clock: float, wall: float) -> None:
        self.clock, self._heard_at, self._left_buses = max(self.clock, clock), wall, None

    def is_new(self, wall: float) -> bool:
        return self._left_buses is None and self._quiet_s(wall) >= _QUIET_S

    def begin(self, left_buses: bool) -> None:
        self._left_buses = left_buses

    def clock_at(self, wall: float) -> float:
        return self.clock + self._quiet_s(wall) // _QUIET_S * _QUIET_S

    def problems(self, wall: float) -> dict[str, str]:
        """A silence after the night's last bus is none."""
        if self._left_buses and self._quiet_s(wall) > _SILENT_S:
            return {"no records": "no record has come for minutes, although buses were running"}
        return {}

    def _quiet_s(self, wall: float) -> float:
        return wall - self._heard_at if abs(self._heard_at - self.clock) < _PRESENT_S else 0.0
