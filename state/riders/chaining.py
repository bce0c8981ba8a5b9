"""Trip chaining: where a rider got off, from where their card next boarded.

Sources: Barry, Newhouser, Rahbee and Sayeda (2002); Trépanier, Tranchant and Chapleau (2007).
"""

import math

from state.compiling import compiled_part
from state.riders.places import Singles
from state.riders.table import EAST, ELSEWHERE, NORTH, travel_row, write_flows
from state.scoring.task import Floats

_WALK_M_S, _RUN_M_S = 1.2, 3.0
# A rider would rather sit on the bus for this many seconds than walk for one.
_WALK_DISLIKE = 4.0
# A bus that was not seen at a stop may have got there in this share of its usual time.
_FASTEST_PACE = 0.5
# A call that came later than twice the usual time and this much belongs to another lap.
_LONGEST_DELAY_S = 600.0
# A bus is seen at a stop when somebody taps on, which is after others have got off.
_DOORS_OPEN_S = 60.0
_GOLDEN_STEP = 0.618034


@compiled_part
def drawn_stop(table: Singles, origin: int, context: int, draw: int, flows: Floats) -> int:
    """One drawn from the line's flows, for a ride that no later boarding explains. Draws are numbered."""
    write_flows(table, origin, context, flows)
    travel_s, total = table[travel_row(origin)], 0.0
    for stop in range(table.shape[1]):
        flows[stop] = total = total + flows[stop] * (travel_s[stop] > 0)
    for stop in range(table.shape[1]):
        if flows[stop] > draw * _GOLDEN_STEP % 1 * total:
            return stop
    return ELSEWHERE


@compiled_part
def stop_near(
    table: Singles,
    called_at: Floats,
    origin: int,
    boarded_at: float,
    east: float,
    north: float,
    by: float,
    farthest_m: float,
) -> tuple[int, float, float]:
    """The stop ahead from which the rider could best walk to that place, and be there `by` that time.

    Gives its column or `ELSEWHERE`, when the bus was there, and the seconds of the walk.
    """
    travel_s = table[travel_row(origin)]
    # Nobody rides a bus in order to end up further from where they are going.
    from_origin_m = math.hypot(table[EAST, origin] - east, table[NORTH, origin] - north)
    best, best_at, best_m, least_cost = ELSEWHERE, 0.0, 0.0, math.inf
    for stop in range(1, table.shape[1]):
        if travel_s[stop] == 0 or stop == origin:
            continue
        walk_m = math.hypot(table[EAST, stop] - east, table[NORTH, stop] - north)
        cost = travel_s[stop] + _WALK_DISLIKE * walk_m / _WALK_M_S
        if walk_m > farthest_m or walk_m >= from_origin_m or cost >= least_cost:
            continue
        at, earliest = boarded_at + travel_s[stop], boarded_at + _FASTEST_PACE * travel_s[stop]
        if stop < len(called_at) and boarded_at < called_at[stop] < at + travel_s[stop] + _LONGEST_DELAY_S:
            at, earliest = called_at[stop], called_at[stop] - _DOORS_OPEN_S
        if earliest + walk_m / _RUN_M_S <= by:
            best, best_at, best_m, least_cost = stop, min(at, by), walk_m, cost
    return best, best_at, best_m / _WALK_M_S
