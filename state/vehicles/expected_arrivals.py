"""When every bus of a line passed, or is expected at, each of its stops."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from state.arrays import Array, with_blank_row
from state.stored import stored
from state.transit.headways import LONGEST_HEADWAY_S
from state.vehicles.run import Call, Run

# The first column is when the last bus passed. Each open run of the stop's line has one of the others.
FIRST_RUN_COLUMN = 1
# A bus this overdue at its next stop has probably turned short, and its predictions lapse.
GIVEN_UP_S = 600
_REVIEW_S = 60
_GRACE_S = 20


@stored("vehicles.posting")
@dataclass(slots=True)
class _Posting:
    column: int
    stops: Array
    due_at: float  # when the bus should next be heard of
    expires_at: float
    vehicle_id: str


@stored("vehicles.expected_arrivals")
class ExpectedArrivals:
    """One row a stop. Times are whole seconds, and infinite where there is none."""

    def __init__(self) -> None:
        self._times: Array = np.full((0, FIRST_RUN_COLUMN), np.inf)
        self._postings: dict[int, _Posting] = {}
        self._run_of_vehicle: dict[str, int] = {}
        self._review_at = 0.0

    def reset(self, stop: int) -> None:
        self._times = with_blank_row(self._times, stop, np.inf)

    def make_room(self, run: Run) -> None:
        if (lacking := FIRST_RUN_COLUMN + run.column + 1 - self._times.shape[1]) > 0:
            self._times = np.pad(self._times, ((0, 0), (0, lacking)), constant_values=np.inf)

    def mark_passed(self, run: Run, call: Call, now: float) -> None:
        """Withdraw the run's predictions, and those of any other trip that its vehicle is shown on."""
        if now >= self._review_at:
            self._review(now)
        self._withdraw(run.number)
        if call.vehicle_id in self._run_of_vehicle:
            self._withdraw(self._run_of_vehicle[call.vehicle_id])
        cells: Any = self._times.data
        at = call.arrival // 1
        cells[call.stop, FIRST_RUN_COLUMN + run.column] = at
        if not at < cells[call.stop, 0] < np.inf:
            cells[call.stop, 0] = at

    def post(
        self, run: Run, vehicle_id: str, stops: Array, times: Array, due_at: float, expires_at: float
    ) -> Array:
        """Show a run's predictions. Gives the stops' rows as they were, which hold the other buses."""
        others = self._times.take(stops, 0)
        column = FIRST_RUN_COLUMN + run.column
        self._times[:, column][stops] = times
        self._postings[run.number] = _Posting(column, stops, due_at + _GRACE_S, expires_at, vehicle_id)
        if vehicle_id:
            self._run_of_vehicle[vehicle_id] = run.number
        return others

    def remove(self, run: Run) -> None:
        self._withdraw(run.number)
        self._times[[call.stop for call in run.calls], FIRST_RUN_COLUMN + run.column] = np.inf

    def _withdraw(self, run: int) -> None:
        if posting := self._postings.pop(run, None):
            self._times[:, posting.column][posting.stops] = np.inf
            self._run_of_vehicle.pop(posting.vehicle_id, None)

    def _review(self, now: float) -> None:
        """A bus that is overdue at its next stop will be as late at the others."""
        self._review_at = now + _REVIEW_S
        for run, posting in [entry for entry in self._postings.items() if entry[1].due_at < now]:
            if now >= posting.expires_at:
                self._withdraw(run)
            else:
                self._times[:, posting.column][posting.stops] += (now + _GRACE_S - posting.due_at) // 1
                posting.due_at = now + _GRACE_S


def gaps(times: Array, others: Array) -> tuple[Array, Array]:
    """Seconds to the bus in front, NaN with none, and to the one behind, infinite with none."""
    apart_s = np.subtract(times, others.T, order="C")
    # Read as whole numbers, floats of one sign keep the order of their sizes. The negative ones come last
    # if unsigned and first if signed, so two minimums find the nearest on each side with no masks.
    front_s, back_s = (apart_s.view(kind).min(0).view(float) for kind in (np.uint64, np.int64))
    is_near = (front_s >= 0) & (front_s < LONGEST_HEADWAY_S)
    return np.where(is_near, front_s, np.nan), np.where(back_s < 0, -back_s, np.inf)
