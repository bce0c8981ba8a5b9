"""The latest calls at each stop, as a table."""

import math
from typing import Any

import numpy as np

from state.arrays import Array, with_blank_row
from state.compiled_state import CompiledState, row_type
from state.compiling import compiled_part
from state.stored import stored
from state.transit.headways import KEPT_PASSINGS, follow, headway_between, place_among
from state.vehicles.row_pool import floats

# A call's row may have been lent to another since, so its run's number stands beside it.
PASSING = row_type(**floats("vehicle_id arrival headway_s run"), call=np.int32, is_observed=np.int32)
_NO_PASSINGS = np.zeros(KEPT_PASSINGS, PASSING)
_NO_PASSINGS["arrival"] = -math.inf


@stored("vehicles.passings")
class Passings(CompiledState):
    """A row for each stop: in order of arrival, with any empty places first."""

    table: Array

    def __init__(self) -> None:
        self.table = np.zeros((0, KEPT_PASSINGS), PASSING)

    def reset(self, stop: int) -> None:
        self.table = with_blank_row(self.table, stop, _NO_PASSINGS)


@compiled_part
def pass_stop(passings: Array, calls: Array, row: int) -> None:
    """Put the call in this row among a stop's passings, and set the headways that it changes."""
    call = calls[row]
    place = place_among(passings, call)
    if place > 0 and passings[place - 1].arrival > -math.inf:
        follow(call, passings[place - 1])
    if 0 <= place < len(passings):
        behind = passings[place]
        behind.headway_s = headway_between(call, behind)
        if behind.call < len(calls) and _is_of(behind, calls[behind.call], call.stop):
            follow(calls[behind.call], call)
    if place > 0:
        for earlier in range(place - 1):
            passings[earlier] = passings[earlier + 1]
        passing = passings[place - 1]
        passing.vehicle_id, passing.arrival, passing.headway_s = call.vehicle_id, call.arrival, call.headway_s
        passing.run, passing.call, passing.is_observed = call.run, row, call.is_observed


@compiled_part
def _is_of(passing: Any, call: Any, stop: float) -> bool:
    return bool(call.run == passing.run and call.stop == stop and call.arrival == passing.arrival)
