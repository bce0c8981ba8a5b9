"""The forecasts of the rides aboard one bus, a row a ride, and what they become as the bus moves on.

A rider who has not tapped off is updated by Bayes' rule: the stops passed lose their probability.
Where tap-offs go missing, the rider may have left at one of them unseen. On a line with no tap-offs
at all, silence says nothing, and the stops ahead keep their probabilities.
"""

import math

from state.compiling import compiled
from state.riders.places import Integers, Singles
from state.riders.table import MAX_COLUMNS, travel_row
from state.scoring.task import Floats

# A row starts with facts about the ride. It is empty while RIDERS is 0. BOARDED_S counts from the
# start of the run. NAMED is the stop last predicted (0 once no other is worth naming), and HABIT is
# the hybrid rule's stop for a regular boarding. Then comes each stop's probability at boarding.
RIDERS, BOARDED_S, ORIGIN, CONTEXT, HAS_CARD, IS_REGULAR, NAMED, HABIT, FACTS = range(9)

# The rows of a sheet: working space with a column a stop. The last three list the stops of a record.
CHANCE, AHEAD_S, FLOW, LISTED_STOP, LISTED_CHANCE, LISTED_AHEAD_S, SHEET_ROWS = range(7)
SHEET_SHAPE = (SHEET_ROWS, MAX_COLUMNS)

# The time assumed between two stops that nothing has yet been seen to connect.
UNKNOWN_TRAVEL_S = 900.0
# Below this chance of being aboard, a rider is taken to have left without tapping off.
LEAST_PRESENCE = 0.05
# Wherever it seems to be, a bus has made at least this share of its usual progress after a layover.
_LAYOVER_S = 600.0
_SLOWEST_PACE = 0.3
# Belief in a stop with no known travel time fades on this scale.
_UNTIMED_FADES_S = 1_800.0
# Where fewer rides than this end in a tap-off, the lack of one is no reason to revise.
_TELLING_TAP_OFF_RATE = 0.5

# Where a bus is: its stop, its arrival there and the time now (both from the start of the run),
# whether it has left that stop, and the tap-off rates of cash and card rides on its line.
Position = tuple[int, float, float, bool, tuple[float, float]]


@compiled
def _progress_s(seat: Singles, travel_s: Singles, stop: int, arrived_s: float) -> float:
    """How far along the ride the bus is, in usual travel time."""
    ridden_s = arrived_s - seat[BOARDED_S]
    if travel_s[stop] > 0:
        return max(float(travel_s[stop]), (ridden_s - _LAYOVER_S) * _SLOWEST_PACE)
    return 0.0 if stop == seat[ORIGIN] and ridden_s <= 2 * _LAYOVER_S else ridden_s


@compiled
def update(table: Singles, seat: Singles, position: Position, sheet: Floats) -> float:
    """Write the chance of each timed stop and the seconds to it, and give the chance of being aboard."""
    stop, arrived_s, now_s, has_left, rates = position
    times_s = table[travel_row(int(seat[ORIGIN]))]
    progress_s = _progress_s(seat, times_s, stop, arrived_s)
    fading = math.exp(-max(now_s - seat[BOARDED_S], 0.0) / _UNTIMED_FADES_S)
    stops, left = len(seat) - FACTS, 0.0
    for column in range(stops):
        chance, travel_s = seat[FACTS + column], times_s[column]
        is_ahead = travel_s > 0 and (travel_s > progress_s or (column == stop and not has_left))
        sheet[CHANCE, column] = chance * is_ahead
        sheet[AHEAD_S, column] = travel_s - progress_s - (now_s - arrived_s)
        left += chance * (fading if travel_s == 0 and column != seat[ORIGIN] else is_ahead)
    either = left + (1 - rates[int(seat[HAS_CARD])]) * max(1 - left, 0.0) + 1e-30
    for column in range(stops):
        sheet[CHANCE, column] /= either
    return left / either


@compiled
def list_stops(sheet: Floats, stops: int, least: float, named: int) -> int:
    """List the stop named and those with a chance of at least `least`, nearest first. Give their number."""
    count = 0
    for column in range(1, stops):
        if sheet[CHANCE, column] >= least or column == named:
            place = count
            while place and sheet[LISTED_AHEAD_S, place - 1] > sheet[AHEAD_S, column]:
                sheet[LISTED_STOP, place] = sheet[LISTED_STOP, place - 1]
                sheet[LISTED_AHEAD_S, place] = sheet[LISTED_AHEAD_S, place - 1]
                place -= 1
            sheet[LISTED_STOP, place], sheet[LISTED_AHEAD_S, place] = column, sheet[AHEAD_S, column]
            count += 1
    return count


@compiled
def write_list(sheet: Floats, count: int, at: float, whole: Integers) -> None:
    """Round the listed chances, and write the listed stops and then their arrival times to `whole`."""
    for place in range(count):
        whole[place] = column = int(sheet[LISTED_STOP, place])
        whole[count + place] = int(at + max(sheet[LISTED_AHEAD_S, place], 0.0) + 0.5)
        sheet[LISTED_CHANCE, place] = int(sheet[CHANCE, column] * 1000 + 0.5) / 1000


@compiled
def revise_next(
    table: Singles,
    seats: Singles,
    first: int,
    position: Position,
    at: float,
    least: float,
    sheet: Floats,
    whole: Integers,
) -> tuple[int, int, int]:
    """Revise the next ride whose stop has been passed: its row, its new stop and how many are listed.

    The row is -1 if there is none. The stop is 0 if the rider has probably left.
    """
    stop, arrived_s, _, _, rates = position
    stops = seats.shape[1] - FACTS
    for row in range(first, len(seats)):
        if seats[row, RIDERS] == 0 or seats[row, NAMED] == 0 or seats[row, NAMED] == stop:
            continue
        seat = seats[row]
        times_s = table[travel_row(int(seat[ORIGIN]))]
        due_s = times_s[int(seat[NAMED])]
        if due_s == 0 and seat[NAMED] != seat[ORIGIN]:
            due_s = UNKNOWN_TRAVEL_S
        if due_s >= _progress_s(seat, times_s, stop, arrived_s):
            continue
        if update(table, seat, position, sheet) < LEAST_PRESENCE:
            return row, 0, 0
        best = 0
        for column in range(1, stops):
            # Those who get off at this very stop are doing so now.
            if column != stop and sheet[CHANCE, column] > max(sheet[CHANCE, best], 0.001):
                best = column
        seat[NAMED] = best if rates[int(seat[HAS_CARD])] >= _TELLING_TAP_OFF_RATE else 0
        if seat[NAMED]:
            count = list_stops(sheet, stops, least, best)
            write_list(sheet, count, at, whole)
            return row, best, count
    return -1, 0, 0
