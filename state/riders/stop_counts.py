"""Who has got off at each stop in the window now open."""

import math

import numpy as np

from state.arrays import Array, widened
from state.columns.arena import Arena
from state.columns.ids import Ids
from state.compiled_state import CompiledState
from state.compiling import compiled_part
from state.riders.outlook import BUSES, HORIZONS, WINDOW_S, StopOutlook
from state.stored import stored

_IS_COUNTED = BUSES + 1


@stored("riders.open_window")
class StopCounts(CompiledState):
    """A tap that comes after its own window has closed is left out."""

    start: float
    # A row for each stop's number, and those that have any count, in the order of their first.
    counts: Array
    stops: Arena

    def __init__(self) -> None:
        self.start, self.counts, self.stops = math.inf, np.zeros((0, _IS_COUNTED + 1)), Arena(np.int32, 1)
        self.inferred: dict[tuple[float, str, int], int] = {}

    def make_room(self, stops: int) -> None:
        self.counts = widened(self.counts, stops, 0)
        self.stops.make_room(stops)

    def count_inferred(self, rides: Array, stop_ids: Ids) -> None:
        for stop, at, boarded_at, riders in rides.tolist():
            start = at - (at - self.start) % WINDOW_S
            key = round(start), stop_ids.texts[stop], _windows_since(boarded_at, start)
            self.inferred[key] = self.inferred.get(key, 0) + riders

    def close(self, next_start: float, stop_ids: Ids, expected_stops: Array, expected: Array) -> StopOutlook:
        stops, wanted = self.stops.drain(), np.flatnonzero(expected.any(axis=1))
        outlook = StopOutlook(
            self.start,
            stop_ids.texts.take(stops).tolist(),
            self.counts[stops, :_IS_COUNTED],
            stop_ids.texts.take(expected_stops.take(wanted)).tolist(),
            expected.take(wanted, 0),
            inferred=tuple((*key, riders) for key, riders in self.inferred.items()),
        )
        self.start, self.counts[stops], self.inferred = next_start, 0, {}
        return outlook


@compiled_part
def count_bus(window: StopCounts, stop: int, at: float) -> None:
    _count(window, stop, at, BUSES, 1)


@compiled_part
def count_alighting(window: StopCounts, stop: int, at: float, boarded_at: float, riders: int) -> None:
    _count(window, stop, at, _windows_since(boarded_at, window.start), riders)


@compiled_part
def _count(window: StopCounts, stop: int, at: float, column: int, amount: int) -> None:
    if at >= window.start:
        if not window.counts[stop, _IS_COUNTED]:
            window.counts[stop, _IS_COUNTED], window.stops.cells[window.stops.used] = 1, stop
            window.stops.used += 1
        window.counts[stop, column] += amount


@compiled_part
def _windows_since(boarded_at: float, start: float) -> int:
    return min(-int((boarded_at - start) // WINDOW_S), HORIZONS) if boarded_at < start else 0
