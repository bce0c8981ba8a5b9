"""What the lines tell the stops every ten minutes: who got off, and who is on their way."""

from typing import NamedTuple

import numpy as np

from state.riders.aboard import CHUNK_RIDES, Aboard
from state.riders.bus import Bus
from state.riders.line import Line
from state.riders.places import Singles
from state.riders.tasks import STOP_DEMAND

WINDOW_S = 600
HORIZONS = len(STOP_DEMAND.horizons)
# A stop's counts: riders who got off 0, 1, 2, and 3 or more windows after boarding; then buses.
BUSES = HORIZONS + 1

# The scale of the error in a travel time: so many seconds, and this share of the time still to go.
_TIME_ERROR_S = 20.0
_TIME_ERROR_SHARE = 0.08


class Outlook(NamedTuple):
    """Sent as a window closes. A stop may come several times, and its values then add up."""

    closed_start: float
    counted_stop_ids: list[str]
    counts: Singles  # a row a stop
    expected_stop_ids: list[str]
    expected: Singles  # tap-offs by riders now aboard: a row a stop, a column a coming window


class StopCounts:
    """The window now open."""

    def __init__(self, start: float) -> None:
        self.start = start
        self._counts: dict[str, list[int]] = {}

    def count(self, stop_id: str, which: int, amount: int) -> None:
        counts = self._counts.get(stop_id)
        if counts is None:
            counts = self._counts[stop_id] = [0] * (BUSES + 1)
        counts[which] += amount

    def count_alighting(self, stop_id: str, boarded_at: float, riders: int) -> None:
        self.count(stop_id, min(max(-int((boarded_at - self.start) // WINDOW_S), 0), HORIZONS), riders)

    def outlook(self, buses: list[Bus], now: float) -> Outlook:
        counts = np.array(list(self._counts.values()), np.float32).reshape(-1, BUSES + 1)
        return Outlook(self.start, list(self._counts), counts, *_expected(buses, now))


def _expected(buses: list[Bus], now: float) -> tuple[list[str], Singles]:
    stop_ids: list[str] = []
    firsts: dict[Line, int] = {}
    for bus in buses:
        if bus.line not in firsts:
            firsts[bus.line] = len(stop_ids)
            stop_ids += bus.line.stop_ids
    rides = [ride for bus in buses for ride in bus.rides.values()]
    ends_s = np.arange(1, HORIZONS + 1, dtype=np.float32)[:, None] * WINDOW_S
    by_then = np.zeros((HORIZONS, len(stop_ids)), np.float32)
    for start in range(0, len(rides), CHUNK_RIDES):
        some = rides[start : start + CHUNK_RIDES]
        aboard = Aboard(some, now)
        cells = aboard.rides.spread(np.array([firsts[ride.bus.line] for ride in some])) + aboard.columns
        leaving = aboard.probabilities * aboard.rides.spread(aboard.riders * aboard.tap_off_rates)
        ahead_s = np.maximum(aboard.ahead_s, 0)
        arrived = (1 + np.tanh((ends_s - ahead_s) / (2 * (_TIME_ERROR_S + _TIME_ERROR_SHARE * ahead_s)))) / 2
        for total, values in zip(by_then, arrived * (leaving * aboard.is_timed), strict=True):
            np.add.at(total, cells, values)
    (wanted,) = by_then[-1].nonzero()
    expected = np.diff(by_then[:, wanted], axis=0, prepend=np.float32(0)).T
    return [stop_ids[cell] for cell in wanted.tolist()], expected
