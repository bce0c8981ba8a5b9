"""What the lines tell the stops every ten minutes: who got off, and who is on their way."""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from state.riders.bus import BusRun
from state.riders.line import LineFlows
from state.riders.lines import LineIndex
from state.riders.tasks import STOP_DEMAND
from state.riders.totals import add_expected
from state.scoring.task import Floats
from state.stored import stored

WINDOW_S = 600
HORIZONS = len(STOP_DEMAND.horizons)
# A stop's counts: riders who got off 0, 1, 2, and 3 or more windows after boarding; then buses.
BUSES = HORIZONS + 1


@stored("riders.outlook")
class StopOutlook(NamedTuple):
    """Sent as a window closes. A stop may come several times, and its values then add up."""

    closed_start: float
    counted_stop_ids: list[str]
    counts: Floats  # a row a stop
    expected_stop_ids: list[str]
    expected: Floats  # tap-offs by riders now aboard: a row a stop, a column a coming window
    # Some lines have no tap-offs, so the counts will be complete only after the service day.
    is_incomplete: bool = False
    # Riders since found to have got off in earlier windows, by window's start, stop and column of `counts`.
    inferred: tuple[tuple[float, str, int, int], ...] = ()
    # With door counts, all riders for each one who is counted here.
    expansion: float | None = None


@stored("riders.stop_counts")
class StopCounts:
    """The window now open. A tap that comes after its own window has closed is left out."""

    _inferred: dict[tuple[float, str, int], int] | None = None

    def __init__(self, start: float) -> None:
        self.start = start
        self._counts: dict[str, list[int]] = {}

    def count_bus(self, stop_id: str, at: float) -> None:
        if at >= self.start:
            (self._counts.get(stop_id) or self._open(stop_id))[BUSES] += 1

    def count_alighting(self, stop_id: str, at: float, boarded_at: float, riders: int) -> None:
        if at >= self.start:
            (self._counts.get(stop_id) or self._open(stop_id))[_windows_since(boarded_at, self.start)] += (
                riders
            )

    def count_inferred(self, stop_id: str, at: float, boarded_at: float, riders: int) -> None:
        start = at - (at - self.start) % WINDOW_S
        key, self._inferred = (round(start), stop_id, _windows_since(boarded_at, start)), self._inferred or {}
        self._inferred[key] = self._inferred.get(key, 0) + riders

    def outlook(self, buses: Iterable[BusRun], lines: LineIndex, sheet: Floats, now: float) -> StopOutlook:
        by_line: dict[LineFlows, Floats] = {}
        for bus in buses:
            if bus.rides:
                if bus.line not in by_line:
                    by_line[bus.line] = np.zeros((len(bus.line.stop_ids), HORIZONS))
                progress = bus.progress(now, lines.is_entry_only(bus.line))
                add_expected(
                    bus.line.table, bus.posteriors, progress, float(WINDOW_S), sheet, by_line[bus.line]
                )
        stop_ids = [stop_id for line in by_line for stop_id in line.stop_ids]
        expected = np.concatenate([np.zeros((0, HORIZONS)), *by_line.values()])
        wanted = np.flatnonzero(expected.sum(axis=1))
        counts = np.fromiter(chain.from_iterable(self._counts.values()), np.float64).reshape(-1, BUSES + 1)
        return StopOutlook(
            self.start,
            list(self._counts),
            counts,
            [stop_ids[row] for row in wanted.tolist()],
            expected[wanted],
            inferred=tuple((*key, riders) for key, riders in (self._inferred or {}).items()),
        )

    def _open(self, stop_id: str) -> list[int]:
        counts = self._counts[stop_id] = [0] * (BUSES + 1)
        return counts


def _windows_since(boarded_at: float, start: float) -> int:
    windows = -int((boarded_at - start) // WINDOW_S) if boarded_at < start else 0
    return windows if windows < HORIZONS else HORIZONS
