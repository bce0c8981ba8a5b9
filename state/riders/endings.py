"""How a ride ends: with a tap-off, with a stop inferred from another boarding, or with none."""

import math
from typing import Any

from state.columns.arena import next_cell
from state.columns.pool import LISTED, move_before, retire, unlist
from state.compiled_types import singles_at
from state.compiling import compiled_part
from state.riders.bus import retire_if_unused, take_off
from state.riders.chaining import drawn_stop, stop_near
from state.riders.journal import INFERRED_END, TAPPED_OFF, Oddity, count, enter, new_record
from state.riders.lines import is_entry_only, share_ride
from state.riders.loads import leave_out, note_alighting, retire_case_if_unused
from state.riders.places import locate
from state.riders.posteriors import FLOW
from state.riders.predictions import learn, score
from state.riders.ridership import Ridership
from state.riders.table import ELSEWHERE, learn_ride, travel_row
from state.scoring.ledger import EXPIRED, INFERRED, MISSED, SCORED


@compiled_part
def line_of(state: Ridership, ride: Any) -> Any:
    return state.lines.pool.rows[state.buses.rows[ride.bus].line]


@compiled_part
def end(state: Ridership, slot: int, column: int, stop: int, at: float, how: int) -> None:
    """Score a ride, and learn from it. `stop` is the number of the stop in that column of its line."""
    ride, journal, is_inferred = state.rides.rows[slot], state.journal, how != TAPPED_OFF
    line, route = line_of(state, ride), int(state.buses.rows[ride.bus].route)
    if is_inferred:
        _lose(state, ride)
        _count_inferred(state, ride, stop, at)
    # What is scored was fixed at boarding, so nothing learned here can reach it.
    table = singles_at(line.table, line.rows, line.columns)
    learn_ride(table, ride.origin, column, ride.context, ride.category, at - ride.at)
    enter(journal.ride_entries, route, SCORED if ride.is_forecast else MISSED, 1)
    if ride.is_forecast:
        score(state, slot, column, at)
        if is_inferred:
            enter(journal.ride_entries, route, INFERRED, 1)
    if ride.load_case:
        note_alighting(state, ride, column, at, is_inferred)
    if ride.example_size:
        learn(state, ride, column)
    if column != ELSEWHERE:
        share_ride(state.lines, ride.board_stop, stop)
    if state.is_served:
        record = new_record(journal, journal.endings)
        record.ride, record.stop, record.at, record.how = slot, stop, at, how
    _forget(state, slot)


@compiled_part
def give_up(state: Ridership, slot: int, reason: Oddity) -> None:
    """On a line without tap-offs its riders still count in stop demand, at a stop drawn for them."""
    ride, journal = state.rides.rows[slot], state.journal
    line, origin = line_of(state, ride), ride.origin
    enter(journal.ride_entries, int(state.buses.rows[ride.bus].route), EXPIRED, int(ride.is_forecast))
    _lose(state, ride)
    leave_out(state, ride)
    if is_entry_only(state.lines, line):
        count(journal, reason)
        state.draws += 1
        # Until some ride's end is known there are no flows.
        if state.lines.shared.links[LISTED].newer:
            table = singles_at(line.table, line.rows, line.columns)
            column = drawn_stop(table, origin, ride.context, state.draws, state.scratch.sheet[FLOW])
            if column:
                _count_inferred(
                    state, ride, int(line.stops[column]), ride.at + table[travel_row(origin), column]
                )
    else:
        count(journal, Oddity.entry_without_exit)
    _forget(state, slot)


@compiled_part
def destination(state: Ridership, ride: Any, stop_code: int, by: float) -> tuple[int, float, float]:
    """As `stop_near`, for a rider who was next at that stop."""
    bus, line, (east, north) = (
        state.buses.rows[ride.bus],
        line_of(state, ride),
        locate(state.lines.places, stop_code),
    )
    table, called_at = (
        singles_at(line.table, line.rows, line.columns),
        state.doubles.cells[bus.calls : bus.calls + bus.calls_size],
    )
    return stop_near(table, called_at, ride.origin, ride.at, east, north, by, state.max_walk_m)


@compiled_part
def overdue(state: Ridership, slot: int) -> None:
    """It has waited `max_ride_s`. Without tap-offs, a card's ride waits on to the end of its service day."""
    ride, reason = state.rides.rows[slot], Oddity.ride_not_inferred_without_card
    _lose(state, ride)
    if ride.has_card and is_entry_only(state.lines, line_of(state, ride)):
        if state.journal.now < ride.day_end:
            ride.issued_at = state.journal.now
            move_before(state.rides.links, slot, LISTED)
            return
        reason = Oddity.ride_not_inferred_only_one_that_day
        if ride.first_stop_code:
            reason = Oddity.ride_not_inferred_first_boarding_out_of_reach
            column, at, _ = destination(state, ride, ride.first_stop_code, math.inf)
            if column:
                count(state.journal, Oddity.ride_inferred_from_first_boarding)
                end(state, slot, column, int(line_of(state, ride).stops[column]), at, INFERRED_END)
                return
    give_up(state, slot, reason)


@compiled_part
def _lose(state: Ridership, ride: Any) -> None:
    """The ride has ended with no tap-off."""
    if not ride.is_overdue:
        ride.is_overdue = True
        take_off(state, ride)
        line_of(state, ride).lost[int(ride.has_card)] += 1


@compiled_part
def _count_inferred(state: Ridership, ride: Any, stop: int, at: float) -> None:
    inferred = next_cell(state.journal.inferred)
    inferred.stop, inferred.at, inferred.boarded_at, inferred.riders = stop, at, ride.at, ride.riders


@compiled_part
def _forget(state: Ridership, slot: int) -> None:
    ride = state.rides.rows[slot]
    unlist(state.rides.links, slot)
    retire(state.rides.links, slot)
    ride.example_size = ride.load_share_size = 0
    state.open_rides -= 1
    state.buses.rows[ride.bus].rides -= 1
    retire_if_unused(state, ride.bus)
    if ride.load_case:
        state.load_cases.rows[ride.load_case].rides -= 1
        retire_case_if_unused(state, ride.load_case)
