"""When every bus of a line passed, or is expected at, each of its stops."""

import math
from typing import Any

import numpy as np

from state.arrays import Array, with_blank_row
from state.compiling import compiled, compiled_part
from state.stored import stored
from state.transit.headways import LONGEST_HEADWAY_S
from state.vehicles.run import Run

# The first column is when the last bus passed. Each open run of the stop's line has one of the others.
FIRST_RUN_COLUMN = 1
# A bus this overdue at its next stop has probably turned short, and its predictions lapse.
GIVEN_UP_S = 600
_REVIEW_S = 60
_GRACE_S = 20


@stored("vehicles.expected_times")
class ExpectedArrivals:
    """One row a stop. Times are whole seconds, and infinite where there is none.

    `runs` is the table of `RUN` rows, which say at the stops of which rows of `courses` each is shown.
    """

    def __init__(self) -> None:
        self._times: Array = np.full((0, FIRST_RUN_COLUMN), np.inf)
        self._review_at = 0.0

    def reset(self, stop: int) -> None:
        self._times = with_blank_row(self._times, stop, np.inf)

    def make_room(self, run: Run) -> None:
        if (lacking := FIRST_RUN_COLUMN + run.column + 1 - self._times.shape[1]) > 0:
            self._times = np.pad(self._times, ((0, 0), (0, lacking)), constant_values=np.inf)

    def post(self, runs: Array, courses: Array, known: Array, times: Array) -> Array:
        """Show each visit's predictions in turn. `known` has a `VISIT_KNOWN` for each.

        `times` has the low ends, the arrivals and the high ends. Gives the two `gaps` of each.
        """
        found = np.empty((2, times.shape[1]))
        self._review_at = _post(self._times, self._review_at, runs, courses, known, times, found)
        return found

    def remove(self, runs: Array, courses: Array, run: Run, calls: Array) -> None:
        _remove(self._times, runs, courses, run.row, calls)


@compiled
def _post(
    table: Array,
    review_at: float,
    runs: Array,
    courses: Array,
    known: Array,
    times: Array,
    found: Array,
) -> float:
    first = 0
    for visit in range(len(known)):
        call, then = known[visit].call, known[visit].run
        run, column = runs[int(then.row)], FIRST_RUN_COLUMN + int(then.column)
        if then.now >= review_at:
            review_at = then.now + _REVIEW_S
            _review(table, runs, courses, then.now)
        # A vehicle is shown on one trip at most.
        if call.vehicle_id and not (
            run.posted_end > run.posted_first and run.posted_vehicle_id == call.vehicle_id
        ):
            for other in runs:
                if other.posted_vehicle_id == call.vehicle_id:
                    _withdraw(table, other, courses)
        _withdraw(table, run, courses)
        passed, at = table[int(call.stop)], np.floor(call.arrival)
        passed[column] = at
        if not at < passed[0] < math.inf:
            passed[0] = at

        size = int(then.stops_left)
        for place in range(size):
            others, time = table[courses[int(then.here) + 1 + place].stop], times[1, first + place]
            found[0, first + place], found[1, first + place] = gaps(time, others)
            others[column] = time
        if size:
            # Visits that come from positions or taps are heard of a while after they happen.
            due_at, run.expires_at = times[1, first] + then.now - call.arrival, times[2, first] + GIVEN_UP_S
            if call.is_from_taps:
                # Its silence means that nobody has tapped, not that it is held up.
                due_at = run.expires_at = times[2, first + size - 1] + GIVEN_UP_S
            run.posted_first, run.posted_end, run.posted_vehicle_id = (
                then.here + 1,
                then.here + 1 + size,
                call.vehicle_id,
            )
            run.due_at = due_at + _GRACE_S
        first += size
    return review_at


@compiled
def _remove(table: Array, runs: Array, courses: Array, row: int, calls: Array) -> None:
    _withdraw(table, runs[row], courses)
    for call in calls:
        table[int(call.stop), FIRST_RUN_COLUMN + int(runs[row].column)] = math.inf


@compiled_part
def _withdraw(table: Array, run: Any, courses: Array) -> None:
    for row in range(int(run.posted_first), int(run.posted_end)):
        table[courses[row].stop, FIRST_RUN_COLUMN + int(run.column)] = math.inf
    run.posted_end = run.posted_first


@compiled_part
def _review(table: Array, runs: Array, courses: Array, now: float) -> None:
    """A bus that is overdue at its next stop will be as late at the others."""
    for run in runs:
        if run.posted_end > run.posted_first and run.due_at < now:
            if now >= run.expires_at:
                _withdraw(table, run, courses)
            for row in range(int(run.posted_first), int(run.posted_end)):
                table[courses[row].stop, FIRST_RUN_COLUMN + int(run.column)] += np.floor(
                    now + _GRACE_S - run.due_at
                )
            run.due_at = now + _GRACE_S


@compiled_part
def gaps(time: float, others: Array) -> tuple[float, float]:
    """Seconds to the bus in front, NaN with none, and to the one behind, infinite with none."""
    front_s = behind_s = math.inf
    for other in others:
        if other <= time:
            front_s = min(front_s, time - other)
        else:
            behind_s = min(behind_s, other - time)
    return front_s if front_s < LONGEST_HEADWAY_S else math.nan, behind_s
