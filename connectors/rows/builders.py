"""Columns into events, for each kind of input."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

from connectors.rows.cells import CellError, SetAside
from connectors.rows.columns import Columns, Times, each, first_given
from connectors.rows.fields import EventFields
from connectors.rows.kinds import CANCELLED, STOP_VISITS, Kind
from connectors.tables.block import name_key
from state.calendar import DAY_S, HOUR_S
from state.events import OCCUPANCY_SHARES, UNNUMBERED, Pickup, Position, StopVisit, Tap, TripUpdate

# The one event of each row. Or, for each event that a row can give, that event of every row, or None.
Built = EventFields | tuple[list[Any], ...]

_LONGEST_RIDE_S = DAY_S
_LONGEST_DWELL_S = 12 * HOUR_S
_FURTHEST_FROM_SCHEDULE_S = 12 * HOUR_S
_FARE_COLUMNS = (
    *("token_id", "transaction_id", "route_id", "direction_id", "vehicle_id", "trip_id_performed"),
    *("service_date", "rider_category", "num_riders", "mode"),
)


def _events(event_type: Any, *fields: Sequence[Any]) -> EventFields:
    return EventFields(event_type, fields)


def _needed(columns: Columns, name: str) -> Sequence[Any]:
    columns.require(name, columns[name])
    return columns[name]


def _needed_if_given(columns: Columns, name: str) -> Sequence[Any]:
    """A column that can be left out, but not left empty here and there."""
    return _needed(columns, name) if name in columns.layout else columns[name]


def row_times(kind: Kind, columns: Columns) -> Times:
    """When the first event of each row became known."""
    if kind.name != "stop_visits":
        return columns.times(kind.clock[0])
    arrivals = columns.times("actual_arrival_time")
    arrivals = first_given(arrivals, columns.times("actual_departure_time", arrivals, is_after=True))
    if "known_at" not in columns.layout:
        return arrivals
    known = columns.times("known_at", arrivals, is_after=True)
    return [
        at if at is None or seen is None else max(at, seen) for at, seen in zip(arrivals, known, strict=True)
    ]


def _fixes(columns: Columns) -> tuple[Sequence[float | None], Sequence[float | None]]:
    """Latitudes and longitudes, both or neither."""
    latitudes, longitudes = columns["latitude"], columns["longitude"]
    if (all(latitudes) and all(longitudes)) or columns.layout.keys().isdisjoint(("latitude", "longitude")):
        return latitudes, longitudes
    latitudes, longitudes = list(latitudes), list(longitudes)
    for index, (lat, lon) in enumerate(zip(latitudes, longitudes, strict=True)):
        if lat == lon == 0:
            columns.unknown(index, "latitude", "is 0 like its longitude, as from a receiver with no fix")
        elif (lat is None) != (lon is None):
            ours, other = ("longitude", "latitude") if lat is None else ("latitude", "longitude")
            columns.unknown(index, ours, f"has no {other}")
        else:
            continue
        latitudes[index] = longitudes[index] = None
    return latitudes, longitudes


def _fare(columns: Columns) -> list[Sequence[Any]]:
    if 0 in columns["num_riders"]:
        for index, riders in enumerate(columns["num_riders"]):
            if riders == 0:
                columns.fault(index, "num_riders", SetAside("says that nobody travelled"))
    return [columns[name] for name in _FARE_COLUMNS]


def _taps(columns: Columns, times: Times) -> Built:
    is_exit = each(lambda action: action == "Exit", _needed_if_given(columns, "fare_action"))
    stops, (latitudes, longitudes) = columns["stop_id"], _fixes(columns)
    columns.require(
        "stop_id", first_given(stops, columns["vehicle_id"], columns["trip_id_performed"], latitudes)
    )
    return _events(Tap, times, is_exit, stops, *_fare(columns), latitudes, longitudes)


def _rides(columns: Columns, times: Times) -> Built:
    nowhere = [None] * columns.size
    fare = [*_fare(columns), nowhere, nowhere]
    entries = _events(Tap, times, [False] * columns.size, _needed(columns, "board_stop_id"), *fare).events()
    ends = columns.times("alight_time", times, is_after=True)
    exits = _events(Tap, ends, [True] * columns.size, columns["alight_stop_id"], *fare).events()
    for index, (start, end, stop_id) in enumerate(zip(times, ends, columns["alight_stop_id"], strict=True)):
        if start is None or end is None or not stop_id:
            exits[index] = None  # a missed tap-off
            if stop_id:
                columns.unknown(index, "alight_stop_id", "has no alight_time")
            elif end:
                columns.unknown(index, "alight_time", "has no alight_stop_id")
        elif not 0 <= end - start <= _LONGEST_RIDE_S:
            cause = "is before board_time" if end < start else "is more than a day after board_time"
            columns.fault(index, "alight_time", CellError(cause))
    return entries, exits


def _within(columns: Columns, name: str, times: Times, anchors: Times, before_s: int, after_s: int) -> Times:
    """A secondary time that cannot be right is unknown. The row is good without it."""
    kept = [
        at if at is not None and anchor is not None and -before_s <= at - anchor <= after_s else None
        for at, anchor in zip(times, anchors, strict=True)
    ]
    if kept != times:
        main = "the arrival" if columns.kind is STOP_VISITS else "event_timestamp"
        for index, (at, anchor) in enumerate(zip(times, anchors, strict=True)):
            if at is not None and anchor is not None and kept[index] is None:
                side, limit_s = ("before", before_s) if at < anchor else ("after", after_s)
                margin = f"over {limit_s // HOUR_S} hours " * bool(limit_s)
                columns.unknown(index, name, f"is {margin}{side} {main}")
    return kept


def _both_doors(columns: Columns, name: str) -> Sequence[float | None]:
    front, rear = columns[f"{name}_1"], f"{name}_2"
    if rear not in columns.layout:
        return front
    # An empty second count means one set of doors. A spoilt one makes the total unknown.
    is_empty = columns.empty_cells(rear)
    return [
        a if empty else None if a is None or b is None else a + b
        for a, b, empty in zip(front, columns[rear], is_empty, strict=True)
    ]


def _stop_visits(columns: Columns, times: Times) -> Built:
    for index, relationship in enumerate(columns["schedule_relationship"]):
        said = relationship and relationship.casefold()
        if said == "skipped" or (said in ("missing", *CANCELLED) and times[index] is None):
            columns.fault(index, "schedule_relationship", SetAside("says that no call was recorded"))
    departures = columns["actual_departure_time"]
    arrivals = first_given(columns["actual_arrival_time"], departures)
    due = first_given(
        *(columns.times(f"schedule_{name}_time", arrivals) for name in ("arrival", "departure"))
    )
    return _events(
        StopVisit,
        times,
        _needed_if_given(columns, "service_date"),
        _needed(columns, "trip_id_performed"),
        [UNNUMBERED if n is None else n for n in _needed_if_given(columns, "trip_stop_sequence")],
        _needed(columns, "stop_id"),
        arrivals,
        _within(columns, "actual_departure_time", departures, arrivals, 0, _LONGEST_DWELL_S),
        *(columns[name] for name in ("route_id", "direction_id", "vehicle_id")),
        _within(
            columns,
            "schedule_arrival_time",
            due,
            arrivals,
            _FURTHEST_FROM_SCHEDULE_S,
            _FURTHEST_FROM_SCHEDULE_S,
        ),
        _both_doors(columns, "boarding"),
        _both_doors(columns, "alighting"),
        *(columns[name] for name in ("departure_load", "start_time", "trip_id_scheduled")),
        *(columns[name] for name in ("visit_origin", "by_category", "pattern_trip_id")),
        columns["departure_occupancy"],
    )


def _pickups(columns: Columns, times: Times) -> Built:
    zones = columns["zone_id"]
    if "latitude" in columns.layout and not all(zones):
        zones, zoning = list(zones), columns.converters.zoning
        for index, (lat, lon) in enumerate(zip(*_fixes(columns), strict=True)):
            if not zones[index] and lat is not None and lon is not None:
                zones[index] = zoning(lat, lon)
                if not zones[index]:
                    columns.fault(
                        index, "zone_id", CellError("is not known: the point is in none of input.zones")
                    )
            elif not zones[index]:
                cause = "is missing, and latitude and longitude are not both numbers of degrees, other than 0"
                columns.fault(index, "zone_id", CellError(cause))
    columns.require("zone_id", zones)
    stated_s, periods_s = columns.converters.settings.count_period_s, []
    for index, period_s in enumerate(columns["period_s"]):
        period_s = period_s or stated_s
        if period_s > HOUR_S and (DAY_S % period_s or period_s % HOUR_S):
            columns.fault(index, "period_s", CellError("is not a whole number of hours that divides a day"))
        periods_s.append(period_s if period_s > HOUR_S else 0)
    is_defaulted = "pickups" in columns.converters.settings.defaults or columns.converters.exact
    if "pickups" in columns.layout and not is_defaulted and 1 in columns["pickups"]:
        for index in compress(range(columns.size), columns.empty_cells("pickups")):
            if periods_s[index]:
                columns.fault(index, "pickups", CellError("is missing"))
            else:
                columns.remark(index, "pickups read as 1: it is empty")
    return _events(Pickup, times, zones, columns["pickups"], columns["transaction_id"], periods_s)


def _trip_updates(columns: Columns, times: Times) -> Built:
    updates = _events(
        TripUpdate,
        times,
        *(_needed(columns, name) for name in ("service_date", "trip_id_performed")),
        *(columns[name] for name in ("start_time", "route_id", "direction_id", "vehicle_id")),
        *(columns[name] for name in ("stop_ids", "arrival_times", "skipped_stop_ids")),
        [word == "true" for word in columns["cancelled"]],
        *(columns[name] for name in ("departure_times", "trip_relationship", "trip_id_scheduled")),
        *(columns[name] for name in ("moved_stop_ids", "assigned_stop_ids")),
    ).events()
    for index, update in enumerate(updates):
        if len(update.stop_ids or ()) != len(update.arrival_times or ()):
            columns.fault(index, "arrival_times", CellError("does not have one time for each of stop_ids"))
        if update.departure_times and len(update.departure_times) != len(update.stop_ids or ()):
            columns.fault(index, "departure_times", CellError("does not have one time for each of stop_ids"))
        if len(update.moved_stop_ids or ()) != len(update.assigned_stop_ids or ()):
            columns.fault(
                index, "assigned_stop_ids", CellError("does not have one for each of moved_stop_ids")
            )
    return (updates,)


def _positions(columns: Columns, times: Times) -> Built:
    latitudes, longitudes = _fixes(columns)
    trip_ids = first_given(columns["trip_id_performed"], columns["trip_id_scheduled"])
    columns.require("vehicle_id", first_given(columns["vehicle_id"], trip_ids))
    if not all(latitudes):
        for index, lat in enumerate(latitudes):
            if lat is None and not columns["stop_id"][index] and columns["trip_stop_sequence"][index] is None:
                name = "longitude" if columns["latitude"][index] else "latitude"
                columns.fault(index, name, CellError("is missing or 0, and the row names no stop"))
    # A table that names no route or trip at all still tells where taps were made.
    names_work = not columns.layout.keys().isdisjoint(("route_id", "trip_id_performed", "trip_id_scheduled"))
    if names_work and not columns.converters.exact and not all(columns["route_id"]):
        for index, work in enumerate(first_given(columns["route_id"], trip_ids)):
            if not work:
                columns.fault(
                    index, "route_id", SetAside("is empty, like its trip: the vehicle is not in service")
                )
    statuses = each(
        lambda said: OCCUPANCY_SHARES.get((said or "").upper().replace(" ", "_")), columns["occupancy_status"]
    )
    if "occupancy_status" in columns.layout:
        for index, (said, share) in enumerate(zip(columns["occupancy_status"], statuses, strict=True)):
            if said and share is None and not name_key(said).startswith(("nodata", "notboardable")):
                columns.unknown(index, "occupancy_status", "is not a status of GTFS-Realtime")
    return _events(
        Position,
        times,
        *(columns["vehicle_id"], latitudes, longitudes, trip_ids),
        *(columns[name] for name in ("trip_id_scheduled", "route_id", "direction_id", "service_date")),
        *(columns[name] for name in ("start_time", "stop_id", "trip_stop_sequence")),
        each(lambda said: bool(said) and name_key(said) in ("stoppedat", "1"), columns["current_status"]),
        *(columns["heading"], columns["speed"]),
        _within(columns, "measured_at", columns.times("measured_at", times), times, DAY_S, 0),
        first_given(columns["occupancy"], statuses),
        columns["trip_relationship"],
    )


BUILDERS: dict[str, Callable[[Columns, Times], Built]] = {
    "taps": _taps,
    "rides": _rides,
    "stop_visits": _stop_visits,
    "positions": _positions,
    "pickups": _pickups,
    "trip_updates": _trip_updates,
}
