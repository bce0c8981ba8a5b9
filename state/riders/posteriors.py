"""The forecasts of the rides aboard one bus, a row a ride, and what they become as the bus moves on.

A rider who has not tapped off is updated by Bayes' rule: the stops passed lose their probability.
Where tap-offs go missing, the rider may have left at one of them unseen. On a line with no tap-offs
at all, silence says nothing: the stops ahead keep their probabilities, and as the bus is seen only
where riders board, it is taken to go on at its usual pace.
"""

import math
from typing import NamedTuple

from state.compiling import compiled_part
from state.riders.places import Singles
from state.riders.table import travel_row
from state.scoring.task import Floats

# A row starts with facts about the ride. It is empty while RIDERS is 0. BOARDED_S counts from the
# start of the run. NAMED is the stop last predicted (0 once no other is worth naming), and HABIT is
# the hybrid rule's stop for a regular boarding. Then comes each stop's probability at boarding.
# RIDE is the ride's slot, and in an empty row NEXT_FREE is the empty row to use after it.
RIDERS, BOARDED_S, ORIGIN, CONTEXT, HAS_CARD, IS_REGULAR, NAMED, HABIT, RIDE, NEXT_FREE, FACTS = range(11)

# The rows of a sheet: working space with a column a stop. The last two list the stops of a record.
CHANCE, AHEAD_S, FLOW, LISTED_STOP, LISTED_AHEAD_S, SHEET_ROWS = range(6)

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


class BusProgress(NamedTuple):
    """Where a bus was last seen, and what its line's tap-offs can tell. Times count from its run's start."""

    stop: int
    arrived_s: float
    now_s: float
    has_left: bool
    cash_tap_off_rate: float
    card_tap_off_rate: float
    is_entry_only: bool


@compiled_part
def tap_off_rate(posterior: Singles, progress: BusProgress) -> float:
    return progress.card_tap_off_rate if posterior[HAS_CARD] else progress.cash_tap_off_rate


@compiled_part
def _progress_s(posterior: Singles, travel_s: Singles, stop: int, arrived_s: float) -> float:
    """How far along the ride the bus is, in usual travel time."""
    ridden_s = arrived_s - posterior[BOARDED_S]
    if travel_s[stop] > 0:
        return max(float(travel_s[stop]), (ridden_s - _LAYOVER_S) * _SLOWEST_PACE)
    return 0.0 if stop == posterior[ORIGIN] and ridden_s <= 2 * _LAYOVER_S else ridden_s


@compiled_part
def update(table: Singles, posterior: Singles, progress: BusProgress, sheet: Floats) -> float:
    """Write the chance of each timed stop and the seconds to it, and give the chance of being aboard."""
    stop, arrived_s, now_s = progress.stop, progress.arrived_s, progress.now_s
    times_s = table[travel_row(int(posterior[ORIGIN]))]
    progress_s = _progress_s(posterior, times_s, stop, arrived_s)
    reckoned_s = progress_s + (now_s - arrived_s)
    passed_s = reckoned_s if progress.is_entry_only else progress_s
    fading = math.exp(-max(now_s - posterior[BOARDED_S], 0.0) / _UNTIMED_FADES_S)
    stops, left = len(posterior) - FACTS, 0.0
    for column in range(stops):
        chance, travel_s = posterior[FACTS + column], times_s[column]
        is_ahead = travel_s > 0 and (travel_s > passed_s or (column == stop and not progress.has_left))
        sheet[CHANCE, column] = chance * is_ahead
        sheet[AHEAD_S, column] = travel_s - reckoned_s
        left += chance * (fading if travel_s == 0 and column != posterior[ORIGIN] else is_ahead)
    either = left + (1 - tap_off_rate(posterior, progress)) * max(1 - left, 0.0) + 1e-30
    for column in range(stops):
        sheet[CHANCE, column] /= either
    return left / either


@compiled_part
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


@compiled_part
def revise_next(
    table: Singles,
    posteriors: Singles,
    first: int,
    progress: BusProgress,
    least: float,
    sheet: Floats,
) -> tuple[int, int, int]:
    """Revise the next ride whose stop has been passed: its row, its new stop and how many are listed.

    The row is -1 if there is none. The stop is 0 if the rider has probably left.
    """
    stop, arrived_s = progress.stop, progress.arrived_s
    stops = posteriors.shape[1] - FACTS
    for row in range(first, len(posteriors)):
        if posteriors[row, RIDERS] == 0 or posteriors[row, NAMED] == 0 or posteriors[row, NAMED] == stop:
            continue
        posterior = posteriors[row]
        times_s = table[travel_row(int(posterior[ORIGIN]))]
        due_s = times_s[int(posterior[NAMED])]
        if due_s == 0 and posterior[NAMED] != posterior[ORIGIN]:
            due_s = UNKNOWN_TRAVEL_S
        if due_s >= _progress_s(posterior, times_s, stop, arrived_s):
            continue
        if update(table, posterior, progress, sheet) < LEAST_PRESENCE:
            return row, 0, 0
        best = 0
        for column in range(1, stops):
            # Those who get off at this very stop are doing so now.
            if column != stop and sheet[CHANCE, column] > max(sheet[CHANCE, best], 0.001):
                best = column
        posterior[NAMED] = best if tap_off_rate(posterior, progress) >= _TELLING_TAP_OFF_RATE else 0
        if posterior[NAMED]:
            return row, best, list_stops(sheet, stops, least, best)
    return -1, 0, 0
