"""Ridecast's predictions as a GTFS-Realtime TripUpdates feed."""

from collections.abc import Iterable
from operator import itemgetter
from typing import Any

from google.transit import gtfs_realtime_pb2 as gtfs_rt

from connectors.realtime.stop_time_updates import FeedStop, add_stops, stops_ahead, stops_behind, with_skipped
from state.calendar import DAY_S
from state.context import Context
from state.network import Network
from state.timetable import Trip, clock_seconds

Record = dict[str, Any]
RunKey = tuple[str, str, str]

_Trip = gtfs_rt.TripDescriptor
# A record is renewed about each minute, so its last time may be this far past while its bus still runs.
_RENEWED_S = 60
# No record this old is still live, so a long run's history need not be held.
_FORGOTTEN_S = 2 * DAY_S


def _latest_of_each_run(records: Iterable[Record], now: float) -> dict[RunKey, Record]:
    """The last record issued by `now` for each run. Of equals, the later read wins."""
    latest: dict[RunKey, Record] = {}
    for record in records:
        is_copy = record.get("relationship") == "duplicated"
        trip_id = (
            record["trip_id_performed"]
            if is_copy
            else record["scheduled_trip_id"] or record["trip_id_performed"]
        )
        key = (record["service_date"], trip_id, record["start_time"])
        if now - _FORGOTTEN_S <= record["issued_at"] <= now:
            latest[key] = max(record, latest.get(key, record), key=itemgetter("issued_at"))
    return latest


def empty_feed(now: float) -> Any:
    feed = gtfs_rt.FeedMessage()
    feed.header.gtfs_realtime_version = "2.0"
    feed.header.incrementality = gtfs_rt.FeedHeader.FULL_DATASET
    feed.header.timestamp = int(now)
    return feed


def build_feed(arrivals: Iterable[Record], crowding: Iterable[Record], now: float, context: Context) -> bytes:
    """The full dataset at `now`, from output records."""
    feed = empty_feed(now)
    loads = {key: one for key, one in _latest_of_each_run(crowding, now).items() if one["expires_at"] >= now}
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
    relationship = record.get("relationship")
    is_added = trip is None and (bool(network.timetable) or relationship == "added")
    if record.get("provisional") and not network.timetable:
        # Its made-up id would stand beside the timetabled trip that it is.
        return None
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
    elif trip and relationship == "duplicated":
        named.schedule_relationship = _Trip.DUPLICATED
    elif relationship == "replacement":
        named.schedule_relationship = _Trip.REPLACEMENT
    elif trip and _keeps_only_a_headway(trip, start_time):
        named.schedule_relationship = _Trip.UNSCHEDULED
    else:
        named.schedule_relationship = _Trip.SCHEDULED
    return named


def _trip_update(record: Record, crowding: Record | None, now: float, network: Network) -> Any:
    is_over = record["expires_at"] < now or record["status"] == "finished"
    if is_over and not record.get("passed_early"):
        return None
    if (named := describe_trip(record, network)) is None:
        return None
    update, kind = (
        gtfs_rt.TripUpdate(trip=named, timestamp=int(record["issued_at"])),
        named.schedule_relationship,
    )
    if record["vehicle_id"]:
        update.vehicle.id = record["vehicle_id"]
    if record["status"] == "cancelled":
        is_deleted = record.get("relationship") == "deleted"
        update.trip.schedule_relationship = _Trip.DELETED if is_deleted else _Trip.CANCELED
        if is_deleted and (deleted := network.timetable.trips.get(named.trip_id)):
            # Validators allow only a cancelled trip to have no stops.
            add_stops(
                update, [FeedStop(deleted.sequences[0], deleted.stop_ids[0], is_skipped=True)], None, {}
            )
        return update if kind == _Trip.SCHEDULED else None
    if kind == _Trip.DUPLICATED:
        copy = update.trip_properties
        copy.trip_id, copy.start_date, copy.start_time = (
            record["trip_id_performed"],
            named.start_date,
            record["start_time"],
        )
    trip = None if kind == _Trip.REPLACEMENT else network.timetable.trips.get(named.trip_id)
    ahead = [] if is_over else stops_ahead(record, crowding, trip, now)
    if ahead and record["arrival_times"][-1] < now - _RENEWED_S * ("cause" in record):
        ahead = []
    behind = stops_behind(record, ahead, trip, now)
    if not record.get("live", record["status"] != "upcoming"):
        ahead = _without_times(ahead, record, kind)
    elif not (ahead or behind):
        return None
    if trip and kind != _Trip.UNSCHEDULED and not is_over:
        ahead = with_skipped(ahead, record["skipped_stop_ids"], trip)
    stops = [stop for stop in behind + ahead if stop.stop_id in network.stops or not network.timetable]
    add_stops(update, stops, trip, record.get("assigned_stops", {}))
    return update if update.stop_time_update else None


def _without_times(stops: list[FeedStop], record: Record, kind: int) -> list[FeedStop]:
    """Of a trip with no bus, only what the timetable does not say. Any time would be shown as live."""
    if kind == _Trip.DUPLICATED:
        stops = stops[:1] + [stop for stop in stops[1:] if stop.stop_id in record.get("assigned_stops", ())]
    elif kind != _Trip.REPLACEMENT:
        stops = [stop for stop in stops if stop.stop_id in record.get("assigned_stops", ())]
    return [FeedStop(stop.sequence, stop.stop_id) for stop in stops]


def _keeps_only_a_headway(trip: Trip, start_time: str) -> bool:
    start_s = clock_seconds(start_time) or 0
    current = [
        frequency for frequency in trip.frequencies if frequency.start_s <= start_s
    ] or trip.frequencies
    return bool(current) and not current[-1].exact
