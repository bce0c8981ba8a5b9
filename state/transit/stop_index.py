"""Stops and zones come and go, while the learners keep them as the rows of arrays."""

from collections.abc import Mapping

import numpy as np

from state.arrays import NEW_ROW, Rows
from state.calendar import DAY_S
from state.scoring.task import Floats
from state.stored import stored

# Long enough to keep a zone that has a few pick-ups a season.
_IDLE_S = 91 * DAY_S


@stored("demand.zones")
class StopIndex:
    """The zones that are being forecast, in the order of the learners' rows."""

    def __init__(self) -> None:
        self.ids: tuple[str, ...] = ()
        self._last_seen: dict[str, float] = {}

    def __contains__(self, zone_id: str) -> bool:
        return zone_id in self._last_seen

    def update(self, counts: Mapping[str, int], now: float, limit: int) -> Rows | None:
        """Admit new zones while there is room and drop idle ones. Gives the new rows if they changed."""
        self._last_seen = {
            zone_id: now if zone_id in counts else seen
            for zone_id, seen in self._last_seen.items()
            if zone_id in counts or seen > now - _IDLE_S
        }
        busiest_first = sorted((-count, zone_id) for zone_id, count in counts.items() if zone_id not in self)
        for _, zone_id in busiest_first[: max(limit - len(self._last_seen), 0)]:
            self._last_seen[zone_id] = now
        before, self.ids = self.ids, tuple(self._last_seen)
        if before == self.ids:
            return None
        old_rows = {zone_id: row for row, zone_id in enumerate(before)}
        return np.array([old_rows.get(zone_id, NEW_ROW) for zone_id in self.ids], dtype=np.intp)

    def column(self, counts: Mapping[str, float]) -> Floats:
        return np.array([counts.get(zone_id, 0) for zone_id in self.ids], dtype=np.float64)
