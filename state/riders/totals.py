"""Sums over the rides aboard one bus."""

import math

from state.compiling import compiled_part
from state.riders.models import MODEL, ROW_OF
from state.riders.places import Singles
from state.riders.posteriors import (
    AHEAD_S,
    CHANCE,
    CONTEXT,
    FACTS,
    FLOW,
    HABIT,
    IS_REGULAR,
    LEAST_PRESENCE,
    LISTED_STOP,
    ORIGIN,
    RIDERS,
    BusProgress,
    list_stops,
    tap_off_rate,
    update,
)
from state.riders.scratch import Scratch
from state.riders.table import write_flows
from state.scoring.task import Floats

# The scale of the error in a travel time: so many seconds, and this share of the time still to go.
_TIME_ERROR_S = 20.0
_TIME_ERROR_SHARE = 0.08
# A stop is listed as ahead if at least this many riders are expected to get off there.
_LEAST_ALIGHTING = 0.01
_OURS, _FLOW_ONLY, _HYBRID = ROW_OF[MODEL], ROW_OF["flow_only"], ROW_OF["hybrid"]


@compiled_part
def add_expected(
    table: Singles,
    posteriors: Singles,
    progress: BusProgress,
    window_s: float,
    sheet: Floats,
    expected: Floats,
) -> None:
    """Add the tap-offs expected at each stop (a row) in each coming window (a column).

    On a line with none, every rider counts.
    """
    for row in range(len(posteriors)):
        if posteriors[row, RIDERS] == 0:
            continue
        update(table, posteriors[row], progress, sheet)
        rate = 1.0 if progress.is_entry_only else tap_off_rate(posteriors[row], progress)
        riders = posteriors[row, RIDERS] * rate
        for stop in range(1, posteriors.shape[1] - FACTS):
            if sheet[CHANCE, stop] < 1e-4:
                continue
            ahead_s, earlier = max(sheet[AHEAD_S, stop], 0.0), 0.0
            for window in range(expected.shape[1]):
                slack = (window_s * (window + 1) - ahead_s) / (_TIME_ERROR_S + _TIME_ERROR_SHARE * ahead_s)
                arrived = 1 / (1 + math.exp(-slack)) if abs(slack) < 5 else 1.0 * (slack > 0)
                expected[stop, window] += riders * sheet[CHANCE, stop] * (arrived - earlier)
                earlier = arrived


@compiled_part
def project_loads(
    table: Singles,
    posteriors: Singles,
    progress: BusProgress,
    scratch: Scratch,
    riders: Floats,
) -> tuple[int, float, float, int]:
    """List the stops ahead, and write for each a row of `scratch.loads`: 0, then those staying by each model.

    `riders` gets, by ride, stop and model, those expected to get off, and under stop 0 those aboard now.
    With one row, that takes all rides.
    Give the number of stops listed, the riders aboard, the irregular ones, and the number of rides dropped
    because their riders have probably left.
    """
    stops, sheet, loads = posteriors.shape[1] - FACTS, scratch.sheet, scratch.loads
    for row in range(len(riders)):
        for stop in range(table.shape[1]):
            for model in range(riders.shape[2]):
                riders[row, stop, model] = 0
    alighting, ahead_s = scratch.scores[0], scratch.scores[1]
    for stop in range(stops):
        alighting[stop] = ahead_s[stop] = 0
    aboard, irregular, dropped = 0.0, 0.0, 0
    for row in range(len(posteriors)):
        posterior = posteriors[row]
        party = posterior[RIDERS]
        if party == 0:
            continue
        presence = update(table, posterior, progress, sheet)
        if presence < LEAST_PRESENCE:
            posterior[RIDERS] = 0
            dropped += 1
            continue
        aboard += party * presence
        irregular += party * presence * (1 - posterior[IS_REGULAR])
        for stop in range(1, stops):
            alighting[stop] += party * sheet[CHANCE, stop]
            ahead_s[stop] += party * sheet[CHANCE, stop] * sheet[AHEAD_S, stop]
        _add_ride(table, posterior, progress, presence, sheet, riders[min(row, len(riders) - 1)])
    for stop in range(1, stops):
        sheet[CHANCE, stop], sheet[AHEAD_S, stop] = alighting[stop], ahead_s[stop] / (alighting[stop] + 1e-30)
    count = list_stops(sheet, stops, _LEAST_ALIGHTING, 0)
    for model in range(riders.shape[2]):
        staying = 0.0
        for row in range(len(riders)):
            staying += riders[row, 0, model]
        for place in range(count):
            for row in range(len(riders)):
                staying -= riders[row, int(sheet[LISTED_STOP, place]), model]
            loads[place, 1 + model] = max(staying, 0.0)
    for place in range(count):
        loads[place, 0] = 0
    return count, aboard, irregular, dropped


@compiled_part
def _add_ride(
    table: Singles, posterior: Singles, progress: BusProgress, presence: float, sheet: Floats, riders: Floats
) -> None:
    """The paper's dynamic rule: a rider who is aboard beyond their stop follows the flows from there.

    Without tap-offs nobody is known to be aboard, so the rules' riders leave where they were expected to.
    """
    stops, party, habit = len(posterior) - FACTS, posterior[RIDERS], int(posterior[HABIT])
    write_flows(table, int(posterior[ORIGIN]), int(posterior[CONTEXT]), sheet[FLOW])
    flows = 1e-30
    for stop in range(1, stops):
        flows += sheet[FLOW, stop] * (progress.is_entry_only or sheet[CHANCE, stop] > 0)
    keeps_habit = habit > 0 and (progress.is_entry_only or sheet[CHANCE, habit] > 0)
    riders[0, _OURS] += party * presence
    for stop in range(1, stops):
        if sheet[CHANCE, stop] > 0:
            by_flow = party * sheet[FLOW, stop] / flows
            by_habit = party * (stop == habit) if keeps_habit else by_flow
            riders[stop, _OURS] += party * sheet[CHANCE, stop]
            riders[stop, _FLOW_ONLY] += by_flow
            riders[stop, _HYBRID] += by_habit
            if progress.is_entry_only:
                riders[0, _FLOW_ONLY] += by_flow
                riders[0, _HYBRID] += by_habit
    if not progress.is_entry_only:
        riders[0, _FLOW_ONLY] += party
        riders[0, _HYBRID] += party
