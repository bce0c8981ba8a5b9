"""The stops that are watched, and which lie close together."""

from collections.abc import Mapping

import numpy as np

from state.arrays import NEW_ROW, Rows, take_rows
from state.event_detection.norms import Reading
from state.network import Network, distance_m
from state.scoring.task import Floats
from state.stored import stored
from state.transit.stop_index import StopIndex

# Twice the bus stops of London.
_MAX_STOPS = 40_000
# Both sides of a road, and the stops round one junction.
_SAME_PLACE_M = 150.0
_METRES_PER_DEGREE = distance_m((0.0, 0.0), (1.0, 0.0))


@stored("events.stops")
class WatchedStops:
    def __init__(self, network: Network) -> None:
        self._network = network
        self.table = StopIndex()
        # The number of days that had been learned when each stop was first seen.
        self.first_days = np.zeros(0)
        self._positions = np.zeros((0, 2))
        # Each pair of stops at one place, both ways round, and each stop with itself.
        self._pairs = np.zeros((2, 0), dtype=np.intp)

    def admit(self, riders: Mapping[str, int], now: float, days: int) -> Rows | None:
        rows = self.table.update(riders, now, _MAX_STOPS)
        if rows is not None:
            self.first_days = take_rows(self.first_days, rows, days)
            self._place(rows)
        return rows

    def pooled(self, reading: Reading) -> Reading:
        """Each stop's reading together with those of the stops beside it."""
        stop, beside = self._pairs
        return Reading(*(np.bincount(stop, part[beside], len(part)).astype(np.float64) for part in reading))

    def beside(self, row: int) -> Floats:
        """1 for the stop and those at the same place, and else 0."""
        stop, beside = self._pairs
        return np.bincount(beside[stop == row], minlength=len(self._positions)).clip(max=1).astype(np.float64)

    def any_within(self, position: tuple[float, float], metres: float) -> bool:
        return bool((self._distances_m(position) <= metres).any())

    def _distances_m(self, position: tuple[float, float]) -> Floats:
        north, east = (self._positions - position).T
        distances: Floats = _METRES_PER_DEGREE * np.hypot(north, east * np.cos(np.radians(position[0])))
        return distances

    def _place(self, rows: Rows) -> None:
        is_new = rows == NEW_ROW
        new_rows = np.full(len(self._positions), NEW_ROW)
        new_rows[rows[~is_new]] = np.flatnonzero(~is_new)
        kept = new_rows[self._pairs]
        pairs = [kept[:, (kept != NEW_ROW).all(axis=0)]]
        self._positions = take_rows(self._positions, rows, np.nan)
        for row in np.flatnonzero(is_new):
            pairs.append(np.array([[row], [row]]))
            if position := self._network.position(self.table.ids[row]):
                beside = np.flatnonzero(self._distances_m(position) <= _SAME_PLACE_M)
                pair = np.stack([np.full_like(beside, row), beside])
                pairs += [pair, pair[::-1]]
                self._positions[row] = position
        self._pairs = np.concatenate(pairs, axis=1)
