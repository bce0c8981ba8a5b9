"""One bus run: where it is, and which rides are aboard."""

from typing import Any

from state.columns.pool import retire
from state.compiled_types import singles_at, table_in
from state.compiling import compiled_part
from state.riders.lines import is_entry_only
from state.riders.posteriors import FACTS, NEXT_FREE, RIDE, RIDERS, BusProgress
from state.riders.ridership import Ridership
from state.riders.scratch import MAX_ABOARD
from state.riders.table import ELSEWHERE, learn_visit
from state.transit.stop_order import NEVER

# A bus that is silent this long may have been parked, so no travel time is learned across the gap.
SILENCE_S = 1_800
# Without a trip id, stops further apart than this are not taken to be on one run.
_LONGEST_RUN_S = 3_600
# A bus has left a stop once it has had no tap there for this long.
_DWELL_S = 40
_ROWS_A_STEP = 16
NO_ROW = -1


@compiled_part
def progress_of(state: Ridership, bus: Any, now: float) -> BusProgress:
    line = state.lines.pool.rows[bus.line]
    cash, card = line.tapped_off[0], line.tapped_off[1]
    return BusProgress(
        bus.stop,
        bus.arrived_at - bus.started_at,
        now - bus.started_at,
        now - bus.seen_at >= _DWELL_S,
        # Each is 0 until a ride has ended with a tap-off.
        cash / (cash + line.lost[0]) if cash else 0.0,
        card / (card + line.lost[1]) if card else 0.0,
        is_entry_only(state.lines, line),
    )


@compiled_part
def see(state: Ridership, bus: Any, stop: int, at: float) -> bool:
    """Note a tap, and tell whether the bus has called at a new stop. An older tap changes nothing."""
    silence_s, line, doubles = at - bus.seen_at, state.lines.pool.rows[bus.line], state.doubles
    if silence_s < 0 or stop == ELSEWHERE:
        return False
    bus.seen_at = at
    if stop >= bus.calls_size:
        for column in range(line.columns):
            doubles.cells[doubles.used + column] = (
                doubles.cells[bus.calls + column] if column < bus.calls_size else NEVER
            )
        bus.calls, bus.calls_size = doubles.used, line.columns
        doubles.used += line.columns
    called_at = doubles.cells[bus.calls : bus.calls + bus.calls_size]
    if stop == bus.stop and silence_s <= SILENCE_S:
        if not bus.previous:
            # A bus that waits at its first stop sets off from its last tap there.
            called_at[stop] = bus.arrived_at = at
        return False
    is_resumed = silence_s > SILENCE_S
    bus.previous, bus.stop, bus.arrived_at = ELSEWHERE if is_resumed else bus.stop, stop, at
    if bus.vehicle or bus.trip:
        since = at if is_resumed else NEVER if bus.trip else at - _LONGEST_RUN_S
        learn_visit(singles_at(line.table, line.rows, line.columns), called_at, stop, at, since, 1.0)
    return True


@compiled_part
def put_aboard(state: Ridership, bus: Any, slot: int) -> None:
    width = FACTS + state.lines.pool.rows[bus.line].columns
    if bus.aboard == MAX_ABOARD:
        take_off(state, state.rides.rows[first_boarded(state, bus, False)])
    if bus.free_row == NO_ROW or bus.width < width:
        more_rows = 0 if bus.free_row != NO_ROW else _ROWS_A_STEP if bus.vehicle or bus.trip else 1
        _enlarge(state, bus, bus.rows + more_rows, width)
    posterior = table_in(state.singles.cells, bus.posteriors, bus.rows, bus.width)[bus.free_row]
    state.rides.rows[slot].row, bus.free_row = bus.free_row, int(posterior[NEXT_FREE])
    posterior[RIDE] = slot
    bus.aboard += 1


@compiled_part
def take_off(state: Ridership, ride: Any) -> None:
    if ride.row != NO_ROW:
        bus = state.buses.rows[ride.bus]
        posterior = table_in(state.singles.cells, bus.posteriors, bus.rows, bus.width)[ride.row]
        posterior[RIDERS], posterior[RIDE], posterior[NEXT_FREE] = 0, 0, bus.free_row
        bus.free_row, ride.row = ride.row, NO_ROW
        bus.aboard -= 1


@compiled_part
def first_boarded(state: Ridership, bus: Any, has_left: bool) -> int:
    """The oldest ride aboard, or 0. With `has_left`, of those whose riders have probably left."""
    posteriors, rides, first = (
        table_in(state.singles.cells, bus.posteriors, bus.rows, bus.width),
        state.rides.rows,
        0,
    )
    for row in range(bus.rows):
        slot = int(posteriors[row, RIDE])
        is_eligible = slot != 0 and not (has_left and posteriors[row, RIDERS])
        if is_eligible and (not first or rides[slot].number < rides[first].number):
            first = slot
    return first


@compiled_part
def empty(state: Ridership, bus: Any) -> None:
    """The vehicle has gone on to another run. Its last riders may still tap off."""
    posteriors = table_in(state.singles.cells, bus.posteriors, bus.rows, bus.width)
    for row in range(bus.rows):
        slot = int(posteriors[row, RIDE])
        if slot:
            state.rides.rows[slot].row = NO_ROW
    bus.rows, bus.aboard, bus.free_row = 0, 0, NO_ROW


@compiled_part
def retire_if_unused(state: Ridership, slot: int) -> None:
    bus = state.buses.rows[slot]
    if not (bus.is_running or bus.rides):
        bus.rows = bus.calls_size = 0
        retire(state.buses.links, slot)


@compiled_part
def _enlarge(state: Ridership, bus: Any, rows: int, width: int) -> None:
    singles = state.singles
    old, new = (
        table_in(singles.cells, bus.posteriors, bus.rows, bus.width),
        table_in(singles.cells, singles.used, rows, width),
    )
    for row in range(rows - 1, -1, -1):
        kept = bus.width if row < bus.rows else 0
        for column in range(kept):
            new[row, column] = old[row, column]
        for column in range(kept, width):
            new[row, column] = 0
        if row >= bus.rows:
            new[row, NEXT_FREE], bus.free_row = bus.free_row, row
    bus.posteriors, bus.rows, bus.width = singles.used, rows, width
    singles.used += rows * width
