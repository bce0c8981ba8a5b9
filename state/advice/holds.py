"""How long to hold a bus, and where.

Riders who come at a rate r to a stop wait r * h * h / 2 in all for a bus h behind the last. Holding a bus
for x lengthens the headway in front of it and shortens the one behind, at every stop that follows, and
costs the riders aboard x each. A bunched visit has a price too. The hold is the x at which the sum is least.
"""

import math
from functools import cache
from itertools import accumulate, takewhile
from operator import mul
from typing import NamedTuple

import numpy as np

from state.advice.bus import WatchedBus, plain_list
from state.advice.line import WatchedLine
from state.arrays import Array
from state.context import Context

_LEAST_HOLD_S, _STEP_S = 20, 10
# Further stops than this are too unsure to count, and each counts this much less than the one before.
_MOST_STOPS, _FADE = 25, 0.95
_WEIGHTS = list(accumulate([_FADE] * (_MOST_STOPS - 1), mul, initial=1.0))
# What each boarding rider costs everyone aboard, which is why uneven loads slow riders down.
_BOARDING_S = 3.8
# A predicted headway strays by this much at each stop, like a random walk.
_STRAY_S = 35.0
_SPREADS_S = _STRAY_S * np.sqrt(np.arange(1, _MOST_STOPS + 1))
# Headways are steered this far above the bunching threshold.
_CLEARANCE = 1.2
# A bus that is later than a layover can absorb starts its next trip late, which costs as so many riders.
_LAYOVER_S, _NEXT_TRIP_RIDERS = 180.0, 8.0
# Between two position reports a bus can pass a stop, so a hold is for one that is at least this far off.
_NOTICE_LAGS, _NOTICE_S = 2.0, 15.0


class Hold(NamedTuple):
    stop_id: str
    seconds: int
    # When to leave. A bus that comes later than predicted has that much less to wait.
    until: float
    # In riders' seconds, with the price of the bunched visits that it averts.
    saving_s: float
    # The headways at the stop, with no hold. None with no bus known behind.
    front_s: float
    back_s: float | None


class Spacing(NamedTuple):
    """At the stop of a hold and those after it: the headway in front, and the riders who come a second."""

    fronts_s: list[float]
    rates: list[float]
    # At the stop of the hold. How it is predicted to change further on tells nothing.
    back_s: float


def best_hold(
    spacing: Spacing,
    aboard: float,
    bunched_below_s: float,
    bunched_cost_s: float,
    longest_s: int,
    delay_s: float | None = None,
) -> tuple[int, float]:
    """The hold and what it saves. An empty bus is held halfway to the next, and a loaded one less.

    >>> spacing = Spacing([200.0], [0.1], 500.0)
    >>> best_hold(spacing, 0, 75, 0, 180), best_hold(spacing, 20, 75, 0, 180)
    ((150, 2250.0), (50, 250.0))
    """
    fronts_s, rates, back_s = spacing
    gain = sum([rate * (back_s - front_s) for front_s, rate in zip(fronts_s, rates, strict=True)]) - aboard
    is_near = bunched_cost_s and min(fronts_s) < _CLEARANCE * bunched_below_s + 3 * _STRAY_S
    if longest_s <= 0 or not (is_near or gain > sum(rates) * _LEAST_HOLD_S):
        return 0, 0.0
    holds_s = _holds_s(longest_s)
    savings_s = holds_s * (gain - sum(rates) * holds_s)
    if delay_s is not None:
        savings_s -= _NEXT_TRIP_RIDERS * np.maximum(holds_s - max(_LAYOVER_S - delay_s, 0), 0)
    if is_near:
        headways_s = np.empty((2, len(holds_s), len(fronts_s) - 1))
        column = holds_s[:, None]
        headways_s[0], headways_s[1] = np.array(fronts_s[1:], float) + column, back_s - column
        bunched = _chance_below(headways_s, _CLEARANCE * bunched_below_s).sum((0, 2))
        savings_s += bunched_cost_s * (bunched[0] - bunched)
    best = savings_s.argmax()
    return int(holds_s[best]), savings_s.item(best)


@cache
def _holds_s(longest_s: int) -> Array:
    return np.array([0, *range(_LEAST_HOLD_S, longest_s, _STEP_S), longest_s], float)


def _chance_below(headways_s: Array, limit_s: float) -> Array:
    scores = limit_s - headways_s
    scores /= _SPREADS_S[: headways_s.shape[-1]]
    roots = scores * scores
    roots += 1.0
    scores *= 0.5
    scores /= np.sqrt(roots, roots)
    chances: Array = scores + 0.5
    return chances


def control_point(bus: WatchedBus, line: WatchedLine, context: Context, now: float) -> int | None:
    """The first stop ahead at which the bus may be held, as a place among its `stop_ids`."""
    settings, fields = context.settings.advice, bus.fields
    allowed = settings.control_points.get(line.route_id)
    if allowed is None and settings.hold_at == "timepoints":
        trip = context.network.timetable.trips.get(fields["scheduled_trip_id"])
        if trip and trip.timepoints:
            allowed = tuple(trip.stop_ids[call] for call in trip.timepoints)
    earliest = now + _NOTICE_LAGS * line.lag_s + _NOTICE_S if line.has_positions else 0.0
    for place, stop_id in enumerate(bus.stop_ids[:-1]):
        if (allowed is None or stop_id in allowed) and (
            not earliest or fields["arrival_lows"][place] >= earliest
        ):
            return place if fields["arrival_times"][place] <= now + settings.horizon_s else None
    return None


def plan_hold(bus: WatchedBus, line: WatchedLine, context: Context, now: float) -> Hold | None:
    """None where no hold would help."""
    place = control_point(bus, line, context, now)
    if place is None:
        return None
    stop_id, settings = bus.stop_ids[place], context.settings.advice
    leader, follower, front_s, back_s = line.around(bus, stop_id)
    if leader is None:
        return None
    front_s = float(front_s)
    # With no bus known behind, one is taken to come two usual headways after the one in front.
    back_s = float(back_s) if follower else 2 * line.usual_at(stop_id) - front_s
    if back_s < front_s - line.usual_s / 4:
        return None
    is_empty = place == 0 and not bus.has_started
    aboard = 0.0 if is_empty else line.load_leaving(bus, place, settings.assumed_load)
    seconds, saving_s = best_hold(
        _spacing(bus, line, place, leader, back_s, context),
        settings.on_board_weight * aboard,
        # An hour's usual headway is too long for the part of it in which the peak begins.
        line.bunched_below_s(context, now)
        * min((line.timetabled_headway_s(bus) or math.inf) / line.usual_s, 1),
        60 * settings.bunched_visit_min,
        context.settings.bunching.max_hold_s,
        bus.fields.get("delay"),
    )
    if not seconds:
        return None
    ready_at = bus.fields.get("departure_times", bus.fields["arrival_times"])[place]
    return Hold(stop_id, seconds, round(ready_at) + seconds, saving_s, front_s, back_s if follower else None)


def _spacing(
    bus: WatchedBus, line: WatchedLine, place: int, leader: WatchedBus, back_s: float, context: Context
) -> Spacing:
    """It ends where the bus in front leaves the route."""
    in_front, ahead = leader.times(), slice(place, place + _MOST_STOPS)
    stop_ids = list(takewhile(in_front.__contains__, bus.stop_ids[ahead]))
    arrivals = plain_list(bus.fields["arrival_times"][ahead])
    fronts_s = [at - in_front[stop_id] for stop_id, at in zip(stop_ids, arrivals, strict=False)]
    usual = line.usual_riders(bus, context.settings.advice.assumed_load)[ahead]
    rates = [
        weight * boardings / headway_s * (1 + 2 * _BOARDING_S * load / headway_s)
        for weight, (boardings, load), headway_s in zip(
            _WEIGHTS, usual, line.recent_headways_s(stop_ids), strict=False
        )
    ]
    return Spacing(fronts_s, rates, back_s)
