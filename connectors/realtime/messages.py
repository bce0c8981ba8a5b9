"""GTFS-Realtime bytes as plain, checked values."""

from collections.abc import Sequence
from statistics import median_low
from typing import Any, NamedTuple

from google.protobuf.message import DecodeError
from google.transit import gtfs_realtime_pb2 as gtfs_rt

from connectors.gtfs.services import iso_date
from connectors.gtfs.stops import is_on_earth
from connectors.gzipped import unpacked
from connectors.realtime.json_feed import parse_json
from connectors.tables.limits import MAX_ID_CHARS, MAX_STOPS_PER_TRIP, MIB
from state.events import OCCUPANCY_SHARES
from state.matching.naming import TripName
from state.timetable import clock_seconds, clock_text

MAX_SNAPSHOT_BYTES = 64 * MIB
MAX_ENTITIES = 100_000
# The years 2000 to 2099.
_EARLIEST, _LATEST = 946_684_800, 4_102_444_800

_Trip = gtfs_rt.TripDescriptor
_Call = gtfs_rt.TripUpdate.StopTimeUpdate
_RELATIONSHIPS = {
    number: "added" if name == "NEW" else name.lower()
    for name, number in _Trip.ScheduleRelationship.items()
    if name in ("ADDED", "NEW", "DUPLICATED", "REPLACEMENT", "DELETED")
}
_OCCUPANCIES = {
    number: OCCUPANCY_SHARES.get(name) for name, number in gtfs_rt.VehiclePosition.OccupancyStatus.items()
}
_FULLEST_PERCENT, _FASTEST_M_S = 300, 150


class UnusableError(ValueError):
    """A snapshot or an entity that cannot be used. Its message is the reason."""


class Snapshot(NamedTuple):
    time: float
    entities: Sequence[Any]


class Report(NamedTuple):
    """Where a vehicle was. The stop is the one that it is at, or else the next."""

    time: float
    trip: TripName
    vehicle_id: str
    position: tuple[float, float] | None
    sequence: int | None
    stop_id: str
    is_stopped: bool
    is_stamped: bool  # the time is the vehicle's own, and not the snapshot's
    heading: float | None
    speed: float | None
    occupancy: float | None


class Call(NamedTuple):
    """What the agency says of one stop of a trip."""

    sequence: int | None
    stop_id: str
    arrival: float | None = None
    departure: float | None = None
    arrival_delay_s: float | None = None
    departure_delay_s: float | None = None
    uncertainty_s: float | None = None
    is_skipped: bool = False
    # Where it calls instead, such as at another platform.
    assigned_stop_id: str = ""


class Forecast(NamedTuple):
    """One TripUpdate. Its time is when the agency last measured the trip's progress."""

    time: float
    trip: TripName
    vehicle_id: str
    calls: list[Call]
    delay_s: float | None
    is_cancelled: bool


def posix_seconds(stamp: float) -> float | None:
    """A timestamp in seconds, milliseconds, microseconds or nanoseconds. None if it is no recent date.

    >>> posix_seconds(1_700_000_000), posix_seconds(1_700_000_000_500), posix_seconds(86_400)
    (1700000000.0, 1700000000.5, None)
    """
    for per_second in (1, 10**3, 10**6, 10**9):
        if _EARLIEST * per_second <= stamp < _LATEST * per_second:
            return stamp / per_second
    return None


def decode(data: bytes, fetched_at: float | None = None) -> Snapshot:
    """A header with no time takes the time of fetching, or else the median of its entities' times."""
    try:
        data = unpacked(data, MAX_SNAPSHOT_BYTES)
    except ValueError as fault:
        raise UnusableError(str(fault)) from None
    if len(data) > MAX_SNAPSHOT_BYTES:
        raise UnusableError(f"a snapshot is limited to {MAX_SNAPSHOT_BYTES // MIB} MiB")
    message = gtfs_rt.FeedMessage()
    try:
        message.ParseFromString(data)
    except DecodeError:
        message.Clear()
    if not message.HasField("header"):
        message.Clear()
        parse_json(data, message)
    if not message.HasField("header"):
        raise UnusableError(_why_undecodable(data))
    if len(message.entity) > MAX_ENTITIES:
        raise UnusableError(f"a snapshot is limited to {MAX_ENTITIES:,} entities")
    time = posix_seconds(message.header.timestamp) or fetched_at
    if time is None:
        stamps = (posix_seconds(e.vehicle.timestamp or e.trip_update.timestamp) for e in message.entity)
        known = [stamp for stamp in stamps if stamp]
        if not known:
            raise UnusableError("neither the header nor any entity has a POSIX timestamp")
        time = median_low(known)
    return Snapshot(time, message.entity)


def _why_undecodable(data: bytes) -> str:
    start = data[:200].lstrip()
    if not start:
        return "it is empty"
    if start[:1] in b"<{[" or start.startswith(b"header"):
        return "it is text (HTML or the like), not GTFS-Realtime in protobuf or JSON"
    return "it is not GTFS-Realtime, or is cut short"


def read_report(entity: Any, snapshot_time: float) -> Report:
    vehicle = entity.vehicle
    position = vehicle.position
    lat, lon = position.latitude, position.longitude
    return Report(
        _time(vehicle.timestamp) or snapshot_time,
        read_trip_name(vehicle.trip),
        read_id(vehicle.vehicle.id) or read_id(vehicle.vehicle.label),
        (lat, lon) if is_on_earth(lat, lon) else None,
        vehicle.current_stop_sequence if vehicle.HasField("current_stop_sequence") else None,
        read_id(vehicle.stop_id),
        vehicle.current_status == gtfs_rt.VehiclePosition.STOPPED_AT,
        bool(vehicle.timestamp),
        position.bearing if position.HasField("bearing") and 0 <= position.bearing <= 360 else None,
        position.speed if position.HasField("speed") and 0 <= position.speed <= _FASTEST_M_S else None,
        _occupancy(vehicle),
    )


def _occupancy(vehicle: Any) -> float | None:
    if vehicle.HasField("occupancy_percentage") and vehicle.occupancy_percentage <= _FULLEST_PERCENT:
        return float(vehicle.occupancy_percentage / 100)
    return _OCCUPANCIES[vehicle.occupancy_status] if vehicle.HasField("occupancy_status") else None


def read_forecast(entity: Any, snapshot_time: float) -> Forecast:
    update = entity.trip_update
    if len(update.stop_time_update) > MAX_STOPS_PER_TRIP:
        raise UnusableError(f"a trip is limited to {MAX_STOPS_PER_TRIP} stops")
    name, relationship = read_trip_name(update.trip), update.trip.schedule_relationship
    if relationship == _Trip.DUPLICATED:
        copy = update.trip_properties
        start_time = _start_time(copy.start_time)
        if not start_time:
            raise UnusableError("it is DUPLICATED, but has no start_time in its trip_properties")
        name = name._replace(
            trip_id=read_id(copy.trip_id) or f"{name.trip_id}/{start_time}",
            service_date=_date(copy.start_date),
            start_time=start_time,
            scheduled_trip_id=name.trip_id,
        )
    return Forecast(
        _time(update.timestamp) or snapshot_time,
        name,
        read_id(update.vehicle.id) or read_id(update.vehicle.label),
        [_call(call) for call in update.stop_time_update],
        update.delay if update.HasField("delay") else None,
        relationship in (_Trip.CANCELED, _Trip.DELETED),
    )


def describe(entity: Any) -> dict[str, object]:
    """Enough of an entity to find it again, for a rejected row."""
    part = entity.vehicle if entity.HasField("vehicle") else entity.trip_update
    ids = {"entity_id": entity.id, "trip_id": part.trip.trip_id, "vehicle_id": part.vehicle.id}
    return {
        **{key: _text(value)[:MAX_ID_CHARS] for key, value in ids.items()},
        "timestamp": str(part.timestamp),
    }


def _call(call: Any) -> Call:
    sequence, stop_id = call.stop_sequence if call.HasField("stop_sequence") else None, read_id(call.stop_id)
    assigned, is_skipped = "", call.schedule_relationship == _Call.SKIPPED
    if call.HasField("stop_time_properties"):
        changes = call.stop_time_properties
        assigned = read_id(changes.assigned_stop_id)
        is_skipped |= changes.pickup_type == changes.drop_off_type == changes.NONE
        if assigned and sequence is None:
            stop_id = stop_id or assigned
    if is_skipped or call.schedule_relationship == _Call.NO_DATA:
        return Call(sequence, stop_id, is_skipped=is_skipped, assigned_stop_id=assigned)
    arrival, departure = call.arrival, call.departure
    event = arrival if arrival.time or arrival.HasField("delay") else departure
    return Call(
        sequence,
        stop_id,
        posix_seconds(arrival.time),
        posix_seconds(departure.time),
        arrival.delay if arrival.HasField("delay") else None,
        departure.delay if departure.HasField("delay") else None,
        event.uncertainty if event.HasField("uncertainty") else None,
        assigned_stop_id=assigned,
    )


def read_trip_name(trip: Any) -> TripName:
    return TripName(
        read_id(trip.trip_id),
        _date(trip.start_date),
        _start_time(trip.start_time),
        read_id(trip.route_id),
        str(trip.direction_id) if trip.HasField("direction_id") else "",
        relationship=_RELATIONSHIPS.get(trip.schedule_relationship, ""),
    )


def _time(stamp: int) -> float | None:
    time = posix_seconds(stamp)
    if stamp and time is None:
        raise UnusableError("its timestamp is not a date from 2000 to 2099")
    return time


def _date(value: str | bytes) -> str:
    """A date that cannot be read is left out, as it can be worked out from the time."""
    text = iso_date(_text(value)) or ""
    return text if text.startswith("20") else ""


def _start_time(value: str | bytes) -> str:
    seconds = clock_seconds(_text(value))
    return "" if seconds is None else clock_text(seconds)


def read_id(value: str | bytes) -> str:
    if len(value) > MAX_ID_CHARS:
        raise UnusableError(f"an id is limited to {MAX_ID_CHARS} characters")
    return _text(value)


def _text(value: str | bytes) -> str:
    """Protobuf gives bytes for a string that is not UTF-8."""
    return (value.decode("latin-1") if isinstance(value, bytes) else value).strip()
