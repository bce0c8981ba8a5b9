"""The view of each bus: who is aboard, and how many of them will still be at each stop ahead.

Without tap-offs, a view is scored on those of its riders whose stops could be inferred.
"""

from typing import Any

from state.columns.arena import next_cell
from state.columns.pool import LISTED, add, move_before, retire, unlist
from state.compiled_types import singles_at, table_in
from state.compiling import compiled_part
from state.riders.bus import first_boarded, progress_of, take_off
from state.riders.journal import enter, new_record
from state.riders.models import MODEL, MODELS, ROW_OF
from state.riders.posteriors import LISTED_STOP, RIDE
from state.riders.predictions import listed_stop
from state.riders.ridership import CASE_WIDTH, Ridership
from state.riders.totals import project_loads
from state.scoring.ledger import EXPIRED, INFERRED, ISSUED, SCORED

_MODELS, _OURS, _COLUMN = len(MODELS), ROW_OF[MODEL], CASE_WIDTH - 1


@compiled_part
def view(state: Ridership, slot: int, day_end: float) -> None:
    """Publish a bus. The view is scored if none of its riders is part of an earlier scored one."""
    bus, journal, scratch, now = state.buses.rows[slot], state.journal, state.scratch, state.journal.now
    line, progress = state.lines.pool.rows[bus.line], progress_of(state, bus, now)
    posteriors = table_in(state.singles.cells, bus.posteriors, bus.rows, bus.width)
    riders = scratch.riders[: max(bus.rows, 1) if progress.is_entry_only else 1]
    table = singles_at(line.table, line.rows, line.columns)
    count, aboard, irregular, dropped = project_loads(table, posteriors, progress, scratch, riders)
    while dropped and first_boarded(state, bus, True):
        take_off(state, state.rides.rows[first_boarded(state, bus, True)])
    bus.viewed_at, bus.was_carrying = now, bus.aboard > 0
    for place in range(count):
        listed_stop(state, journal.view_stops, line, place, now).value = scratch.loads[place, 1 + _OURS]
    record = new_record(journal, journal.views)
    record.bus, record.stop, record.seen_at = slot, line.stops[bus.stop], bus.seen_at
    record.aboard, record.irregular, record.end = aboard, irregular, journal.view_stops.used
    for row in range(bus.rows):
        if state.rides.rows[int(posteriors[row, RIDE])].load_case:
            return
    if count and (progress.is_entry_only or line.tapped_off[0] or line.tapped_off[1]):
        _open_case(state, bus, count, day_end if progress.is_entry_only else 0.0)


@compiled_part
def expire_cases(state: Ridership) -> bool:
    """Expire or renew the oldest case if its time is up, and say whether it was."""
    links, now = state.load_cases.links, state.journal.now
    slot = int(links[LISTED].newer)
    case = state.load_cases.rows[slot]
    if not slot or case.issued_at >= now - state.max_ride_s:
        return False
    if case.viewed_at and now <= case.day_end + state.max_ride_s:
        case.issued_at = now
        move_before(links, slot, LISTED)
    else:
        _close(state, slot, EXPIRED)
    return True


@compiled_part
def note_alighting(state: Ridership, ride: Any, column: int, at: float, is_inferred: bool) -> None:
    """A rider who gets off at a stop that was not listed counts as staying, unless they had gone."""
    case, is_listed = state.load_cases.rows[ride.load_case], False
    stops = table_in(state.doubles.cells, case.start, case.stops, CASE_WIDTH)
    for place in range(len(stops)):
        if stops[place, _COLUMN] == column:
            stops[place, 0] += ride.riders
            is_listed = True
    if is_inferred and not is_listed and at <= case.viewed_at:
        case.riders -= ride.riders
    case.is_inferred |= is_inferred
    case.has_outcome = True
    _count_down(state, ride.load_case)


@compiled_part
def leave_out(state: Ridership, ride: Any) -> None:
    """Its end will never be known."""
    if ride.load_share_size:
        case = state.load_cases.rows[ride.load_case]
        stops = table_in(state.doubles.cells, case.start, case.stops, CASE_WIDTH)
        shares = table_in(state.singles.cells, ride.load_share, case.stops, _MODELS)
        for place in range(case.stops):
            for model in range(_MODELS):
                stops[place, 1 + model] -= shares[place, model]
        case.riders -= ride.riders
        _count_down(state, ride.load_case)


@compiled_part
def retire_case_if_unused(state: Ridership, slot: int) -> None:
    case = state.load_cases.rows[slot]
    if not (case.is_open or case.rides):
        retire(state.load_cases.links, slot)


@compiled_part
def _open_case(state: Ridership, bus: Any, count: int, day_end: float) -> None:
    """`day_end` is 0 on a line with tap-offs."""
    cases, scratch, singles, now = state.load_cases, state.scratch, state.singles, state.journal.now
    # Nothing looks a case up, so any key will do that spreads them.
    slot = add(cases.links, int(now) * 1_000_003 + bus.number)
    cases.rows[slot] = cases.rows[0]
    case = cases.rows[slot]
    case.issued_at, case.viewed_at, case.day_end = now, now if day_end else 0.0, day_end
    case.start, case.stops, case.route, case.is_open = state.doubles.used, count, bus.route, True
    case.rides = case.rides_open = bus.aboard
    state.doubles.used += count * CASE_WIDTH
    stops = table_in(state.doubles.cells, case.start, count, CASE_WIDTH)
    for place in range(count):
        stops[place, _COLUMN] = scratch.sheet[LISTED_STOP, place]
        for column in range(_COLUMN):
            stops[place, column] = scratch.loads[place, column]
    posteriors = table_in(singles.cells, bus.posteriors, bus.rows, bus.width)
    for row in range(bus.rows):
        if not posteriors[row, RIDE]:
            continue
        ride = state.rides.rows[int(posteriors[row, RIDE])]
        ride.load_case, case.riders = slot, case.riders + ride.riders
        if day_end:
            ride.load_share, ride.load_share_size = singles.used, count * _MODELS
            singles.used += ride.load_share_size
            shares = table_in(singles.cells, ride.load_share, count, _MODELS)
            for model in range(_MODELS):
                gone = 0.0
                for place in range(count):
                    gone += scratch.riders[row, int(stops[place, _COLUMN]), model]
                    shares[place, model] = scratch.riders[row, 0, model] - gone
    enter(state.journal.load_entries, case.route, ISSUED, count)


@compiled_part
def _count_down(state: Ridership, slot: int) -> None:
    case, journal, gone = state.load_cases.rows[slot], state.journal, 0.0
    case.rides_open -= 1
    if case.rides_open or not case.is_open:
        return
    stops = table_in(state.doubles.cells, case.start, case.stops * case.has_outcome, CASE_WIDTH)
    for place in range(len(stops)):
        scored, gone = next_cell(journal.load_scores), gone + stops[place, 0]
        scored.route, scored.stops_ahead, scored.loads[0] = case.route, place + 1, case.riders - gone
        for column in range(1, _COLUMN):
            scored.loads[column] = stops[place, column]
    if case.is_inferred:
        enter(journal.load_entries, case.route, INFERRED, len(stops))
    _close(state, slot, SCORED if case.has_outcome else EXPIRED)


@compiled_part
def _close(state: Ridership, slot: int, how: int) -> None:
    case = state.load_cases.rows[slot]
    enter(state.journal.load_entries, case.route, how, case.stops)
    case.is_open, case.stops = False, 0
    unlist(state.load_cases.links, slot)
    retire_case_if_unused(state, slot)
