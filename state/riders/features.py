"""The features by which a rider's possible stops are compared, and the weights that they start with."""

import math
from typing import NamedTuple

from state.arrays import Array
from state.compiling import compiled_part
from state.riders.places import NO_STOP, Integers, Singles, locate
from state.riders.table import (
    ALIGHTED,
    ALIGHTED_IN_CATEGORY,
    ALIGHTED_IN_CONTEXT,
    CODE,
    CODE_MASK,
    EAST,
    FOLLOWED,
    NORTH,
    PAIR_ROWS,
    RIDES,
    RIDES_IN_CONTEXT,
    SHARED,
    STOP_ROWS,
    TRAVEL_S,
    VISITS,
    travel_row,
)
from state.scoring.task import Floats

# Before anything is learned: follow the flows, keep to stops ahead, and trust the rider's own trips.
STARTING_WEIGHTS = {
    "flow": 1.0,
    "context_flow": 0.5,
    "prior_flow": 0.0,
    "context_lift": 0.3,
    "category_lift": 0.3,
    "never_followed": -1.0,
    "receding": -1.0,
    "just_passed": -1.0,
    "log_travel": 0.0,
    "travel": 0.0,
    "same_stop": -2.0,
    "own_trips": 1.0,
    "own_trips_in_context": 1.0,
    "own_trips_nearby": 1.0,
    "alighted_nearby": 1.0,
    "boarded_nearby": 1.0,
    "boarded_a_walk_away": 1.0,
    "reversed_trip": 1.0,
    "just_came_from": -1.0,
    "own_share": 2.0,
    "own_latest": 1.0,
    "elsewhere": 0.0,
    "elsewhere_by_line_rides": -0.5,
    "elsewhere_by_stop_visits": -0.5,
}
FEATURES = len(STARTING_WEIGHTS)
_FLOW, _CONTEXT_FLOW, _PRIOR_FLOW, _CONTEXT_LIFT, _CATEGORY_LIFT, _NEVER_FOLLOWED = range(6)
_RECEDING, _JUST_PASSED, _LOG_TRAVEL, _TRAVEL, _SAME_STOP = range(6, 11)
OWN_TRIPS, OWN_TRIPS_IN_CONTEXT, _OWN_TRIPS_NEARBY, _ALIGHTED_NEARBY, _BOARDED_NEARBY = range(11, 16)
_BOARDED_A_WALK_AWAY, _REVERSED_TRIP, _JUST_CAME_FROM, _OWN_SHARE, _OWN_LATEST = range(16, 21)
_ELSEWHERE, _ELSEWHERE_BY_LINE_RIDES, _ELSEWHERE_BY_STOP_VISITS = range(21, 24)

# After this many visits to a boarding stop, a stop that never came after it is not an option.
_SETTLED_VISITS = 10
# Each estimate leans on the broader one behind it, as if that were this many rides.
_LINE_PRIOR_RIDES = 10.0
_CONTEXT_PRIOR_RIDES = 20.0
_LIFT_PRIOR_RIDES = 2.0
_USUAL_RIDE_S = 600.0
# A stop this recently passed is behind the bus, and a tap this recent is part of the same journey.
_RECENT_S = 1_800
_HABIT_FADES_S = 172_800
# Across the road, a walk away, and too far to matter.
_NEAR_M, _WALK_M, _FAR_M = 200.0, 700.0, 2_000.0


class Boarding(NamedTuple):
    at: float
    since_start_s: float  # of the bus's run
    origin: int
    previous: int  # the bus's stop before, or else `origin`
    context: int
    category: int
    row: int  # among the bus's posteriors
    riders: int
    has_card: bool
    is_regular: bool
    profile: Array
    # On a line without tap-offs, a profile's trip ends where the card next boarded: up to this far off.
    walk_m: float


@compiled_part
def list_options(table: Singles, origin: int, options: Integers) -> int:
    """Write the columns at which the rider might get off, `ELSEWHERE` first, and give their number."""
    travel_s = table[travel_row(origin)]
    is_young = table[VISITS, origin] < _SETTLED_VISITS
    count = 0
    for stop in range(table.shape[1]):
        if stop == 0 or stop == origin or is_young or travel_s[stop] > 0:
            options[count] = stop
            count += 1
    return count


@compiled_part
def has_stop_ahead(options: Integers, features: Singles) -> bool:
    """False if each other stop is one that the bus has just left, and is not known to come back to."""
    for option in range(1, len(options)):
        row = features[option]
        if not (row[_SAME_STOP] or (row[_JUST_PASSED] and row[_NEVER_FOLLOWED])):
            return True
    return False


@compiled_part
def line_features(
    table: Singles, called_at: Floats, boarding: Boarding, options: Integers, features: Singles
) -> None:
    """What the line and the bus say of each option."""
    origin, context, category, at = boarding.origin, boarding.context, boarding.category, boarding.at
    pair, before = STOP_ROWS + PAIR_ROWS * origin, STOP_ROWS + PAIR_ROWS * boarding.previous
    priors = rides = in_context = alighted = alighted_in_context = alighted_in_category = 0.0
    for option in range(len(options)):
        for feature in range(FEATURES):
            features[option, feature] = 0
        if option:
            stop = options[option]
            # Of the line's alightings at a stop, the part that could have come from this one.
            reach = (table[pair + FOLLOWED, stop] + 0.2) / (table[VISITS, stop] + 1)
            features[option, _PRIOR_FLOW] = prior = (table[ALIGHTED, stop] + 1) * math.sqrt(reach)
            priors += prior
            rides += table[pair + RIDES, stop] + table[pair + SHARED, stop]
            in_context += table[pair + RIDES_IN_CONTEXT + context, stop]
            alighted += table[ALIGHTED, stop]
            alighted_in_context += table[ALIGHTED_IN_CONTEXT + context, stop]
            alighted_in_category += table[ALIGHTED_IN_CATEGORY + category, stop]
    visits = math.log1p(table[VISITS, origin])
    features[0, _ELSEWHERE] = 1
    features[0, _ELSEWHERE_BY_LINE_RIDES] = math.log1p(alighted)
    features[0, _ELSEWHERE_BY_STOP_VISITS] = visits

    for option in range(1, len(options)):
        stop, row = options[option], features[option]
        prior = row[_PRIOR_FLOW] / priors
        seen = table[pair + RIDES, stop] + table[pair + SHARED, stop]
        flow = (seen + prior * _LINE_PRIOR_RIDES) / (rides + _LINE_PRIOR_RIDES)
        seen = table[pair + RIDES_IN_CONTEXT + context, stop]
        row[_FLOW], row[_PRIOR_FLOW] = math.log(flow), math.log(prior)
        row[_CONTEXT_FLOW] = math.log(
            (seen / flow + _CONTEXT_PRIOR_RIDES) / (in_context + _CONTEXT_PRIOR_RIDES)
        )
        share = table[ALIGHTED, stop] / (alighted + 1)
        row[_CONTEXT_LIFT] = _lift(table[ALIGHTED_IN_CONTEXT + context, stop], share * alighted_in_context)
        row[_CATEGORY_LIFT] = _lift(
            table[ALIGHTED_IN_CATEGORY + category, stop], share * alighted_in_category
        )
        travel_s = table[pair + TRAVEL_S, stop]
        if stop == origin:
            row[_SAME_STOP] = 1
            continue
        row[_JUST_PASSED] = stop < len(called_at) and at - called_at[stop] < _RECENT_S
        if travel_s > 0:
            # Where stops serve both directions, only the stop before tells which way the bus is going.
            row[_RECEDING] = table[before + TRAVEL_S, stop] < travel_s
            row[_TRAVEL] = min(travel_s / _USUAL_RIDE_S, 10.0) - 1
            row[_LOG_TRAVEL] = math.log(travel_s / _USUAL_RIDE_S + 0.05)
        else:
            row[_NEVER_FOLLOWED] = visits


@compiled_part
def own_features(
    table: Singles, places: Floats, boarding: Boarding, options: Integers, features: Singles
) -> None:
    """Add what the rider's own trips say of each option."""
    profile, origin, context, at = boarding.profile, boarding.origin, boarding.context, boarding.at
    here_east, here_north, trips_from_here = table[EAST, origin], table[NORTH, origin], 0.5
    for trip in profile:
        board, alight, age_s = int(trip.board), int(trip.alight), abs(at - trip.at)
        count, is_in_context = float(trip.rides), trip.context == context
        board_east, board_north = locate(places, board)
        alight_east, alight_north = locate(places, alight)
        is_from_here = board & CODE_MASK == table[CODE, origin] and alight != NO_STOP
        alight_code = float(alight & CODE_MASK)
        if is_from_here and boarding.walk_m:
            nearest = _nearest_ahead(table, origin, alight_east, alight_north, boarding.walk_m)
            is_from_here = nearest > 0
            if is_from_here:
                alight_code = table[CODE, nearest]
                alight_east, alight_north = table[EAST, nearest], table[NORTH, nearest]
        trips_from_here += count * is_from_here
        from_nearby = _closeness((board_east - here_east) ** 2 + (board_north - here_north) ** 2, _NEAR_M)
        to_nearby = _closeness((alight_east - here_east) ** 2 + (alight_north - here_north) ** 2, _WALK_M)
        for option in range(1, len(options)):
            stop = options[option]
            east, north = table[EAST, stop], table[NORTH, stop]
            squared_m = (alight_east - east) ** 2 + (alight_north - north) ** 2
            if squared_m < _FAR_M**2:
                near = count * _closeness(squared_m, _NEAR_M)
                features[option, _ALIGHTED_NEARBY] += near
                features[option, _OWN_TRIPS_NEARBY] += near * from_nearby
                if is_from_here and alight_code == table[CODE, stop]:
                    features[option, OWN_TRIPS] += count
                    features[option, OWN_TRIPS_IN_CONTEXT] += count * is_in_context
                    features[option, _OWN_LATEST] = 1 / (1 + age_s / _HABIT_FADES_S)
            squared_m = (board_east - east) ** 2 + (board_north - north) ** 2
            if squared_m < _FAR_M**2:
                near, walk = count * _closeness(squared_m, _NEAR_M), _closeness(squared_m, _WALK_M)
                features[option, _BOARDED_NEARBY] += near
                features[option, _REVERSED_TRIP] += near * to_nearby
                features[option, _BOARDED_A_WALK_AWAY] += count * walk
                features[option, _JUST_CAME_FROM] += walk * (age_s < _RECENT_S)
    for option in range(1, len(options)):
        features[option, _OWN_SHARE] = features[option, OWN_TRIPS] / trips_from_here
        for feature in range(OWN_TRIPS, _OWN_SHARE):
            if features[option, feature] > 0.01:
                features[option, feature] = math.log(1.0 + features[option, feature])


@compiled_part
def _nearest_ahead(table: Singles, origin: int, east: float, north: float, within_m: float) -> int:
    """Its column, or 0. The boarding stop itself may be nearest, and then there is none."""
    travel_s, nearest = table[travel_row(origin)], 0
    least = min(within_m**2, (table[EAST, origin] - east) ** 2 + (table[NORTH, origin] - north) ** 2)
    for stop in range(1, table.shape[1]):
        squared_m = (table[EAST, stop] - east) ** 2 + (table[NORTH, stop] - north) ** 2
        if travel_s[stop] > 0 and squared_m < least:
            nearest, least = stop, squared_m
    return nearest


@compiled_part
def _lift(seen: float, expected: float) -> float:
    return math.log((seen + _LIFT_PRIOR_RIDES) / (expected + _LIFT_PRIOR_RIDES))


@compiled_part
def _closeness(squared_m: float, scale_m: float) -> float:
    """1 at the same place, a quarter at `scale_m`, and soon nothing."""
    return (scale_m**2 / (scale_m**2 + squared_m)) ** 2
