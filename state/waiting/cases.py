"""The arrivals since the last tick. Each is one case for each minute that a rider waited."""

import math
from array import array
from collections.abc import Container, Iterator

import numpy as np

from state.arrays import Array
from state.compiling import compiled, compiled_part
from state.stored import stored
from state.waiting.history import History
from state.waiting.log import END, FIRST, SIZE, STOPS_AT, WIDTH, LogArrays, ShownLog, seconds_at
from state.waiting.measure import AGENCY, METRICS, SAID_COLUMNS, SCHEDULE, SHOWN, measure_minute
from state.waiting.task import MINUTES_BEFORE, STANDING

# The columns of an arrival. Its minutes run from _FIRST up to, not with, _END. _LOGGED is how many stands the
# log had then, and _LOOKUPS how many of our histories speak for it.
_ROUTE, _FIRST, _END, _ARRIVED_AT, _LEFT_AT, _SCHEDULED_AT, _LOGGED, _LOOKUPS = range(8)


@stored("waiting.arrivals")
class WaitingCases:
    def __init__(self) -> None:
        self._routes: dict[str, int] = {}
        self._stop_ids: list[str] = []
        self._arrivals = array("d")
        # For each arrival, the numbers of its histories: ours, and then the agency's or 0.
        self._histories = array("q")

    def add(
        self,
        log: ShownLog,
        route_id: str,
        stop_id: str,
        first: int,
        end: int,
        times: tuple[float, float, float],
        ours: list[History],
        agency: History | None,
    ) -> None:
        """`times` are when the bus came, left its terminal and was timetabled. Later histories win."""
        for history in ours:
            history.file(log, end)
            self._histories.append(history.number)
        if agency:
            agency.file(log, end)
        self._histories.append(agency.number if agency else 0)
        route = self._routes.setdefault(route_id, len(self._routes))
        self._arrivals.fromlist([route, first, end, *times, log.size, len(ours)])
        self._stop_ids.append(stop_id)

    def summed(self, log: ShownLog, with_agency: Container[str]) -> Iterator[tuple[str, Array, int, int]]:
        """Each route, its sums by horizon, model and metric, and its cases with and without a prediction."""
        if not self._routes:
            return
        shape = len(self._routes), len(STANDING.horizons), len(STANDING.models), len(METRICS), 2
        sums, counts = np.zeros(shape, np.int64), np.zeros((len(self._routes), 2), np.int64)
        arrays, histories = log.arrays(), np.frombuffer(self._histories, np.int64)
        _sum_cases(
            arrays,
            np.frombuffer(self._arrivals).reshape(-1, _LOOKUPS + 1),
            log.stop_ids.numbers_of(self._stop_ids),
            histories,
            arrays.histories.searchsorted(histories, "right"),
            np.array([route_id in with_agency for route_id in self._routes]),
            np.empty((MINUTES_BEFORE, SAID_COLUMNS)),
            sums,
            counts,
        )
        for route_id, its_sums, (missed, answered) in zip(self._routes, sums, counts.tolist(), strict=True):
            yield route_id, its_sums, answered, missed


@compiled
def _sum_cases(
    log: LogArrays,
    arrivals: Array,
    stops: Array,
    histories: Array,
    ends: Array,
    has_agency: Array,
    said: Array,
    sums: Array,
    counts: Array,
) -> None:
    """`ends` are where the histories end in the log's order. `said` is scratch: a row for each minute."""
    lookup = 0
    for number in range(len(arrivals)):
        arrival = arrivals[number]
        route, first, end = int(arrival[_ROUTE]), int(arrival[_FIRST]), int(arrival[_END])
        for minute in range(end - first):
            for column in range(SAID_COLUMNS):
                said[minute, column] = math.nan
        for ours_left in range(int(arrival[_LOOKUPS]), -1, -1):
            at = ends[lookup]
            while at > 0 and log.histories[at - 1] == histories[lookup]:
                if log.order[at - 1] < arrival[_LOGGED] and log.stands[log.order[at - 1], END] <= first:
                    break
                at -= 1
            for stand in log.order[at : ends[lookup]]:
                if stand < arrival[_LOGGED]:
                    _read(log, stand, stops[number], first, end, said, SHOWN if ours_left else AGENCY)
            lookup += 1
        for minute in range(end - first):
            now = 60.0 * (first + minute)
            said[minute, SCHEDULE] = arrival[_SCHEDULED_AT] - now
            wait_s, has_left = arrival[_ARRIVED_AT] - now, now >= arrival[_LEFT_AT]
            measure_minute(said[minute], wait_s, has_left, has_agency[route], sums[route])
            counts[route, int(math.isfinite(said[minute, SHOWN]))] += 1


@compiled_part
def _read(
    log: LogArrays, stand: int, stop: int, first: int, end: int, said: Array, first_column: int
) -> None:
    """What one stand said of a stop at each of these minutes, in seconds from that minute."""
    row = log.stands[stand]
    for place in range(row[SIZE]):
        if log.stops[row[STOPS_AT] + place] == stop:
            for column in range(row[WIDTH]):
                seconds = seconds_at(log, stand, column, place)
                for minute in range(max(first, row[FIRST]), min(end, row[END])):
                    said[minute - first, first_column + column] = seconds - 60 * (minute - row[FIRST])
            return
