"""When every bus of a line is expected at every stop."""

import numpy as np

from state.vehicles.arrays import Array, with_blank_row
from state.vehicles.run import RunKey

_PASSED = 0


class Board:
    """One row a stop. The columns: when the last bus passed, one left empty, then each run's predictions."""

    def __init__(self) -> None:
        self._times: Array = np.full((0, 2), np.inf)
        self._columns: dict[RunKey, int] = {}
        self._free: list[int] = []

    def reset(self, stop: int) -> None:
        self._times = with_blank_row(self._times, stop, np.inf)

    def mark_passed(self, stop: int, at: float) -> None:
        self._times[stop, _PASSED] = at // 1

    def post(self, key: RunKey, stops: Array, times: Array) -> None:
        """Show a run that is not on the board. Times are whole seconds."""
        if not self._free:
            self._free.append(self._times.shape[1])
            self._times = np.pad(self._times, ((0, 0), (0, 1)), constant_values=np.inf)
        column = self._columns[key] = self._free.pop()
        self._times[:, column][stops] = times

    def delay(self, key: RunKey, seconds: float) -> None:
        if column := self._columns.get(key):
            self._times[:, column] += seconds // 1

    def withdraw(self, key: RunKey) -> None:
        if column := self._columns.pop(key, None):
            self._times[:, column] = np.inf
            self._free.append(column)

    def gaps(self, stops: Array, times: Array) -> tuple[Array, Array]:
        """For a bus at `stops` at `times`: one over the seconds to the bus in front, and to the one behind.

        The second is negative. Either is 0 where there is no such bus.
        """
        closeness = self._closeness(stops, times)
        closeness.sort()
        return closeness[:, -1], closeness[:, 0]

    def leader(self, stop: int, time: float) -> RunKey | None:
        """The run expected just before `time`, or None if that is a bus which has passed already."""
        column = self._closeness(np.array([stop]), np.array([time])).argmax()
        return next((key for key, place in self._columns.items() if place == column), None)

    def _closeness(self, stops: Array, times: Array) -> Array:
        # The half second puts a tie in front, and keeps the gap from being 0.
        closeness: Array = np.reciprocal((times + 0.5)[:, None] - self._times.take(stops, 0))
        return closeness
