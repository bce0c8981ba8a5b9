"""A bus, a line and an alert as the page has them. A row changes only with a record, never with the clock."""

from collections.abc import Sequence
from typing import NamedTuple

from ridecast.outputs import Record
from ridecast.web.fleet import Run, bus_id
from ridecast.web.schedule import delay_s
from state.context import Context


class LineRow(NamedTuple):
    route_id: str
    direction_id: str
    name: str
    course: str


class BusRow(NamedTuple):
    route_id: str
    direction_id: str
    trip_id: str
    # A phase of the `vehicles` records, or "running" where there are only visits.
    phase: str
    # Its last report, if that had a position.
    lat: float | None
    lon: float | None
    heard_at: int
    # The rest is known only of a bus that has a prediction.
    course: str = ""
    # Its next stop's place on its own course and on its line's. Either is None on a branch.
    call: int | None = None
    line_call: int | None = None
    junction: int | None = None
    next_stop_id: str = ""
    next_stop: str = ""
    left_at: int | None = None
    due_at: int | None = None
    delay_s: int | None = None
    headway_s: int | None = None
    usual_headway_s: int | None = None
    load: int | None = None
    level: str | None = None
    occupancy: float | None = None


class AlertRow(NamedTuple):
    kind: str
    message: str
    action: str
    opened_at: float
    expected_at: float
    riders_affected: int | None
    riders_are_counted: bool
    route_ids: list[str]
    direction_id: str | None
    bus: str
    stop_id: str
    place: str
    lat: float | None
    lon: float | None
    acknowledged_at: float | None


def idle_bus(vehicle: Record) -> BusRow:
    """One with no running trip, such as at a terminal."""
    return BusRow(
        route_id=vehicle["route_id"],
        direction_id=vehicle["direction_id"],
        trip_id=vehicle["trip_id_performed"],
        phase=vehicle["phase"],
        lat=_rounded(vehicle["latitude"]),
        lon=_rounded(vehicle["longitude"]),
        heard_at=int(vehicle["measured_at"]),
    )


def running_bus(
    run: Run, vehicle: Record | None, course: tuple[str, Sequence[str]], pattern: list[str], context: Context
) -> BusRow:
    """`course` is the key and the stops of its own course, and `pattern` the stops of its line's."""
    record, (course_key, stops) = run.latest, course
    next_stop_id, call, line_call = record["stop_ids"][0], run.next_call(stops), run.next_call(pattern)
    load, level = run.load_at(next_stop_id)
    # That at the next stop is the more current, as it grows while the bus is held up.
    if (headway := next(iter(record.get("headways", ())), None)) is None:
        headway = record.get("headway")
    heard = record.get("seen_at") or record["arrived_at"] or record["issued_at"]
    return BusRow(
        route_id=record["route_id"],
        direction_id=record["direction_id"],
        trip_id=record["trip_id_performed"],
        phase=vehicle["phase"] if vehicle else "running",
        lat=_rounded(vehicle["latitude"]) if vehicle else None,
        lon=_rounded(vehicle["longitude"]) if vehicle else None,
        heard_at=int(vehicle["measured_at"] if vehicle else heard),
        course=course_key,
        call=call,
        line_call=line_call,
        junction=run.junction(pattern) if line_call is None else None,
        next_stop_id=next_stop_id,
        next_stop=context.network.stop_name(next_stop_id) or next_stop_id,
        left_at=int(run.left_at(stops, call or 0)),
        due_at=int(record["arrival_times"][0]) if run.arrivals else None,
        delay_s=_whole(delay_s(record, context)),
        headway_s=_whole(headway),
        usual_headway_s=_whole(record.get("usual_headway")),
        load=_whole(record["load"] if load is None else load),
        level=level,
        occupancy=record.get("occupancy"),
    )


def alert_row(alert: Record, acknowledged_at: float | None) -> AlertRow:
    bus = {
        "vehicle_id": alert.get("vehicle_id") or alert.get("follower_vehicle_id", ""),
        "trip_id_performed": alert.get("trip_id_performed") or alert.get("follower_trip_id", ""),
        "start_time": "",
    }
    return AlertRow(
        kind=alert["kind"],
        message=alert["message"],
        action=alert["action"],
        opened_at=alert["opened_at"],
        expected_at=alert["expected_at"],
        riders_affected=alert.get("riders_affected"),
        riders_are_counted=alert.get("riders_are_counted", True),
        route_ids=[alert["route_id"]]
        if "route_id" in alert
        else alert.get("evidence", {}).get("route_ids", []),
        direction_id=alert.get("direction_id"),
        bus=bus_id(bus),
        stop_id=next(iter(alert["stop_ids"]), ""),
        place=alert.get("place", ""),
        lat=alert.get("lat"),
        lon=alert.get("lon"),
        acknowledged_at=acknowledged_at,
    )


def _whole(value: float | None) -> int | None:
    return None if value is None else round(value)


def _rounded(degrees: float | None) -> float | None:
    return None if degrees is None else round(degrees, 5)
