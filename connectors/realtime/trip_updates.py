"""Ridecast's predictions as a GTFS-Realtime TripUpdates feed."""

from collections.abc import Iterable
from operator import itemgetter
from typing import Any, NamedTuple

from google.transit import gtfs_realtime_pb2 as gtfs_rt

from state.calendar import DAY_S
from state.context import Context
from state.network import Network
from state.timetable import Trip, clock_seconds

Record = dict[str, Any]
RunKey = tuple[str, str, str]

_Trip = gtfs_rt.TripDescriptor
_Call = gtfs_rt.TripUpdate.StopTimeUpdate
_Occupancy = gtfs_rt.VehiclePosition
_FEW_SEATS_SHARE = 0.75
# No record this old is still live, so a long run's history need not be held.
_FORGOTTEN_S = 2 * DAY_S


class _Stop(NamedTuple):
    sequence: int | None
    stop_id: str
    time: float | None = None  # None for a skipped stop
    uncertainty_s: float = 0.0
    occupancy: int | None = None


def _latest_of_each_run(records: Iterable[Record], now: float) -> dict[RunKey, Record]:
    """The last record issued by `now` for each run, unless it has expired. Of equals, the later read wins."""
    latest: dict[RunKey, Record] = {}
    for record in records:
        trip_id = record["scheduled_trip_id"] or record["trip_id_performed"]
        key = (record["service_date"], trip_id, record["start_time"])
        if now - _FORGOTTEN_S <= record["issued_at"] <= now:
            latest[key] = max(record, latest.get(key, record), key=itemgetter("issued_at"))
    return {key: record for key, record in latest.items() if record["expires_at"] >= now}


def empty_feed(now: float) -> Any:
    feed = gtfs_rt.FeedMessage()
    feed.header.gtfs_realtime_version = "2.0"
    feed.header.incrementality = gtfs_rt.FeedHeader.FULL_DATASET
    feed.header.timestamp = int(now)
    return feed


def build_feed(arrivals: Iterable[Record], crowding: Iterable[Record], now: float, context: Context) -> bytes:
    """The full dataset at `now`, from output records. Finished and expired runs are left out."""
    feed = empty_feed(now)
    loads = _latest_of_each_run(crowding, now)
    for key, record in sorted(_latest_of_each_run(arrivals, now).items()):
        update = _trip_update(record, loads.get(key), now, context.network)
        if update is not None:
            feed.entity.add(id="/".join(filter(None, key)), trip_update=update)
    return bytes(feed.SerializeToString())


def describe_trip(record: Record, network: Network) -> Any:
    """The TripDescriptor of a record's run, or None if no consumer could tell which run it is."""
    trip_id, start_time = record["scheduled_trip_id"] or record["trip_id_performed"], record["start_time"]
    trip = network.timetable.trips.get(trip_id)
    # Without a timetable to say otherwise, the input's trip ids are taken to be those of the GTFS.
    is_added = trip is None and bool(network.timetable)
    named = _Trip(trip_id=trip_id, start_date=record["service_date"].replace("-", ""))
    if start_time and (trip is None or trip.frequencies):
        named.start_time = start_time
    elif trip and trip.frequencies:
        return None
    route_id, direction_id = trip[:2] if trip else (record["route_id"], record["direction_id"])
    if route_id and (route_id in network.route_names or not is_added):
        named.route_id = route_id
    if direction_id in ("0", "1"):
        named.direction_id = int(direction_id)
    if is_added:
        named.schedule_relationship = _Trip.ADDED
    elif trip and _keeps_only_a_headway(trip, start_time):
        named.schedule_relationship = _Trip.UNSCHEDULED
    else:
        named.schedule_relationship = _Trip.SCHEDULED
    return named


def _trip_update(record: Record, crowding: Record | None, now: float, network: Network) -> Any:
    if (named := describe_trip(record, network)) is None:
        return None
    update = gtfs_rt.TripUpdate(trip=named, timestamp=int(record["issued_at"]))
    if record["vehicle_id"]:
        update.vehicle.id = record["vehicle_id"]
    if record["status"] == "cancelled":
        update.trip.schedule_relationship = _Trip.CANCELED
        return update if named.schedule_relationship == _Trip.SCHEDULED else None
    trip, is_unscheduled = (
        network.timetable.trips.get(named.trip_id),
        named.schedule_relationship == _Trip.UNSCHEDULED,
    )
    stops = _stops(record, crowding, trip, can_skip=not is_unscheduled)
    if network.timetable:
        stops = [stop for stop in stops if stop.stop_id in network.stops]
    _add_calls(update, stops, _Call.UNSCHEDULED if is_unscheduled else _Call.SCHEDULED)
    return update if any((stop.time or 0) >= now for stop in stops) else None


def _keeps_only_a_headway(trip: Trip, start_time: str) -> bool:
    start_s = clock_seconds(start_time) or 0
    current = [
        frequency for frequency in trip.frequencies if frequency.start_s <= start_s
    ] or trip.frequencies
    return bool(current) and not current[-1].exact


def _stops(record: Record, crowding: Record | None, trip: Trip | None, can_skip: bool) -> list[_Stop]:
    stop_ids = record["stop_ids"]
    sequences = record["stop_sequences"] or [None] * len(stop_ids)
    spans = zip(record["arrival_lows"], record["arrival_highs"], strict=True)
    columns = (
        record["arrival_times"],
        [(high - low) / 2 for low, high in spans],
        _occupancies(stop_ids, crowding),
    )
    stops = [_Stop(*row) for row in zip(sequences, stop_ids, *columns, strict=True)]
    if trip is None:
        return stops
    calls = dict(zip(trip.sequences, trip.stop_ids, strict=True))
    if not record["stop_sequences"] or any(calls.get(stop.sequence or 0) != stop.stop_id for stop in stops):
        stops = _renumber(stops, trip)
    if not stops or not can_skip:
        return stops
    served = {stop.sequence for stop in stops}
    skipped, first = [], stops[0].sequence or 0
    for sequence, stop_id in reversed(calls.items()):
        if sequence in served:
            continue
        if stop_id in record["skipped_stop_ids"]:
            skipped.append(_Stop(sequence, stop_id))
        elif sequence < first:
            break
    return sorted(stops + skipped, key=lambda stop: stop.sequence or 0)


def _renumber(stops: list[_Stop], trip: Trip) -> list[_Stop]:
    """For records made without this timetable. They list the end of the trip, so match from there."""
    matched, end = [], len(trip.stop_ids)
    for stop in reversed(stops):
        if stop.stop_id in trip.stop_ids[:end]:
            end -= 1 + trip.stop_ids[:end][::-1].index(stop.stop_id)
            matched.append(stop._replace(sequence=trip.sequences[end]))
    return matched[::-1]


def _occupancies(stop_ids: list[str], crowding: Record | None) -> list[int | None]:
    """The two records can be a visit apart, but both end at the trip's last stop."""
    found: list[int | None] = []
    if crowding:
        theirs = list(zip(crowding["stop_ids"], crowding["loads"], crowding["levels"], strict=True))
        for stop_id, (their_id, load, level) in zip(reversed(stop_ids), reversed(theirs), strict=False):
            found.append(_occupancy(load, level, crowding) if stop_id == their_id else None)
    return [None] * (len(stop_ids) - len(found)) + found[::-1]


def _occupancy(load: float, level: str, crowding: Record) -> int:
    if level == "seats":
        is_roomy = load < _FEW_SEATS_SHARE * crowding["seats"]
        return int(_Occupancy.MANY_SEATS_AVAILABLE if is_roomy else _Occupancy.FEW_SEATS_AVAILABLE)
    if level == "standing":
        return int(_Occupancy.STANDING_ROOM_ONLY)
    return int(_Occupancy.FULL if load >= crowding["capacity"] else _Occupancy.CRUSHED_STANDING_ROOM_ONLY)


def _add_calls(update: Any, stops: list[_Stop], relationship: int) -> None:
    last_time, last_stop_id = 0, ""
    for stop in stops:
        is_repeat, last_stop_id = stop.stop_id == last_stop_id, stop.stop_id
        if is_repeat and stop.sequence is None:
            continue
        # Validators refuse one stop id twice running, so a layover's second call has only its sequence.
        call = update.stop_time_update.add(
            stop_sequence=stop.sequence, stop_id=None if is_repeat else stop.stop_id
        )
        call.schedule_relationship = _Call.SKIPPED if stop.time is None else relationship
        if stop.time is None:
            continue
        # Times must increase, and an uncertainty of 0 would claim an observation.
        last_time = max(round(stop.time), last_time + 1)
        for event in (call.arrival, call.departure):
            event.time, event.uncertainty = last_time, max(round(stop.uncertainty_s), 1)
        if stop.occupancy is not None:
            call.departure_occupancy_status = stop.occupancy
