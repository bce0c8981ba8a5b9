"""Where each vehicle is, and on which trip Ridecast takes it to be, as a VehiclePositions feed."""

from collections.abc import Iterable

from google.transit import gtfs_realtime_pb2 as gtfs_rt

from connectors.realtime.trip_updates import Record, describe_trip, empty_feed
from state.network import Network

_Position = gtfs_rt.VehiclePosition


def build_positions(vehicles: Iterable[Record], now: float, network: Network) -> bytes:
    """From the latest record of each vehicle. Trips are named as in the TripUpdates feed."""
    feed = empty_feed(now)
    for record in sorted(vehicles, key=lambda record: (record["vehicle_id"], record["trip_id_performed"])):
        entity = feed.entity.add(
            id=record["vehicle_id"] or f"{record['trip_id_performed']}/{record['start_time']}"
        )
        vehicle = entity.vehicle
        vehicle.timestamp = int(min(record["measured_at"], now))
        if record["vehicle_id"]:
            vehicle.vehicle.id = record["vehicle_id"]
        if record["latitude"] is not None and record["longitude"] is not None:
            vehicle.position.latitude, vehicle.position.longitude = record["latitude"], record["longitude"]
            if record["heading"] is not None:
                vehicle.position.bearing = record["heading"] % 360
        if (trip := describe_trip(record, network)) is None:
            continue
        vehicle.trip.CopyFrom(trip)
        stop_id = record["stop_id"]
        if (
            record["phase"] == "off_route"
            or not stop_id
            or (network.timetable and stop_id not in network.stops)
        ):
            continue
        vehicle.stop_id = stop_id
        if record["stop_sequence"] is not None and trip.trip_id in network.timetable.trips:
            vehicle.current_stop_sequence = record["stop_sequence"]
        is_stopped = record["phase"] in ("at_stop", "finished")
        vehicle.current_status = _Position.STOPPED_AT if is_stopped else _Position.IN_TRANSIT_TO
    return bytes(feed.SerializeToString())
