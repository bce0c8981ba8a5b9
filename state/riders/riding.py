"""The loops of the rides' stage: over its taps, and over what falls due on a tick."""

from typing import Any

from state.calendar import DAY_S
from state.columns.arena import next_cell
from state.columns.hashing import mixed
from state.columns.pool import LISTED, add, find
from state.compiled_types import singles_at
from state.compiling import compiled, compiled_part
from state.riders.bus import NO_ROW, retire_if_unused, see, take_off
from state.riders.endings import destination, end, give_up, line_of, overdue
from state.riders.journal import INFERRED_END, INFERRED_TRANSFER, TAPPED_OFF, Oddity, count, enter
from state.riders.lines import category_of, column_of, is_entry_only, line_key
from state.riders.loads import expire_cases, view
from state.riders.paired_taps import NEXT_BOARDING, TAP_OFF, TAP_ON
from state.riders.predictions import board, revise
from state.riders.ridership import NEW_LINE, NEW_STOP, Ridership, is_ready
from state.riders.running_buses import bus_of, find_due, running_bus
from state.riders.stop_counts import count_alighting, count_bus
from state.riders.table import ELSEWHERE, MAX_COLUMNS, travel_row
from state.scoring.ledger import ISSUED, MISSED
from state.transit.stop_order import NEVER

MAX_OPEN_RIDES = 1_000_000


@compiled
def take_taps(state: Ridership, first: int, last: int) -> int:
    """Gives the row at which it stopped, which is `last` unless it has a need."""
    for row in range(first, last):
        tap, facts = state.taps[row], state.facts[row]
        if not is_ready(state):
            return row
        state.journal.order, state.journal.now = tap.order, tap.now
        ride = find(state.rides.links, facts.ride)
        if facts.kind == TAP_ON or (facts.kind == TAP_OFF and ride):
            line = int(state.buses.rows[state.rides.rows[ride].bus].line)
            if facts.kind == TAP_ON:
                key = line_key(tap.line_route, tap.line_direction, 0 if tap.line_route else tap.stop)
                line = find(state.lines.pool.links, key)
            column = column_of(state.lines.pool.rows[line], tap.stop)
            if column == ELSEWHERE and state.lines.pool.rows[line].columns < MAX_COLUMNS:
                state.need, state.needy_line = NEW_STOP if line else NEW_LINE, line
                return row
            if facts.kind == TAP_ON:
                _tap_on(state, row, line, column)
            else:
                _tap_off(state, row, ride, column)
        elif facts.kind == TAP_OFF:
            _stray_tap_off(state, row)
        elif facts.kind != NEXT_BOARDING:
            count(state.journal, Oddity.double_tap)
        elif ride:
            _next_boarding(state, row, ride)
    return last


@compiled
def end_overdue(state: Ridership, order: int, now: float) -> bool:
    """The first half of a tick. Says whether it is done."""
    state.journal.order, state.journal.now, state.due_count = order, now, -1
    while is_ready(state):
        slot = int(state.rides.links[LISTED].newer)
        if slot and state.rides.rows[slot].issued_at < now - state.max_ride_s:
            overdue(state, slot)
        elif state.open_rides > MAX_OPEN_RIDES:
            give_up(state, slot, Oddity.ride_not_inferred_too_many_open)
        else:
            return True
    return False


@compiled
def view_buses(state: Ridership, day_end: float) -> bool:
    """The second half. Says whether it is done."""
    while is_ready(state):
        if expire_cases(state):
            continue
        if state.due_count < 0 and state.is_served:
            find_due(state, state.journal.now)
        if state.due_count <= 0:
            return True
        state.due_count -= 1
        view(state, state.due[state.due_count], day_end)
    return False


@compiled_part
def _tap_on(state: Ridership, row: int, line: int, origin: int) -> None:
    tap, facts, journal, rides = state.taps[row], state.facts[row], state.journal, state.rides
    state.lines.pool.rows[line].used_at = facts.time
    bus_slot = bus_of(state, tap, line, facts.time)
    if origin == ELSEWHERE:
        count(journal, Oddity.line_has_too_many_stops)
        retire_if_unused(state, bus_slot)
        return
    bus, number = state.buses.rows[bus_slot], state.forecaster.boardings
    _see(state, bus, origin, row)
    slot = add(rides.links, facts.ride or mixed(number, -1))
    rides.rows[slot] = rides.rows[0]
    ride, boarding = rides.rows[slot], next_cell(journal.boardings)
    ride.bus, ride.number, ride.route, ride.riders = bus_slot, number, tap.route, facts.riders
    ride.at, ride.day_end, ride.issued_at, ride.revised_at = (
        facts.time,
        facts.day_start + DAY_S,
        tap.now,
        NEVER,
    )
    ride.origin, ride.board_stop, ride.first_stop_code, ride.row = (
        origin,
        tap.stop,
        facts.first_stop_code,
        NO_ROW,
    )
    ride.context, ride.category = facts.context, category_of(state.lines, tap.rider_category)
    ride.has_card, ride.is_regular, ride.is_forecast = facts.has_card, facts.is_regular, not facts.is_late
    boarding.ride, boarding.row = slot, row
    bus.rides += 1
    state.open_rides += 1
    board(state, slot, tap)
    if not facts.has_card:
        count(journal, Oddity.entry_without_card)
    if not ride.named:
        count(journal, Oddity.boarding_with_no_stop_known_ahead)
    enter(journal.ride_entries, bus.route, ISSUED, int(ride.is_forecast))
    if state.is_heard:
        _list_stops_after(state, line_of(state, ride), origin)
        is_first = ride.has_card and not ride.first_stop_code
        heard = _hear(state, row, bus_slot, ride.route, ride.riders, ride.is_regular)
        heard.is_known = tap.profile_end > tap.profile
        heard.is_setting_out = is_first and is_entry_only(state.lines, line_of(state, ride))


@compiled_part
def _tap_off(state: Ridership, row: int, slot: int, column: int) -> None:
    ride, stop, at = state.rides.rows[slot], int(state.taps[row].stop), state.facts[row].time
    count_alighting(state.window, stop, at, ride.at, ride.riders)
    take_off(state, ride)
    state.lines.has_tap_offs = True
    _see(state, state.buses.rows[ride.bus], column, row)
    line_of(state, ride).tapped_off[int(ride.has_card)] += 1
    end(state, slot, column, stop, at, TAPPED_OFF)
    if state.is_heard:
        heard = _hear(state, row, ride.bus, ride.route, ride.riders, ride.is_regular)
        heard.is_known = state.facts[row].knows_stop


@compiled_part
def _stray_tap_off(state: Ridership, row: int) -> None:
    """With no tap-on, it still shows where its bus is, and that somebody got off."""
    tap, facts, slot = state.taps[row], state.facts[row], running_bus(state, state.taps[row])
    count(state.journal, Oddity.exit_without_entry)
    enter(state.journal.ride_entries, tap.route, MISSED, 1)
    count_alighting(state.window, tap.stop, facts.time, facts.time, facts.riders)
    bus = state.buses.rows[slot]
    if slot and (tap.trip == bus.trip or not tap.trip):
        _see(state, bus, column_of(state.lines.pool.rows[bus.line], tap.stop), row)
    if state.is_heard:
        _hear(state, row, slot, tap.route, facts.riders, False)


@compiled_part
def _next_boarding(state: Ridership, row: int, slot: int) -> None:
    ride, tap, facts = state.rides.rows[slot], state.taps[row], state.facts[row]
    if not is_entry_only(state.lines, line_of(state, ride)):
        return
    column, at, walk_s = destination(state, ride, facts.stop_code, facts.time)
    if column == ELSEWHERE:
        give_up(state, slot, Oddity.ride_not_inferred_next_boarding_out_of_reach)
        return
    # Boarding the same route again is a journey back, or on after an errand.
    is_other_route = facts.is_metro or tap.route != state.buses.rows[ride.bus].route or not tap.route
    is_transfer = is_other_route and facts.time - at - walk_s <= state.max_transfer_s
    count(
        state.journal,
        Oddity.ride_inferred_to_a_transfer if is_transfer else Oddity.ride_inferred_from_next_boarding,
    )
    stop = int(line_of(state, ride).stops[column])
    end(state, slot, column, stop, at, INFERRED_TRANSFER if is_transfer else INFERRED_END)


@compiled_part
def _see(state: Ridership, bus: Any, column: int, row: int) -> None:
    if see(state, bus, column, state.facts[row].time):
        count_bus(state.window, int(state.taps[row].stop), state.facts[row].time)
        if bus.aboard and state.is_served:
            revise(state, bus)


@compiled_part
def _list_stops_after(state: Ridership, line: Any, origin: int) -> None:
    """Every stop known to come later, nearest first, and the seconds to each."""
    travel_s, log = (
        singles_at(line.table, line.rows, line.columns)[travel_row(origin)],
        state.journal.heard_stops,
    )
    first = log.used
    for column in range(line.columns):
        if travel_s[column]:
            place, log.used = log.used, log.used + 1
            while place > first and log.cells[place - 1].value > travel_s[column]:
                log.cells[place] = log.cells[place - 1]
                place -= 1
            log.cells[place].stop, log.cells[place].value = line.stops[column], travel_s[column]


@compiled_part
def _hear(state: Ridership, row: int, bus: int, route: int, riders: int, is_regular: bool) -> Any:
    heard = next_cell(state.journal.heard)
    heard.row, heard.bus, heard.route, heard.riders, heard.is_regular = row, bus, route, riders, is_regular
    heard.is_known, heard.end = False, state.journal.heard_stops.used
    return heard
