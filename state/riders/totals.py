"""Sums over the rides aboard one bus."""

import math

from state.compiling import compiled
from state.riders.places import Integers, Singles
from state.riders.seats import (
    AHEAD_S,
    CHANCE,
    CONTEXT,
    FACTS,
    FLOW,
    HABIT,
    HAS_CARD,
    IS_REGULAR,
    LEAST_PRESENCE,
    LISTED_STOP,
    ORIGIN,
    RIDERS,
    Position,
    list_stops,
    update,
    write_list,
)
from state.riders.table import write_flows
from state.scoring.task import Floats

# The scale of the error in a travel time: so many seconds, and this share of the time still to go.
_TIME_ERROR_S = 20.0
_TIME_ERROR_SHARE = 0.08
# A stop is listed as ahead if at least this many riders are expected to get off there.
_LEAST_ALIGHTING = 0.01


@compiled
def add_expected(
    table: Singles, seats: Singles, position: Position, window_s: float, sheet: Floats, expected: Floats
) -> None:
    """Add the tap-offs expected at each stop (a row) in each coming window (a column)."""
    for row in range(len(seats)):
        if seats[row, RIDERS] == 0:
            continue
        update(table, seats[row], position, sheet)
        riders = seats[row, RIDERS] * position[4][int(seats[row, HAS_CARD])]
        for stop in range(1, seats.shape[1] - FACTS):
            if sheet[CHANCE, stop] < 1e-4:
                continue
            ahead_s, earlier = max(sheet[AHEAD_S, stop], 0.0), 0.0
            for window in range(expected.shape[1]):
                slack = (window_s * (window + 1) - ahead_s) / (_TIME_ERROR_S + _TIME_ERROR_SHARE * ahead_s)
                arrived = 1 / (1 + math.exp(-slack)) if abs(slack) < 5 else 1.0 * (slack > 0)
                expected[stop, window] += riders * sheet[CHANCE, stop] * (arrived - earlier)
                earlier = arrived


@compiled
def project_loads(
    table: Singles,
    seats: Singles,
    position: Position,
    at: float,
    sheet: Floats,
    whole: Integers,
    sums: Floats,
    loads: Floats,
) -> tuple[int, float, float, int]:
    """List the stops ahead, and write a row of `loads` for each: 0, then those staying by each model.

    Give the number of stops, the riders aboard, the irregular ones, and the number of seats emptied
    because their riders have probably left. `sums` is working space, all zeros.
    """
    stops = seats.shape[1] - FACTS
    aboard = irregular = counted = 0.0
    emptied = 0
    for row in range(len(seats)):
        seat = seats[row]
        riders = seat[RIDERS]
        if riders == 0:
            continue
        presence = update(table, seat, position, sheet)
        if presence < LEAST_PRESENCE:
            seat[RIDERS] = 0
            emptied += 1
            continue
        aboard += riders * presence
        irregular += riders * presence * (1 - seat[IS_REGULAR])
        counted += riders
        # The paper's dynamic rule: a rider whose stop has been passed follows the flows from there.
        habit, flows = int(seat[HABIT]), 1e-30
        write_flows(table, int(seat[ORIGIN]), int(seat[CONTEXT]), sheet[FLOW])
        for stop in range(1, stops):
            flows += sheet[FLOW, stop] * (sheet[CHANCE, stop] > 0)
        for stop in range(1, stops):
            if sheet[CHANCE, stop] > 0:
                flow = sheet[FLOW, stop] / flows
                sums[stop, 0] += riders * sheet[CHANCE, stop] * sheet[AHEAD_S, stop]
                sums[stop, 1] += riders * sheet[CHANCE, stop]
                sums[stop, 2] += riders * flow
                sums[stop, 3] += riders * (1.0 * (stop == habit) if sheet[CHANCE, habit] > 0 else flow)
    for stop in range(1, stops):
        sheet[CHANCE, stop], sheet[AHEAD_S, stop] = sums[stop, 1], sums[stop, 0] / (sums[stop, 1] + 1e-30)
    count = list_stops(sheet, stops, _LEAST_ALIGHTING, 0)
    write_list(sheet, count, at, whole)
    for model in range(1, 4):
        staying = aboard if model == 1 else counted
        for place in range(count):
            staying -= sums[int(sheet[LISTED_STOP, place]), model]
            loads[place, model] = max(staying, 0.0)
    return count, aboard, irregular, emptied
