"""The alerts about one running bus: uneven spacing, a gap before it, a standstill and a full load."""

import math

from state.advice.bus import plain_list
from state.advice.findings import Closing, Finding, Review, duration
from state.advice.sight import FEWEST_STOPS

# An open alert stays open down to this share of what opened it.
_KEEPING_SHARE = 0.8
_BUNCHED = Closing("superseded", "A bunching alert now carries the hold.")
_NO_LEADER = Closing("superseded", "No bus is known to be in front.")
_NO_LOAD = Closing("lost", "Its load is no longer known.")
_NO_SAVING = Closing("resolved", "A hold would no longer save riders time.")


def check_spacing(review: Review) -> Finding | Closing | None:
    bus, sight = review.bus, review.sight
    if "bunching" in bus.alerts:
        return _BUNCHED
    if not sight.hold_s:
        return _NO_SAVING
    if not (sight.needs_hold or "spacing" in bus.alerts):
        return None
    hold, front_s, back_s = review.hold(), sight.front_s, sight.back_s if sight.back_s < math.inf else None

    def words() -> tuple[str, str]:
        back = "none is known behind it" if back_s is None else f"{duration(back_s)} ahead of the next"
        return (
            f"{review.route}: bus {bus.name} is {duration(front_s)} behind the last bus, and {back}.",
            review.instruction(hold),
        )

    details = {
        "headway_s": front_s,
        "headway_behind_s": back_s,
        "usual_headway_s": round(review.line.usual_s),
    }
    return Finding(words, [hold.stop_id], hold.until - hold.seconds, review.riders(), hold, details)


def check_gap(review: Review) -> Finding | Closing | None:
    bus, line, settings = review.bus, review.line, review.context.settings.advice
    is_open, stop_id, headway_s = "gap" in bus.alerts, bus.stop_ids[0], bus.fields["headways"][0]
    if headway_s is None or math.isnan(headway_s := float(headway_s)):
        return _NO_LEADER
    if not is_open and (len(bus.stop_ids) < FEWEST_STOPS or not headway_s > line.usual_s):
        return None
    usual_s = review.sight.usual_here_s
    if is_open or headway_s >= settings.gap_ratio * usual_s:
        usual_s = max(usual_s, review.sight.timetabled_headway_s)
    longest_s = max(settings.gap_ratio * usual_s, usual_s + settings.least_gap_s)
    if headway_s < (max(_KEEPING_SHARE * longest_s, usual_s) if is_open else longest_s):
        if not is_open:
            return None
        return Closing("resolved", f"The headway is now {duration(headway_s)}, usually {duration(usual_s)}.")

    def words() -> tuple[str, str]:
        stop = review.stop(stop_id)
        return (
            f"{review.route}: a gap of {duration(headway_s)} before bus {bus.name} at {stop}, "
            f"usually {duration(usual_s)}.",
            f"Put a spare or short-turned bus in ahead of bus {bus.name}, and tell riders from {stop} on.",
        )

    at, riders = float(bus.fields["arrival_times"][0]), review.riders(headway_s / line.usual_s)
    details = {"headway_s": headway_s, "usual_headway_s": round(usual_s)}
    return Finding(words, [stop_id], at, riders, details=details)


def check_stalled(review: Review) -> Finding | Closing | None:
    bus, report = review.bus, review.bus.standstill
    if report is None:
        return None
    if bus.seen_at > report.measured_at + 1:
        bus.standstill = None
        return Closing("resolved", "The bus is moving again.")
    since, stop_id = report.measured_at - report.still_s, report.passed_stop_id or bus.stop_ids[0]
    where = "at" if report.phase == "at_stop" else "after" if report.passed_stop_id else "before"

    def words() -> tuple[str, str]:
        stood = f"has stood {where} {review.stop(stop_id)} since {review.clock(since)[:5]}"
        return f"{review.route}: bus {bus.name} {stood}.", f"Call the driver of bus {bus.name}."

    return Finding(words, [stop_id], since, review.riders())


def check_full(review: Review) -> Finding | Closing | None:
    bus, sight, settings = review.bus, review.sight, review.context.settings
    is_open, stop_ids, occupancy = "full" in bus.alerts, bus.stop_ids, bus.fields.get("occupancy")
    if not sight.has_loads and occupancy is None:
        return _NO_LOAD
    capacity = settings.crowding.room(review.line.route_id, bus.fields["vehicle_id"])[1]
    limit = settings.advice.full_share * capacity * (_KEEPING_SHARE if is_open else 1)
    loads = (
        plain_list(bus.loads)[: sight.stops_in_horizon] if sight.has_loads else [(occupancy or 0) * capacity]
    )
    places = [place for place, load in enumerate(loads) if load >= limit]
    if not places or (not is_open and len(stop_ids) < FEWEST_STOPS):
        return Closing("resolved", "The bus has room again.") if is_open else None
    load = round(max(loads))

    def words() -> tuple[str, str]:
        stop = review.stop(stop_ids[places[0]])
        if review.line.has_counts:
            how_full = f"will carry about {load} riders, with room for {capacity}. It fills up at {stop}."
        else:
            # A feed's occupancy is no count of riders.
            how_full = f"will be full at {stop}, by the feed's occupancy."
        return (
            f"{review.route}: bus {bus.name} {how_full}",
            f"Send a spare bus to {stop}, or tell riders there to take the next one.",
        )

    return Finding(
        words,
        [stop_ids[place] for place in places],
        float(bus.fields["arrival_times"][places[0]]),
        max(review.riders(), load),
        details={"load": load, "capacity": capacity},
    )
