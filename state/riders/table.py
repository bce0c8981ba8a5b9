"""The table of one line: a column for each stop, and rows of what is known about it."""

from state.compiling import compiled, compiled_part
from state.riders.contexts import CONTEXTS
from state.riders.places import Singles
from state.scoring.task import Floats
from state.transit.stop_order import AVERAGED_RUNS, NEVER, learn_call

# Column 0 stands for every stop that the line is not yet known to serve.
ELSEWHERE = 0
MAX_COLUMNS = 256
# The first rider categories met get a row each, and any others share the last.
CATEGORIES = 6
# The part of a stop code that a float32 holds exactly.
CODE_MASK = 2**24 - 1

# First come rows about each stop: its visits, and its alightings from anywhere.
CODE, EAST, NORTH, VISITS, ALIGHTED, ALIGHTED_IN_CONTEXT = range(6)
ALIGHTED_IN_CATEGORY = ALIGHTED_IN_CONTEXT + CONTEXTS
STOP_ROWS = ALIGHTED_IN_CATEGORY + CATEGORIES
# Then each boarding stop has a block of rows about the way to each stop: the runs on which that came
# later, the travel time (0 if unknown), the rides on any route, and the rides on this line.
FOLLOWED, TRAVEL_S, SHARED, RIDES, RIDES_IN_CONTEXT = range(5)
PAIR_ROWS = RIDES_IN_CONTEXT + CONTEXTS

# The flow-only rule keeps to the context once that has this many rides from the stop.
_ENOUGH_IN_CONTEXT = 20


@compiled_part
def travel_row(origin: int) -> int:
    return STOP_ROWS + PAIR_ROWS * origin + TRAVEL_S


@compiled_part
def write_flows(table: Singles, origin: int, context: int, flows: Floats) -> None:
    """Weigh each stop as BuScope's flow-only rule does: by the line's rides to it from `origin`.

    Its alightings from anywhere break ties.
    """
    pair, in_context = STOP_ROWS + PAIR_ROWS * origin, 0.0
    for stop in range(table.shape[1]):
        in_context += table[pair + RIDES_IN_CONTEXT + context, stop]
    rides = pair + (RIDES_IN_CONTEXT + context if in_context >= _ENOUGH_IN_CONTEXT else RIDES)
    for stop in range(table.shape[1]):
        alighted = (table[ALIGHTED, stop] + 1) * (table[pair + TRAVEL_S, stop] > 0)
        flows[stop] = table[rides, stop] + (alighted + 0.01) / (alighted + 1e4)


@compiled
def learn_visit(table: Singles, called_at: Floats, stop: int, at: float, since: float, runs: float) -> None:
    """Learn the way to `stop` from each stop at which the bus has called after `since`, and note the call.

    A bus that comes back to a stop has turned or looped, so what came before its last call is dropped.
    """
    since = max(since, called_at[stop])
    for earlier in range(len(called_at)):
        if called_at[earlier] <= since or earlier == ELSEWHERE:
            called_at[earlier] = NEVER
    to_stop = table[STOP_ROWS:, stop]
    learn_call(to_stop[FOLLOWED::PAIR_ROWS], to_stop[TRAVEL_S::PAIR_ROWS], called_at, at, runs, False)
    table[VISITS, stop] += runs
    called_at[stop] = at


@compiled_part
def learn_ride(table: Singles, origin: int, stop: int, context: int, category: int, travel_s: float) -> None:
    if stop != ELSEWHERE:
        pair = STOP_ROWS + PAIR_ROWS * origin
        table[ALIGHTED, stop] += 1
        table[ALIGHTED_IN_CONTEXT + context, stop] += 1
        table[ALIGHTED_IN_CATEGORY + category, stop] += 1
        table[pair + RIDES, stop] += 1
        table[pair + RIDES_IN_CONTEXT + context, stop] += 1
        if table[pair + FOLLOWED, stop] == 0 and stop != origin:
            # No bus has been followed between the two, so only rides can tell.
            rides = min(table[pair + RIDES, stop], AVERAGED_RUNS)
            table[pair + TRAVEL_S, stop] += (max(travel_s, 1.0) - table[pair + TRAVEL_S, stop]) / rides
