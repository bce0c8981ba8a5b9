"""How long to hold a bus, and where.

Riders who come at a rate r to a stop wait r * h * h / 2 in all for a bus h behind the last. Holding a bus
for x lengthens the headway in front of it and shortens the one behind, at every stop that follows, and
costs the riders aboard x each. The hold is the x at which the sum is least.
"""

from typing import NamedTuple

from state.advice.bus import WatchedBus, plain_list
from state.advice.line import WatchedLine
from state.context import Context

_STEP_S = 10
LEAST_HOLD_S = 20
# A stop counts this much less than the one before it, since its headways are less sure.
_FADE = 0.95
# A bunched bus is held until it is this many times the bunching threshold behind, whatever its load.
_CLEARANCE = 1.5
# Between two position reports a bus can pass a stop, so a hold is for one that is at least this far off.
_NOTICE_LAGS, _NOTICE_S = 2.0, 15.0


class Hold(NamedTuple):
    stop_id: str
    seconds: int
    # When to leave. A bus that comes later than predicted has that much less to wait.
    until: float
    # Riders' seconds saved, and the headways in front and behind at the stop with no hold.
    saving_s: float
    front_s: float
    back_s: float


def best_hold_s(rate: float, imbalance_s: float, cost: float) -> float:
    """For riders a second at the stops ahead, the headway behind less that in front, and riders aboard.

    >>> best_hold_s(0.1, 400, 0), best_hold_s(0.1, 400, 30)
    (200.0, 50.0)
    """
    return imbalance_s / 2 - cost / (2 * rate)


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
        if (allowed is None or stop_id in allowed) and fields["arrival_lows"][place] >= earliest:
            return place if fields["arrival_times"][place] <= now + settings.horizon_s else None
    return None


def plan_hold(bus: WatchedBus, line: WatchedLine, context: Context, now: float) -> Hold | None:
    """None where no hold would help."""
    place = control_point(bus, line, context, now)
    if place is None:
        return None
    stop_ids, settings = bus.stop_ids, context.settings.advice
    leader, follower = line.around(bus, stop_ids[place])
    if leader is None:
        return None
    own, in_front = plain_list(bus.fields["arrival_times"]), leader.times()
    behind = follower.times() if follower else {}
    front_s = first_front_s = least_front_s = own[place] - in_front[stop_ids[place]]
    # With no bus known behind, one is taken to come two usual headways after the one in front.
    back_s = first_back_s = behind[stop_ids[place]] - own[place] if follower else 2 * line.usual_s - front_s
    if back_s < front_s - line.usual_s / 2:
        return None
    boardings = line.boardings(bus, settings.assumed_load)
    rate = imbalance = 0.0
    weight = 1 / line.usual_s
    for ahead in range(place, len(boardings)):
        stop_id, at = stop_ids[ahead], own[ahead]
        if stop_id not in in_front:
            break
        front_s = at - in_front[stop_id]
        if stop_id in behind:
            back_s = behind[stop_id] - at
        least_front_s = min(least_front_s, front_s)
        rate += weight * boardings[ahead]
        imbalance += weight * boardings[ahead] * (back_s - front_s)
        weight *= _FADE
    cost = settings.on_board_weight * line.load_leaving(bus, place, settings.assumed_load)
    best_s = best_hold_s(rate, imbalance / rate, cost) if rate > 0 else 0.0
    # Halfway to the bus behind at most, or the hold would only move the bunch back.
    clearing_s = min(
        _CLEARANCE * line.bunched_below_s(context, now) - least_front_s, (first_back_s - first_front_s) / 2
    )
    longest_s = context.settings.bunching.max_hold_s
    seconds = int(min(max(best_s, clearing_s), longest_s) // _STEP_S * _STEP_S)
    if seconds < min(LEAST_HOLD_S, longest_s) or seconds <= 0:
        return None
    ready_at = float(bus.fields.get("departure_times", own)[place])
    saving_s = seconds * (imbalance - cost - rate * seconds)
    return Hold(stop_ids[place], seconds, round(ready_at) + seconds, saving_s, first_front_s, first_back_s)
