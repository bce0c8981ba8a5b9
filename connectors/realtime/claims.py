"""Which of a snapshot's entities say something new of a vehicle, when several may speak of one."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from connectors.realtime.messages import Report
from connectors.realtime.runs import Run
from state.calendar import HOUR_S
from state.matching.run import TERMINAL_M
from state.network import Network, distance_m
from state.timetable import clock_seconds

# Of two entities for one vehicle, one that is this much older is left over from its last trip.
_LEFT_OVER_S = 45.0
# Entities with one vehicle id that are further apart than a bus can go are of different operators.
_SAME_FIX_M, _TOP_SPEED_M_S = 10.0, 30.0


class Claim(NamedTuple):
    """A vehicle's report that it is on a run, or only on a route."""

    run: Run | None
    report: Report
    number: int


class Claims:
    def __init__(self, network: Network) -> None:
        self._network = network
        # The time of the last report passed on, by vehicle and run.
        self._passed_on: dict[tuple[str, Run | str], float] = {}
        # The runs that a vehicle has been seen to finish while it showed another as well.
        self._finished: dict[Run, float] = {}
        self._tidied_at = 0.0

    def settle(self, claims: list[Claim], now: float) -> Iterator[Claim]:
        """At most one for each vehicle, and none that repeats or predates an earlier one."""
        if now - self._tidied_at > HOUR_S / 6:
            self._tidied_at = now
            self._passed_on = {key: at for key, at in self._passed_on.items() if now - at < HOUR_S}
            self._finished = {run: at for run, at in self._finished.items() if now - at < HOUR_S}
        of_vehicle = defaultdict(list)
        for claim in claims:
            of_vehicle[claim.report.vehicle_id or claim.number].append(claim)
        for rivals in of_vehicle.values():
            for claim in rivals if len(rivals) == 1 else self._current(rivals):
                key = claim.report.vehicle_id, claim.run or claim.report.trip.route_id
                if claim.report.time > self._passed_on.get(key, 0.0):
                    self._passed_on[key] = claim.report.time
                    yield claim

    def _current(self, rivals: list[Claim]) -> Iterator[Claim]:
        """Of the trips that a vehicle shows at once, it is on the earliest that it has not finished."""
        for _ in range(4):
            newest = max((claim.report for claim in rivals), key=lambda report: report.time)
            same = [claim for claim in rivals if _is_same_vehicle(claim.report, newest)]
            chosen = min((c for c in same if c.report.time >= newest.time - _LEFT_OVER_S), key=self._order)
            if chosen.run and self._is_at_end(chosen.run, chosen.report):
                self._finished[chosen.run] = newest.time
            yield chosen
            rivals = [claim for claim in rivals if not _is_same_vehicle(claim.report, newest)]
            if not rivals:
                return

    def _order(self, claim: Claim) -> tuple[float, ...]:
        run = claim.run
        if run is None:
            return (2,)
        start = run.start or run.origin + (clock_seconds(run.name.start_time) or 0)
        is_current = (claim.report.vehicle_id, run) in self._passed_on and (claim.report.sequence or 0) > 1
        return run in self._finished, not is_current, start, run.first_seen, -(claim.report.sequence or 0)

    def _is_at_end(self, run: Run, report: Report) -> bool:
        trip = run.trip
        if trip is None or run.start is None:
            return False
        if report.sequence is not None:
            return report.is_stopped and report.sequence == trip.sequences[-1]
        terminal = self._network.position(trip.stop_ids[-1])
        # A loop is at its last stop also before it starts.
        is_due = report.time > run.start + trip.offsets_s[-1] / 2
        return bool(
            is_due and terminal and report.position and distance_m(terminal, report.position) < TERMINAL_M
        )


def _is_same_vehicle(one: Report, other: Report) -> bool:
    if one.position is None or other.position is None:
        return True
    return distance_m(one.position, other.position) <= _SAME_FIX_M + _TOP_SPEED_M_S * abs(
        one.time - other.time
    )
