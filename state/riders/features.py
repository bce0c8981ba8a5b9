"""The features by which a rider's possible stops are compared, and the weights that they start with."""

import numpy as np

from state.riders.history import Own
from state.riders.line import Row
from state.riders.places import Integers, Singles
from state.riders.ragged import Ragged

# Before anything is learned: follow the flows, keep to stops ahead, and trust the rider's own trips.
STARTING_WEIGHTS = {
    "flow": 1.0,
    "context_flow": 0.5,
    "shared_rides": 0.0,
    "popularity": 0.0,
    "context_lift": 0.3,
    "category_lift": 0.3,
    "never_followed": -1.0,
    "followed_share": 0.0,
    "approaching": 1.0,
    "log_travel": 0.0,
    "travel": 0.0,
    "same_stop": -2.0,
    "own_share": 3.0,
    "own_share_in_context": 1.0,
    "own_trips": 1.0,
    "own_trips_in_context": 0.0,
    "own_latest": 0.5,
    "own_trips_nearby": 1.0,
    "alighted_nearby": 1.0,
    "boarded_nearby": 1.0,
    "boarded_a_walk_away": 1.0,
    "reversed_trip": 1.0,
    "just_came_from": -1.0,
    "elsewhere": 0.0,
    "elsewhere_by_line_rides": -0.5,
    "elsewhere_by_stop_visits": -0.5,
}
_ELSEWHERE_FEATURES = 3
# Each estimate leans on the broader one behind it, as if that were this many rides.
_LINE_PRIOR_RIDES = 5.0
_CONTEXT_PRIOR_RIDES = 20.0
_LIFT_PRIOR_RIDES = 2.0
_USUAL_RIDE_S = 600.0


def features_of(stops: Singles, own: Singles, here: Singles, origins: Integers, boardings: Ragged) -> Singles:
    """A row for each of `STARTING_WEIGHTS`, from the line's evidence and the rider's own.

    `origins` are the cells of the boarding stops, and `here` is the evidence in those cells.
    """
    alighted, followed, travel_s = stops[Row.ALIGHTED], stops[Row.FOLLOWED], stops[Row.TRAVEL_S]
    is_timed = travel_s > 0
    is_origin = np.zeros_like(alighted)
    is_origin[origins] = 1

    followed_share = (followed + 0.1) / boardings.spread(np.maximum.reduceat(followed, boardings.starts) + 1)
    prior = boardings.shares((alighted + 1) * np.sqrt(followed_share) / np.sqrt(stops[Row.VISITS] + 1))
    flow = boardings.shares(stops[Row.RIDES] + stops[Row.SHARED] * 0.5 + prior * _LINE_PRIOR_RIDES)
    context_flow = boardings.shares(stops[Row.RIDES_IN_CONTEXT] + flow * _CONTEXT_PRIOR_RIDES)

    totals = boardings.sums(stops[Row.ALIGHTED : Row.ALIGHTED_IN_CATEGORY + 1]) + 1
    unlifted = alighted * boardings.spread(totals[1:] / totals[0])
    sliced = stops[Row.ALIGHTED_IN_CONTEXT : Row.ALIGHTED_IN_CATEGORY + 1]
    lifts = np.log((sliced + _LIFT_PRIOR_RIDES) / (unlifted + _LIFT_PRIOR_RIDES))

    # On a line whose stops serve both directions, only the stop before tells which way the bus is going.
    from_previous_s = stops[Row.TRAVEL_FROM_PREVIOUS_S]
    approaching = np.sign(from_previous_s - travel_s) * is_timed
    travel = np.where(is_timed, travel_s / _USUAL_RIDE_S, 1)
    visits = np.log1p(here[Row.VISITS])
    trips = own[: Own.LATEST]

    features = np.array(
        [
            np.log(flow),
            np.log(context_flow / flow),
            np.log1p(stops[Row.SHARED]),
            np.log1p(alighted),
            *lifts,
            ~is_timed * boardings.spread(visits) * (1 - is_origin),
            np.log(followed_share),
            approaching,
            np.log(travel + 0.05),
            np.minimum(travel, 10),
            is_origin,
            *(trips / boardings.spread(boardings.sums(trips) + 0.5)),
            *np.log1p(own),
            *np.zeros((_ELSEWHERE_FEATURES, len(flow)), np.float32),
        ]
    )
    features[:, boardings.starts] = 0
    features[-_ELSEWHERE_FEATURES:, boardings.starts] = np.ones_like(visits), np.log(totals[0]), visits
    return features
