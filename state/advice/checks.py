"""The alerts about one running bus: uneven spacing, a gap before it, a standstill and a full load."""

import math

from state.advice.bus import plain_list
from state.advice.findings import Closing, Finding, Review, duration
from state.advice.holds import plan_hold

# An open alert stays open down to this share of what opened it.
_KEEPING_SHARE = 0.8
_FEWEST_STOPS = 3
_WORTH_A_CALL_S = 50
_BUNCHED = Closing("superseded", "A bunching alert now carries the hold.")
_NO_LEADER = Closing("superseded", "No bus is known to be in front.")
_NO_LOAD = Closing("lost", "Its load is no longer known.")
_NO_SAVING = Closing("resolved", "A hold would no longer save riders time.")


def check_spacing(review: Review) -> Finding | Closing | None:
    bus, line, settings = review.bus, review.line, review.context.settings.advice
    if "bunching" in bus.alerts:
        return _BUNCHED
    if "spacing" not in bus.alerts and not line.usual_s <= settings.frequent_s:
        return None
    hold = plan_hold(bus, line, review.context, review.now)
    if hold is None:
        return _NO_SAVING
    is_slight = hold.saving_s < 60 * settings.least_saving_min or hold.seconds < _WORTH_A_CALL_S
    if is_slight and "spacing" not in bus.alerts:
        return None
    back = "none is known behind it" if hold.back_s is None else f"{duration(hold.back_s)} ahead of the next"
    return Finding(
        f"{review.route}: bus {bus.name} is {duration(hold.front_s)} behind the last bus, and {back}.",
        review.instruction(hold),
        [hold.stop_id],
        hold.until - hold.seconds,
        review.riders(),
        hold,
        {"headway_s": hold.front_s, "headway_behind_s": hold.back_s, "usual_headway_s": round(line.usual_s)},
    )


def check_gap(review: Review) -> Finding | Closing | None:
    bus, line, settings = review.bus, review.line, review.context.settings.advice
    is_open, stop_id, headway_s = "gap" in bus.alerts, bus.stop_ids[0], bus.fields["headways"][0]
    if headway_s is None or math.isnan(headway_s):
        return _NO_LEADER
    if not is_open and (len(bus.stop_ids) < _FEWEST_STOPS or not headway_s > line.usual_s):
        return None
    usual_s = line.usual_at(stop_id)
    if is_open or headway_s >= settings.gap_ratio * usual_s:
        usual_s = max(usual_s, line.timetabled_headway_s(bus))
    longest_s = max(settings.gap_ratio * usual_s, usual_s + settings.least_gap_s)
    if headway_s < (max(_KEEPING_SHARE * longest_s, usual_s) if is_open else longest_s):
        if not is_open:
            return None
        return Closing("resolved", f"The headway is now {duration(headway_s)}, usually {duration(usual_s)}.")
    stop = review.stop(stop_id)
    return Finding(
        f"{review.route}: a gap of {duration(headway_s)} before bus {bus.name} at {stop}, "
        f"usually {duration(usual_s)}.",
        f"Put a spare or short-turned bus in ahead of bus {bus.name}, and tell riders from {stop} on.",
        [stop_id],
        float(bus.fields["arrival_times"][0]),
        review.riders(headway_s / line.usual_s),
        details={"headway_s": float(headway_s), "usual_headway_s": round(usual_s)},
    )


def check_stalled(review: Review) -> Finding | Closing | None:
    bus, report = review.bus, review.bus.standstill
    if report is None:
        return None
    if bus.seen_at > report.measured_at + 1:
        bus.standstill = None
        return Closing("resolved", "The bus is moving again.")
    since, stop_id = report.measured_at - report.still_s, report.passed_stop_id or bus.stop_ids[0]
    where = "at" if report.phase == "at_stop" else "after" if report.passed_stop_id else "before"
    return Finding(
        f"{review.route}: bus {bus.name} has stood {where} {review.stop(stop_id)} "
        f"since {review.clock(since)[:5]}.",
        f"Call the driver of bus {bus.name}.",
        [stop_id],
        since,
        review.riders(),
    )


def check_full(review: Review) -> Finding | Closing | None:
    bus, settings, is_open = review.bus, review.context.settings, "full" in review.bus.alerts
    occupancy = bus.fields.get("occupancy")
    if bus.loads is None and occupancy is None:
        return _NO_LOAD
    capacity = settings.crowding.room(review.line.route_id, bus.fields["vehicle_id"])[1]
    limit = settings.advice.full_share * capacity * (_KEEPING_SHARE if is_open else 1)
    loads = [(occupancy or 0) * capacity] if bus.loads is None else plain_list(bus.loads)
    if max(loads) >= limit:
        loads = loads[: bus.stops_within(review.now + settings.advice.horizon_s)]
    elif not is_open:
        return None
    places = [place for place, load in enumerate(loads) if load >= limit]
    if not places or (not is_open and len(bus.stop_ids) < _FEWEST_STOPS):
        return Closing("resolved", "The bus has room again.") if is_open else None
    load, stop = round(max(loads)), review.stop(bus.stop_ids[places[0]])
    counted = f"will carry about {load} riders, with room for {capacity}. It fills up at {stop}."
    return Finding(
        # A feed's occupancy is no count of riders.
        f"{review.route}: bus {bus.name} "
        + (counted if review.line.has_counts else f"will be full at {stop}, by the feed's occupancy."),
        f"Send a spare bus to {stop}, or tell riders there to take the next one.",
        [bus.stop_ids[place] for place in places],
        float(bus.fields["arrival_times"][places[0]]),
        max(review.riders(), load),
        details={"load": load, "capacity": capacity},
    )
