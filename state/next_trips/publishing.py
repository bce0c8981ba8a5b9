"""The `arrivals` records of trips that have not left."""

import math
from typing import Any

import numpy as np

from state.arrays import Array
from state.context import Context
from state.events import TripUpdate
from state.next_trips.departures import Departure
from state.next_trips.forecaster import TripTimes
from state.next_trips.messages import GRACE_S
from state.next_trips.models import RULE
from state.next_trips.trips import AwaitedTrip
from state.outbox import Outbox
from state.stage import shard_of
from state.standing.messages import StandingPrediction
from state.standing.served import only_rows
from state.transit.headways import LONGEST_HEADWAY_S
from state.vehicles.trip_changes import change_fields

# A record is renewed each minute while its bus is followed.
_STANDS_S = 180
_LISTS = ("stop_ids", "arrival_times", "departure_times", "arrival_lows", "arrival_highs", "headways")
# A logistic scatter's 80% interval is this many of its scales wide.
_INTERVAL_SCALES = 4.4


def publish(
    departure: Departure,
    said: TripTimes,
    change: TripUpdate | None,
    context: Context,
    out: Outbox,
) -> None:
    trip, bus, now = departure.trip, departure.bus, out.now
    itinerary, schedule, (model, lows, times, highs) = trip.itinerary, trip.schedule, said
    trip.vehicle_id, trip.is_live = bus.vehicle_id if bus else "", bus is not None
    trip.leaves_at = times.item(0)
    trip.expires_at = schedule.arrivals[0] + GRACE_S if schedule and not bus else math.ceil(now) + _STANDS_S
    departures = times
    if schedule and schedule.departures:
        # A bus waits out each timetabled wait, and so reaches no later stop before that is over.
        due_in, due_out = (
            np.array(at[: len(times)], np.int64) for at in (schedule.arrivals, schedule.departures)
        )
        held_until = np.maximum.accumulate(np.append(0, (due_out * (due_out > due_in))[1:]))
        lows, times, highs = np.maximum((lows, times, highs), np.append(0, held_until[:-1]))
        departures = np.maximum(times, held_until)
    headway_s, risk = _headway(departure, trip.leaves_at, highs.item(0) - lows.item(0), context, now)
    by_stop: dict[str, Any] = {
        "stop_ids": list(itinerary.stop_ids),
        "stop_sequences": itinerary.sequences and list(itinerary.sequences),
        "arrival_times": times,
        "departure_times": departures,
        "arrival_lows": lows,
        "arrival_highs": highs,
        "headways": [headway_s] * len(times),
        "bunching_probabilities": [risk] * len(times),
    }
    loads = itinerary.loads
    if (served := _served(trip, change, context)) is not None:
        by_stop = only_rows(by_stop, served)
        loads = None if loads is None else loads[served]
    fields = _fields(trip, change, context)
    fields |= by_stop
    fields["usual_headway"] = round(departure.usual_headway_s) if departure.usual_headway_s > 0 else None
    if bus:
        fields["cause"] = "position" if bus.waiting and not departure.trips_before else "earlier_trip"
        fields["seen_at"] = bus.last_seen_at
        fields["delay"] = round(trip.leaves_at - schedule.arrivals[0]) if schedule else None
    _send(model, fields, loads, out)


def withdraw(trip: AwaitedTrip, context: Context, out: Outbox) -> None:
    """End a trip's record, if one still stands."""
    was_standing, trip.leaves_at, trip.is_live = trip.expires_at > out.now, -math.inf, False
    if was_standing:
        trip.expires_at = math.ceil(out.now)
        lists: dict[str, Any] = {name: [] for name in (*_LISTS, "bunching_probabilities")}
        ending = {"status": "finished", "cause": "clock", "usual_headway": None, "stop_sequences": None}
        _send(RULE, _fields(trip, None, context) | ending | lists, None, out)
        trip.expires_at = math.floor(out.now)


def _send(model: str, fields: dict[str, Any], loads: Array | None, out: Outbox) -> None:
    out.publish("arrivals", model, fields["route_id"], fields, is_final=True)
    out.send(StandingPrediction(shard_of(fields["route_id"]), model, fields, loads))


def _fields(trip: AwaitedTrip, change: TripUpdate | None, context: Context) -> dict[str, Any]:
    origin = trip.itinerary.origin
    pattern = context.network.timetable.trips.get(origin.pattern_trip_id)
    performed = origin.pattern_trip_id if pattern and pattern.frequencies and trip.key[2] else ""
    fields: dict[str, Any] = {
        "service_date": trip.key[0],
        "trip_id_performed": trip.key[1],
        "start_time": trip.key[2],
        "scheduled_trip_id": trip.schedule.trip_id if trip.schedule else performed,
        "route_id": origin.line[0],
        "direction_id": origin.line[1],
        "vehicle_id": trip.vehicle_id,
        "status": "upcoming",
        "trip_stop_sequence": None,
        "stop_id": None,
        "arrived_at": None,
        "load": None,
        "headway": None,
        "seen_at": None,
        "delay": None,
        "occupancy": None,
        "leaves_at": None,
        "expires_at": trip.expires_at,
        "skipped_stop_ids": list(change.skipped_stop_ids) if change else [],
        "cause": "timetable",
        "live": trip.is_live,
    }
    if trip.is_provisional:
        fields["provisional"] = True
    return fields | change_fields(change) if change else fields


def _served(trip: AwaitedTrip, change: TripUpdate | None, context: Context) -> list[int] | None:
    """The rows of the stops at which riders may get on or off, or None for all."""
    trip_id = trip.schedule.trip_id if trip.schedule else trip.itinerary.origin.pattern_trip_id
    listed, skipped = context.network.timetable.trips.get(trip_id), change.skipped_stop_ids if change else ()
    if listed and not (listed.no_pickup and listed.stop_ids == trip.itinerary.stop_ids):
        listed = None
    if not (listed or skipped):
        return None
    stops = enumerate(trip.itinerary.stop_ids)
    return [row for row, stop_id in stops if stop_id not in skipped and (not listed or listed.serves(row))]


def _headway(
    departure: Departure, leaves_at: float, interval_s: float, context: Context, now: float
) -> tuple[float, float]:
    """The gap to the bus in front on leaving, and the chance that it is bunched. Both need a bus."""
    headway_s = abs(leaves_at - departure.leader_at)
    if departure.bus is None or not headway_s < LONGEST_HEADWAY_S:
        return math.nan, 0.0
    if not departure.usual_headway_s > 0:
        return round(headway_s), 0.0
    calendar = context.calendar
    day, second = calendar.local(now)
    share = context.settings.bunching.share_at(int(second // 3_600), calendar.is_weekend(day))
    below_s, scale_s = share * departure.usual_headway_s, 2 * max(interval_s, 1) / _INTERVAL_SCALES
    risk = (math.tanh((below_s - headway_s) / scale_s) + math.tanh((below_s + headway_s) / scale_s)) / 2
    return round(headway_s), round(risk, 4)
