"""How long to hold a bus.

Riders who come at a rate r to a stop wait r * h * h / 2 in all for a bus h behind the last. Holding a bus
for x lengthens the headway in front of it and shortens the one behind, at every stop that follows, and
costs the riders aboard x each. A bunched visit has a price too. The hold is the x at which the sum is least.
"""

import math
from itertools import accumulate
from operator import mul

import numpy as np

from state.arrays import Array
from state.compiling import compiled_part

_LEAST_HOLD_S, _STEP_S = 20.0, 10.0
# Further stops than this are too unsure to count, and each counts this much less than the one before.
MOST_STOPS, _FADE = 25, 0.95
_WEIGHTS = np.array([*accumulate([_FADE] * (MOST_STOPS - 1), mul, initial=1.0)])
# What each boarding rider costs everyone aboard, which is why uneven loads slow riders down.
_BOARDING_S = 3.8
# A predicted headway strays by this much at each stop, like a random walk.
_STRAY_S = 35.0
_SPREADS_S = _STRAY_S * np.sqrt(np.arange(1, MOST_STOPS + 1))
# Headways are steered this far above the bunching threshold.
_CLEARANCE = 1.2
# A bus that is later than a layover can absorb starts its next trip late, which costs as so many riders.
_LAYOVER_S, _NEXT_TRIP_RIDERS = 180.0, 8.0


@compiled_part
def rider_rate(stops_on: int, boardings: float, load: float, headway_s: float) -> float:
    """What the riders who come in a second count for, so many stops after the hold."""
    weight: float = _WEIGHTS[stops_on]
    return weight * boardings / headway_s * (1 + 2 * _BOARDING_S * load / headway_s)


@compiled_part
def best_hold(
    fronts_s: Array,
    rates: Array,
    back_s: float,
    aboard: float,
    bunched_below_s: float,
    bunched_cost_s: float,
    longest_s: float,
    delay_s: float,
) -> tuple[float, float]:
    """The hold and what it saves. An empty bus is held halfway to the next, and a loaded one less.

    The headways in front and the rates are for the stop of the hold and those after it. The headway behind
    is for the first alone: how it is predicted to change further on tells nothing. The delay may be NaN.

    >>> spacing = np.array([200.0]), np.array([0.1]), 500.0
    >>> [[*map(round, best_hold(*spacing, aboard, 75, 0, 180, math.nan))] for aboard in (0, 20)]
    [[150, 2250], [50, 250]]
    """
    gain, rate, nearest_s, clear_s = 0.0, 0.0, math.inf, _CLEARANCE * bunched_below_s
    for stop in range(len(rates)):
        gain += rates[stop] * (back_s - fronts_s[stop])
        rate += rates[stop]
        nearest_s = min(nearest_s, fronts_s[stop])
    gain -= aboard
    is_near = bunched_cost_s != 0 and nearest_s < clear_s + 3 * _STRAY_S
    best_s, most_saved_s, hold_s = 0.0, 0.0, 0.0
    if not (is_near or gain > rate * _LEAST_HOLD_S):
        return best_s, most_saved_s
    bunched = _bunched_visits(fronts_s, back_s, hold_s, clear_s) if is_near else 0.0
    while hold_s < longest_s:
        hold_s = min(max(hold_s + _STEP_S, _LEAST_HOLD_S), longest_s)
        saved_s = hold_s * (gain - rate * hold_s)
        if not math.isnan(delay_s):
            saved_s -= _NEXT_TRIP_RIDERS * max(hold_s - max(_LAYOVER_S - delay_s, 0.0), 0.0)
        # A hold that could not win even by averting every bunched visit is not worked out.
        if is_near and saved_s + bunched_cost_s * bunched > most_saved_s:
            saved_s += bunched_cost_s * (bunched - _bunched_visits(fronts_s, back_s, hold_s, clear_s))
        if saved_s > most_saved_s:
            best_s, most_saved_s = hold_s, saved_s
    return best_s, most_saved_s


@compiled_part
def _bunched_visits(fronts_s: Array, back_s: float, hold_s: float, clear_s: float) -> float:
    """How many are expected after the stop of the hold, of this bus and the one behind."""
    own, behind = 0.0, 0.0
    for stop in range(len(fronts_s) - 1):
        own += _chance((clear_s - (fronts_s[stop + 1] + hold_s)) / _SPREADS_S[stop])
        behind += _chance((clear_s - (back_s - hold_s)) / _SPREADS_S[stop])
    return own + behind


@compiled_part
def _chance(score: float) -> float:
    return 0.5 * score / math.sqrt(score * score + 1.0) + 0.5
