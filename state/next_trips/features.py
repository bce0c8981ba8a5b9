"""What the models see of each stop of a trip that has not left."""

import math
import struct
from collections.abc import Sequence

import numpy as np

from state.arrays import Array
from state.calendar import HOUR_S, Calendar
from state.next_trips.departures import Departure
from state.next_trips.habits import DELAYS, TerminalHabits

# Drivers steer towards the timetable, so a trip runs between it and the usual link times.
_TIMETABLE_SHARE = 0.5
# A typical error of a departure, and what each second adds: until its bus is in, and of the trip.
_TIMETABLED_ERROR_S, _ERROR_S, _ERROR_AHEAD, _ERROR_RUNNING = 120.0, 150.0, 0.12, 0.1
# A bus that is free this shortly before its timetabled departure, or later, may well leave late.
_TIGHT_S = 180
# Intervals are calibrated, and `auto` chooses, apart for each of these, and for near stops and far ones.
_NEAR_S = 720
TIMETABLE_ONLY, IN_GOOD_TIME, TIGHT, WAITING, ON_TRIP_BEFORE, LAYING_OVER = range(6)
_UNKNOWN_DELAYS = DELAYS.pack(math.nan, math.nan, 0)

FEATURES = {
    "departure_s": "Seconds until the trip leaves, by the rule",
    "due_s": "Seconds until it should leave; negative if it is overdue",
    "running_s": "Seconds from the departure to this stop: halfway between the next two, or the first alone",
    "usual_running_s": "The same, by the usual link times",
    "timetabled_running_s": "The same, by the timetable",
    "schedule_s": "Seconds until the timetable has it at this stop",
    "stop_delay_s": "How late recent buses were at this stop",
    "gained_delay_s": "How much of that came after they had left",
    "stops_before": "How many of the trip's stops come before this one",
    "free_s": "Seconds until its bus ends the trip before; negative if it has",
    "by_timetable_s": "Seconds until it leaves, by the timetable",
    "by_layover_s": "The same, by the usual layover",
    "by_cycle_s": "The same, by the usual time from the start of the trip before",
    "by_round_s": "The same, by the usual time from this bus's last departure here",
    "by_headway_s": "The same, by the usual headway behind the bus in front",
    "by_habit_s": "The same, by when buses left on earlier days",
    "habit_sharpness": "How closely those days agree, from 0 to 1",
    "usual_headway_s": "The usual headway at the terminal",
    "has_bus": "1 if a bus is expected to work the trip",
    "trips_before": "How many trips that bus must first finish",
    "terminal_m": "Metres from a waiting bus to the first stop",
    "receded_m": "How much further that is than its nearest so far",
    "still_s": "How long a waiting bus has stood still",
    "hour": "The local hour, with its fraction",
    "is_weekend": "1 at a weekend or on a holiday",
}


def features_of(
    departures: Sequence[Departure], habits: TerminalHabits, calendar: Calendar, now: float
) -> dict[str, Array]:
    """A row for each stop of each trip."""
    described = [_describe(departure, now) for departure in departures]
    usual = [departure.trip.itinerary.usual_s for departure in departures]
    sizes = np.array([len(seconds) for seconds in usual])
    pack = struct.Struct(f"{len(described[0])}d").pack
    packed = b"".join([pack(*row.values()) for row in described])
    table = np.frombuffer(packed).reshape(len(described), -1).T.repeat(sizes, 1)
    features = dict(zip(described[0], table, strict=True))
    usual_s = np.concatenate(usual)
    scheduled: list[float] = []
    delays: list[bytes] = []
    for departure, size in zip(departures, sizes.tolist(), strict=True):
        trip = departure.trip
        scheduled += trip.schedule.arrivals[:size] if trip.schedule else [math.nan] * size
        delays.append(habits.delays(trip.itinerary) if trip.schedule else _UNKNOWN_DELAYS * size)
    delay_s, gained_s, _ = np.frombuffer(b"".join(delays)).reshape(len(usual_s), -1).T
    schedule_s = np.fromiter(scheduled, float, len(scheduled)) - now
    timetabled_s = schedule_s - features["by_timetable_s"]
    is_timetabled = schedule_s == schedule_s
    running_s = np.where(is_timetabled, usual_s + _TIMETABLE_SHARE * (timetabled_s - usual_s), usual_s)
    leaving_s = np.where(is_timetabled, _TIMETABLED_ERROR_S, _ERROR_S)
    hangs_on_bus = ~is_timetabled | (features["situation"] == TIGHT)
    leaving_s += _ERROR_AHEAD * np.fmax(features["free_s"], 0) * hangs_on_bus
    day, second = calendar.local(now)
    return features | {
        "running_s": running_s,
        "stop_delay_s": delay_s,
        "gained_delay_s": gained_s,
        "usual_running_s": usual_s,
        "timetabled_running_s": timetabled_s,
        "schedule_s": schedule_s,
        "stops_before": np.arange(len(usual_s), dtype=float) - (sizes.cumsum() - sizes).repeat(sizes),
        "hour": np.full(len(usual_s), second / HOUR_S),
        "is_weekend": np.full(len(usual_s), float(calendar.is_weekend(day))),
        "group": 2 * features["situation"] + (running_s > _NEAR_S),
        "scale": np.hypot(leaving_s, _ERROR_RUNNING * running_s),
    }


def _describe(departure: Departure, now: float) -> dict[str, float]:
    clues, bus = departure.clues, departure.bus
    waiting = bus.waiting if bus and not departure.trips_before else None
    return {
        "departure_s": departure.leaves_at - now,
        "due_s": departure.due_at - now,
        "free_s": clues.free - now,
        "by_timetable_s": clues.timetable - now,
        "by_layover_s": clues.layover - now,
        "by_cycle_s": clues.cycle - now,
        "by_round_s": clues.round - now,
        "by_headway_s": clues.headway - now,
        "by_habit_s": clues.habit - now,
        "habit_sharpness": departure.habit_sharpness,
        "usual_headway_s": departure.usual_headway_s,
        "has_bus": bus is not None,
        "trips_before": departure.trips_before,
        "terminal_m": waiting.remaining_m if waiting and waiting.remaining_m is not None else math.nan,
        "receded_m": (waiting.remaining_m or 0) - bus.nearest_m if bus and waiting else math.nan,
        "still_s": waiting.still_s if waiting else math.nan,
        "situation": _situation(departure, now),
    }


def _situation(departure: Departure, now: float) -> int:
    if departure.bus is None:
        return TIMETABLE_ONLY
    if not departure.trip.schedule:
        return ON_TRIP_BEFORE if departure.trips_before else LAYING_OVER
    if departure.clues.free > departure.clues.timetable - _TIGHT_S:
        return TIGHT
    return IN_GOOD_TIME if departure.trips_before else WAITING
