"""What a day under one rule did to riders."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from replay.city.arrays import Floats
from replay.city.buses import Movements
from replay.holding.service import ControlledService

# Longer than a service day, so that a stop and a time make one sort key.
_STOP_KEY_S = 1e6


class HoldingTotals(NamedTuple):
    """Sums, which add up over days and seeds."""

    riders: float
    wait_s: float
    timetabled_wait_s: float
    on_board_s: float
    visits: float
    bunched_visits: float
    trips: float
    holds: float
    held_s: float

    def figures(self) -> dict[str, float]:
        riders = max(self.riders, 1)
        return {
            "riders": self.riders,
            "wait_s": self.wait_s / riders,
            "excess_wait_s": (self.wait_s - self.timetabled_wait_s) / riders,
            "on_board_s": self.on_board_s / riders,
            "rider_time_s": (self.wait_s + self.on_board_s) / riders,
            "bunched_share": self.bunched_visits / max(self.visits, 1),
            "holding_s_per_trip": self.held_s / self.trips,
            "holds_per_trip": self.holds / self.trips,
        }


def added(parts: Iterable[HoldingTotals]) -> HoldingTotals:
    return HoldingTotals._make(map(sum, zip(*parts, strict=True)))


def measure(service: ControlledService, moved: Movements, bunched_share: float) -> HoldingTotals:
    """Riders count if a frequent line goes their way, whichever bus they took.

    A hold at a rider's own stop counts as waiting, and any later one as time on board.
    """
    due_s = _next_due_s(service, moved)
    counts = np.isfinite(due_s)
    board, alight, ready_s = moved.board_call[counts], moved.alight_call[counts], moved.rides.ready_s[counts]
    boarded_s = moved.arrival_s[board] + moved.held_s[board]
    has_headway = service.is_frequent & ~np.isnan(service.headway_s)
    is_bunched = service.headways_s(moved.arrival_s) < bunched_share * service.headway_s
    return HoldingTotals(
        riders=len(board),
        wait_s=float((boarded_s - ready_s).sum()),
        timetabled_wait_s=float((due_s[counts] - ready_s).sum()),
        on_board_s=float((moved.arrival_s[alight] - boarded_s).sum()),
        visits=int(has_headway.sum()),
        bunched_visits=int((is_bunched & has_headway).sum()),
        trips=int(service.is_frequent[service.schedule.first_call[:-1]].sum()),
        holds=int(np.count_nonzero(moved.held_s)),
        held_s=float(moved.held_s.sum()),
    )


def _next_due_s(service: ControlledService, moved: Movements) -> Floats:
    """For each ride, when the timetable has the next bus its way. Infinite if no frequent line goes so."""
    rides, schedule = moved.rides, service.schedule
    due_s, is_served = np.full(len(rides.card), np.inf), np.zeros(len(rides.card), dtype=bool)
    for number, line in enumerate(service.lines):
        place = np.full(len(service.day.streets.stop_ids), np.nan)
        place[line.stops] = np.arange(len(line.stops))
        served = np.flatnonzero(place[rides.from_stop] < place[rides.to_stop])
        is_served[served] |= any(line is other for other in service.frequent_lines)
        calls = schedule.line[schedule.trip] == number
        keys = np.append(np.sort(schedule.stop[calls] * _STOP_KEY_S + schedule.due_s[calls]), np.inf)
        stop_keys = rides.from_stop[served] * _STOP_KEY_S
        next_s = keys[np.searchsorted(keys, stop_keys + rides.ready_s[served])] - stop_keys
        due_s[served] = np.minimum(due_s[served], np.where(next_s < _STOP_KEY_S, next_s, np.inf))
    return np.where(is_served, due_s, np.inf)
