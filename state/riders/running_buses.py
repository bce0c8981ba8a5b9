"""The buses now running. They are keyed by vehicle, or else by trip, or else by their own number."""

from typing import Any

from state.calendar import DAY_S
from state.columns.pool import LISTED, add, find, move_before, unlist
from state.compiled_types import singles_at, table_in
from state.compiling import compiled, compiled_part
from state.riders.bus import NO_ROW, SILENCE_S, empty, progress_of, retire_if_unused
from state.riders.outlook import WINDOW_S
from state.riders.ridership import VIEWS_A_MINUTE, Ridership
from state.riders.totals import add_expected
from state.transit.stop_order import NEVER

_VIEW_EVERY_S = 300


@compiled_part
def running_bus(state: Ridership, tap: Any) -> int:
    return find(state.buses.links, int(tap.vehicle or tap.trip))


@compiled_part
def bus_of(state: Ridership, tap: Any, line: int, at: float) -> int:
    """A vehicle starts a new run when its line or trip changes, or after a silence with nobody aboard."""
    links, buses, known = state.buses.links, state.buses.rows, running_bus(state, tap)
    last = buses[known]
    is_same_work = known and last.line == line and (tap.trip == last.trip or not tap.trip)
    if is_same_work and (last.aboard or at - last.seen_at <= SILENCE_S):
        return known
    state.runs += 1
    slot = add(links, int(tap.vehicle or tap.trip) or -state.runs)
    buses[slot] = buses[0]
    bus = buses[slot]
    bus.line, bus.route, bus.direction, bus.vehicle, bus.trip = (
        line,
        tap.route,
        tap.direction,
        tap.vehicle,
        tap.trip,
    )
    bus.started_at = bus.arrived_at = bus.seen_at = at
    bus.number, bus.viewed_at, bus.free_row = state.runs, NEVER, NO_ROW
    # A late tap from an earlier run must not end the present one.
    bus.is_running = not known or at >= last.seen_at
    if not bus.is_running:
        unlist(links, slot)
    elif known:
        move_before(links, slot, known)
        _end(state, known)
    return slot


@compiled_part
def find_due(state: Ridership, now: float) -> None:
    """The buses that have waited longest for a view. One that has emptied gets a last."""
    buses, due, count, slot = state.buses.rows, state.due, 0, LISTED
    while state.buses.links[slot].newer:
        slot = state.buses.links[slot].newer
        bus = buses[slot]
        is_shown = bus.seen_at >= now - SILENCE_S and (bus.aboard > 0 or bus.was_carrying)
        if is_shown and bus.viewed_at <= now - _VIEW_EVERY_S and (bus.vehicle or bus.trip):
            place = count
            while place and buses[due[place - 1]].viewed_at > bus.viewed_at:
                due[place], place = due[place - 1], place - 1
            due[place], count = slot, min(count + 1, VIEWS_A_MINUTE)
    for place in range(count // 2):
        due[place], due[count - 1 - place] = due[count - 1 - place], due[place]
    state.due_count = count


@compiled
def expect(state: Ridership, now: float, starts: Any) -> None:
    """Fill `expected` with the tap-offs of those aboard: a row for each stop of each line that has any.

    `starts` has a 0 for each line's slot.
    """
    slot, used = LISTED, 1
    while state.buses.links[slot].newer:
        slot = state.buses.links[slot].newer
        bus = state.buses.rows[slot]
        if not bus.aboard:
            continue
        line = state.lines.pool.rows[bus.line]
        if not starts[bus.line]:
            starts[bus.line], used = used, used + line.columns
            for column in range(line.columns):
                state.expected_stops[starts[bus.line] + column] = line.stops[column]
        add_expected(
            singles_at(line.table, line.rows, line.columns),
            table_in(state.singles.cells, bus.posteriors, bus.rows, bus.width),
            progress_of(state, bus, now),
            float(WINDOW_S),
            state.scratch.sheet,
            state.expected[starts[bus.line] :],
        )


@compiled
def retire_idle(state: Ridership, now: float) -> None:
    slot = state.buses.links[LISTED].newer
    while slot:
        bus, later = state.buses.rows[slot], state.buses.links[slot].newer
        if now - bus.seen_at > (DAY_S if bus.aboard else SILENCE_S if bus.vehicle or bus.trip else 0):
            _end(state, int(slot))
        slot = later


@compiled_part
def _end(state: Ridership, slot: int) -> None:
    unlist(state.buses.links, slot)
    state.buses.rows[slot].is_running = False
    empty(state, state.buses.rows[slot])
    retire_if_unused(state, slot)
