"""A ride's predictions: one at boarding, and another whenever the bus passes the stop named."""

from typing import Any

import numpy as np

from state.columns.arena import Arena, next_cell
from state.compiled_types import singles_at, table_in
from state.compiling import compiled, compiled_part
from state.learning.logit import add_case
from state.riders.boarding import Serving, forecast
from state.riders.bus import progress_of, put_aboard, take_off
from state.riders.features import FEATURES, Boarding
from state.riders.forecaster import AlightingForecaster
from state.riders.journal import new_record
from state.riders.lines import is_entry_only
from state.riders.models import GUESS_FIELDS
from state.riders.posteriors import CHANCE, LISTED_AHEAD_S, LISTED_STOP, RIDE, revise_next
from state.riders.ridership import EXAMPLE_WIDTH, Ridership, least_listed
from state.riders.table import EAST, NORTH

# The weights learn from every ride at first. After each so many they skip one more, up to a limit.
_CASES_A_SKIP = 4_000
_MOST_SKIPPED = 15
# They also skip one more for each so many boardings in the last minute.
_BOARDINGS_A_SKIP = 32
# A revision lists fewer stops: on a first day there are nearly as many revisions as rides.
_REVISION_STRICTNESS = 2.5
_GUESS, _FIRST = len(GUESS_FIELDS), GUESS_FIELDS.index("first")


@compiled_part
def board(state: Ridership, slot: int, tap: Any) -> None:
    """Put a rider on the bus and forecast the ride."""
    ride, forecaster, scratch = state.rides.rows[slot], state.forecaster, state.scratch
    bus, origin, kind = state.buses.rows[ride.bus], ride.origin, int(ride.is_regular)
    line, ride.model = state.lines.pool.rows[bus.line], forecaster.served[kind]
    put_aboard(state, bus, slot)
    boarding = Boarding(
        ride.at,
        ride.at - bus.started_at,
        origin,
        bus.previous if bus.stop == origin and bus.previous else origin,
        ride.context,
        ride.category,
        ride.row,
        ride.riders,
        ride.has_card,
        ride.is_regular,
        state.profiles[tap.profile : tap.profile_end],
        state.max_walk_m if is_entry_only(state.lines, line) else 0.0,
    )
    weights, places, least = forecaster.logit.weights, state.lines.places, least_listed(state, 1.0)
    options, ride.named, ride.share, listed = forecast(
        boarding,
        singles_at(line.table, line.rows, line.columns),
        state.doubles.cells[bus.calls : bus.calls + bus.calls_size],
        table_in(state.singles.cells, bus.posteriors, bus.rows, bus.width),
        Serving(ride.model, forecaster.curves[kind], weights, places, least),
        scratch,
        ride.guesses[:],
    )
    forecaster.boardings += 1
    if not ride.named:
        ride.is_forecast = False
        return
    if not forecaster.boardings % forecaster.learn_every:
        ride.example, ride.example_size = state.singles.used, options * EXAMPLE_WIDTH
        state.singles.used += ride.example_size
        example = table_in(state.singles.cells, ride.example, options, EXAMPLE_WIDTH)
        for option in range(options):
            example[option, FEATURES] = scratch.options[option]
            for feature in range(FEATURES):
                example[option, feature] = scratch.features[option, feature]
    if state.is_served and ride.is_forecast:
        _publish(state, slot, line, listed, ride.at)


@compiled_part
def revise(state: Ridership, bus: Any) -> None:
    """Call when the bus has reached a new stop."""
    line, progress, row = state.lines.pool.rows[bus.line], progress_of(state, bus, bus.seen_at), -1
    table, least = singles_at(line.table, line.rows, line.columns), least_listed(state, _REVISION_STRICTNESS)
    posteriors = table_in(state.singles.cells, bus.posteriors, bus.rows, bus.width)
    while True:
        row, named, listed = revise_next(table, posteriors, row + 1, progress, least, state.scratch.sheet)
        if row < 0:
            return
        slot = int(posteriors[row, RIDE])
        ride = state.rides.rows[slot]
        if not named:
            take_off(state, ride)
        elif ride.is_forecast:
            ride.named, ride.revision, ride.revised_at = named, ride.revision + 1, state.journal.now
            _publish(state, slot, line, listed, bus.seen_at)


@compiled_part
def score(state: Ridership, slot: int, stop: int, at: float) -> None:
    ride, scored = state.rides.rows[slot], next_cell(state.journal.ride_scores)
    bus = state.buses.rows[ride.bus]
    line = state.lines.pool.rows[bus.line]
    table = singles_at(line.table, line.rows, line.columns)
    scored.ride, scored.route, scored.stop = slot, bus.route, stop
    scored.east, scored.north = table[EAST, stop], table[NORTH, stop]
    # A tap-off that came late may have been overtaken by revisions.
    scored.revised = ride.named if at >= ride.revised_at else np.nan


@compiled_part
def learn(state: Ridership, ride: Any, stop: int) -> None:
    example = table_in(state.singles.cells, ride.example, ride.example_size // EXAMPLE_WIDTH, EXAMPLE_WIDTH)
    features, forecaster, chosen = state.scratch.features[: len(example)], state.forecaster, 0
    for option in range(len(example)):
        chosen = option if example[option, FEATURES] == stop else chosen
        for feature in range(FEATURES):
            features[option, feature] = example[option, feature]
    forecaster.is_step_due = add_case(forecaster.logit, features, chosen, state.scratch.lesson)
    judged = next_cell(forecaster.judged)
    judged.model, judged.share, judged.is_regular = ride.model, ride.share, ride.is_regular
    for model in range(len(judged.hits)):
        judged.hits[model] = ride.guesses[model * _GUESS + _FIRST] == stop


@compiled
def pace_learning(forecaster: AlightingForecaster) -> None:
    """Call once a minute."""
    busy = (forecaster.boardings - forecaster.boardings_at_tick) // _BOARDINGS_A_SKIP
    forecaster.learn_every = 1 + max(busy, min(forecaster.logit.cases // _CASES_A_SKIP, _MOST_SKIPPED))
    forecaster.boardings_at_tick = forecaster.boardings


@compiled_part
def listed_stop(state: Ridership, log: Arena, line: Any, place: int, at: float) -> Any:
    """Log the stop at that place in the sheet's list, and when the bus will be there."""
    listed, sheet = next_cell(log), state.scratch.sheet
    listed.stop = line.stops[int(sheet[LISTED_STOP, place])]
    listed.time = int(at + max(sheet[LISTED_AHEAD_S, place], 0.0) + 0.5)
    return listed


@compiled_part
def _publish(state: Ridership, slot: int, line: Any, count: int, at: float) -> None:
    journal, sheet, ride = state.journal, state.scratch.sheet, state.rides.rows[slot]
    record = new_record(journal, journal.alightings)
    for place in range(count):
        listed, column = (
            listed_stop(state, journal.alighting_stops, line, place, at),
            int(sheet[LISTED_STOP, place]),
        )
        listed.value = int(sheet[CHANCE, column] * 1000 + 0.5) / 1000
        if column == ride.named:
            record.stop, record.chance, record.time = listed.stop, listed.value, listed.time
    record.ride, record.revision, record.end = slot, ride.revision, journal.alighting_stops.used
