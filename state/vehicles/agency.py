"""What the agency last said of each run. Its times are only scored, unless `use_agency` is set."""

import math

import numpy as np

from state.arrays import Array
from state.events import TripUpdate
from state.stored import stored
from state.transit.runs import RunKey

_MAX_UPDATES = 20_000
# A cancellation or a skipped stop may be told hours ahead, and only once.
_KEPT_S = 86_400
FRESH_S = 900


@stored("vehicles.agency")
class Agency:
    def __init__(self) -> None:
        # Oldest first.
        self.updates: dict[RunKey, TripUpdate] = {}

    def hear(self, key: RunKey, update: TripUpdate) -> bool:
        """Keep an update, unless a newer one has been heard. Says whether it was kept."""
        if key in self.updates and self.updates[key].time > update.time:
            return False
        self.updates.pop(key, None)
        self.updates[key] = update
        self.forget(update.time)
        return True

    def forget(self, now: float) -> None:
        updates = self.updates
        while updates and (len(updates) > _MAX_UPDATES or next(iter(updates.values())).time < now - _KEPT_S):
            del updates[next(iter(updates))]

    def times(self, key: RunKey, stop_ids: list[str], now: float) -> Array | None:
        update = self.updates.get(key)
        return None if update is None or update.time < now - FRESH_S else times_at(update, stop_ids)


def times_at(update: TripUpdate, stop_ids: list[str]) -> Array:
    """Its times for the stops ahead, matched from the far end so that a loop's calls are told apart."""
    told: dict[str, list[float]] = {}
    for stop_id, time in zip(update.stop_ids, update.arrival_times, strict=False):
        told.setdefault(stop_id, []).append(time)
    return np.array([(told.get(stop_id) or [math.nan]).pop() for stop_id in reversed(stop_ids)][::-1])
