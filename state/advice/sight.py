"""All the arithmetic of one look at a bus, as one compiled call. It seldom finds anything."""

import math
from typing import Any, NamedTuple, get_type_hints

import numpy as np

from state.advice import chart
from state.advice.chart import LOAD, NO_STOP, NOBODY, RISK, STOP, TIME, around, mean_at, time_at, usual_at
from state.advice.holds import best_hold, rider_rate
from state.arrays import Array
from state.compiling import compiled, compiled_part

# With fewer stops to go, nothing can be done in time.
FEWEST_STOPS = 3
NO_PLACE = NO_MEETING = -1
# So that a bunching alert does not flicker, it closes well below the opening probability and well above
# the bunching threshold.
_CLOSING_SHARE, _CLEAR_RATIO = 1 / 3, 1.5
# With a longer headway than this share of the usual one, the risk comes from some other bus.
_NEAR_SHARE = 0.6
_WORTH_A_CALL_S = 50
# Loads show only the net change. About this share of the riders aboard is replaced at each stop.
_TURNOVER = 0.12


class Limits(NamedTuple):
    """The settings that a look needs."""

    horizon_s: float
    frequent_s: float
    least_saving_s: float
    bunched_cost_s: float
    on_board_weight: float
    longest_hold_s: float
    assumed_load: float
    least_gap_s: float
    # Of the smallest bus.
    full_load: float
    alert_probability: float
    # Of the usual headway, at this hour.
    bunched_share: float


class Sight(NamedTuple):
    """What a look finds."""

    # Whether an alert of each kind could open.
    may_bunch: bool
    needs_hold: bool
    may_have_gap: bool
    may_fill: bool
    # How many stops it should reach within the horizon, and at least one.
    stops_in_horizon: int
    has_loads: bool
    # On leaving its next stop, and those who usually board at its stops ahead.
    aboard: float
    boardings: float
    # At its next stop: the usual headway, and the row of the bus in front.
    usual_here_s: float
    leader: int
    timetabled_headway_s: float
    # Where it is, or is first likely to be, together with that bus. With no meeting, the headway is that
    # at its next stop.
    stops_to_meeting: int
    meeting_headway_s: float
    is_leader_yet_to_come: bool
    probability: float
    # The best hold, or 0, and the headways there without it. The one behind is infinite with no bus known.
    hold_place: int
    hold_s: int
    front_s: float
    back_s: float


def blank(kind: type[Any]) -> Array:
    """An array of one record, with a named tuple's fields."""
    return np.zeros(1, np.dtype([*get_type_hints(kind).items()], align=True))


@compiled
def look(
    times: Array,
    runs: Array,
    means: Array,
    course: Array,
    settings: Array,
    scratch: Array,
    found: Array,
    row: int,
    hold_place: int,
    usual_s: float,
    has_counts: bool,
    is_bunched: bool,
    headway_s: float,
    delay_s: float,
    now: float,
) -> bool:
    """Write a `Sight` in `found`, and tell whether an alert could open. The bus must have a stop ahead."""
    limits, sight, size, first = settings[0], found[0], course.shape[1], int(course[STOP, 0])
    within, most_load, risk = 1, 0.0, course[RISK, 0]
    sight.has_loads = len(course) > LOAD
    for place in range(size):
        within += place > 0 and course[TIME, place] <= now + limits.horizon_s
        risk = course[RISK, place] if course[RISK, place] > risk else risk
        if sight.has_loads:
            sight.has_loads, most_load = (
                not math.isnan(course[LOAD, place]),
                max(most_load, course[LOAD, place]),
            )
    sight.stops_in_horizon, sight.may_fill = within, most_load >= limits.full_load
    sight.usual_here_s = usual_at(means, first, usual_s)
    sight.may_have_gap = headway_s >= sight.usual_here_s + limits.least_gap_s
    sight.timetabled_headway_s = chart.timetabled_headway_s(runs, row)

    leader, sight.meeting_headway_s, _ = around(times, runs, row, first)
    sight.leader, sight.stops_to_meeting = leader, NO_MEETING
    sight.may_bunch = (
        leader != NOBODY
        and size >= FEWEST_STOPS
        and usual_s > 0
        and risk >= limits.alert_probability
        and not math.isnan(time_at(times, leader, int(course[STOP, FEWEST_STOPS - 1])))
    )
    if sight.may_bunch or (is_bunched and leader != NOBODY):
        _find_meeting(times, runs[row], course, limits, sight, usual_s, is_bunched)
        sight.may_bunch &= sight.stops_to_meeting != NO_MEETING

    sight.aboard, sight.hold_place, sight.hold_s, saving_s = (
        _aboard(means, course, 0, limits, sight),
        0,
        0,
        0.0,
    )
    rates = scratch[1]
    _count_riders(means, runs[row], course, limits, sight, hold_place, usual_s, has_counts, rates)
    if hold_place != NO_PLACE and course[TIME, hold_place] <= now + limits.horizon_s:
        sight.hold_place = hold_place
        saving_s = _plan_hold(
            times, runs, means, course, limits, sight, row, usual_s, delay_s, scratch[0], rates
        )
    sight.needs_hold = (
        usual_s <= limits.frequent_s and saving_s >= limits.least_saving_s and sight.hold_s >= _WORTH_A_CALL_S
    )
    return bool(sight.may_bunch | sight.needs_hold | sight.may_have_gap | sight.may_fill)


@compiled_part
def _find_meeting(
    times: Array, run: Array, course: Array, limits: Any, sight: Any, usual_s: float, is_open: bool
) -> None:
    """What is seen outweighs the probabilities."""
    below_s, leader, last_stop = usual_s * limits.bunched_share, sight.leader, int(run[chart.LAST_STOP])
    near_s = max(_NEAR_SHARE * usual_s, _CLEAR_RATIO * below_s)
    threshold = limits.alert_probability * (_CLOSING_SHARE if is_open else 1.0)
    likely, most = NO_PLACE, 0.0
    for place in range(sight.stops_in_horizon):
        if course[TIME, place] - time_at(times, leader, int(course[STOP, place])) < near_s:
            most = course[RISK, place] if course[RISK, place] > most else most
            likely = place if likely == NO_PLACE and course[RISK, place] >= threshold else likely
    last_gap_s = math.nan
    if last_stop != NO_STOP:
        last_gap_s = abs(run[chart.ARRIVED_AT] - time_at(times, leader, last_stop))
    clear_s = _CLEAR_RATIO * below_s
    if most < threshold and not (is_open and (last_gap_s < clear_s or sight.meeting_headway_s < clear_s)):
        return
    sight.probability = most
    if last_gap_s < below_s:
        sight.stops_to_meeting, sight.meeting_headway_s, sight.is_leader_yet_to_come = 0, last_gap_s, False
    else:
        place = max(likely, 0)
        stop = int(course[STOP, place])
        sight.stops_to_meeting = place + 1
        sight.meeting_headway_s = course[TIME, place] - time_at(times, leader, stop)
        sight.is_leader_yet_to_come = not math.isnan(times[leader, stop, chart.EXPECTED])


@compiled_part
def _aboard(means: Array, course: Array, place: int, limits: Any, sight: Any) -> float:
    """On leaving one of the stops ahead."""
    if sight.has_loads:
        return float(course[LOAD, place])
    return mean_at(means, int(course[STOP, place]), chart.MEAN_LOAD, limits.assumed_load)


@compiled_part
def _count_riders(
    means: Array,
    run: Array,
    course: Array,
    limits: Any,
    sight: Any,
    hold_place: int,
    usual_s: float,
    has_counts: bool,
    rates: Array,
) -> None:
    """From what the latest buses found at each stop ahead. `rates` are for the hold's stop onward."""
    aboard, sight.boardings = mean_at(means, int(run[chart.LAST_STOP]), chart.MEAN_LOAD, 0.0), 0.0
    for place in range(course.shape[1]):
        boardings, load, recent_s = limits.assumed_load * _TURNOVER, limits.assumed_load, usual_s
        if has_counts:
            stop = int(course[STOP, place])
            load = mean_at(means, stop, chart.MEAN_LOAD, aboard)
            boardings, aboard = max(load - aboard * (1 - _TURNOVER), 0.0), load
            recent_s = max(mean_at(means, stop, chart.MEAN_HEADWAY, usual_s), usual_s / 2)
        if place == course.shape[1] - 1:
            boardings = 0.0
        sight.boardings += boardings
        if 0 <= place - hold_place < len(rates):
            rates[place - hold_place] = rider_rate(place - hold_place, boardings, load, recent_s)


@compiled_part
def _plan_hold(
    times: Array,
    runs: Array,
    means: Array,
    course: Array,
    limits: Any,
    sight: Any,
    row: int,
    usual_s: float,
    delay_s: float,
    fronts_s: Array,
    rates: Array,
) -> float:
    """Gives what it saves, in riders' seconds, with the price of the bunched visits that it averts."""
    place = sight.hold_place
    stop = int(course[STOP, place])
    leader, front_s, back_s = around(times, runs, row, stop)
    sight.front_s, sight.back_s = front_s, back_s
    # With no bus known behind, one is taken to come two usual headways after the one in front.
    if back_s == math.inf:
        back_s = 2 * usual_at(means, stop, usual_s) - front_s
    if leader == NOBODY or not back_s >= front_s - usual_s / 4:
        return 0.0
    count = 0
    # It ends where the bus in front leaves the route.
    while count < min(len(fronts_s), course.shape[1] - place):
        fronts_s[count] = course[TIME, place + count] - time_at(
            times, leader, int(course[STOP, place + count])
        )
        if math.isnan(fronts_s[count]):
            break
        count += 1
    is_empty = place == 0 and not runs[row, chart.STARTED]
    aboard = 0.0 if is_empty else limits.on_board_weight * _aboard(means, course, place, limits, sight)
    below_s = usual_s * limits.bunched_share
    # An hour's usual headway is too long for the part of it in which the peak begins.
    if sight.timetabled_headway_s:
        below_s *= min(sight.timetabled_headway_s / usual_s, 1.0)
    cost_s, longest_s = limits.bunched_cost_s, limits.longest_hold_s
    hold_s, saving_s = best_hold(
        fronts_s[:count], rates[:count], back_s, aboard, below_s, cost_s, longest_s, delay_s
    )
    sight.hold_s = int(hold_s)
    return saving_s
