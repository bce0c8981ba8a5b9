"""The kinds of input and their columns. The readers and the JSON Schemas both come from here."""

from typing import Literal, NamedTuple

CellType = Literal[
    "time",
    "date",
    "id",
    "serial",
    "card",
    "word",
    "whole",
    "count",
    "amount",
    "degrees",
    "gauge",
    "ids",
    "times",
    "categories",
]


class Column(NamedTuple):
    type: CellType
    doc: str
    default: object = ""
    bounds: tuple[int, int] = (0, 0)  # of a number
    words: tuple[str, ...] = ()


COLUMNS = {
    "event_timestamp": Column("time", "When it happened.", None),
    "fare_action": Column(
        "word",
        "Tap-on or tap-off. Without this column, every tap is a tap-on.",
        None,
        words=("Enter", "Exit"),
    ),
    "stop_id": Column("id", "The stop or station."),
    "token_id": Column("card", "The fare card; empty for cash. It is hashed as it is read.", b""),
    "transaction_id": Column("serial", "Names the row, so that a repeat of it is counted once."),
    "route_id": Column("id", "The route or line."),
    "direction_id": Column("id", "The direction along the route."),
    "vehicle_id": Column("id", "The vehicle."),
    "trip_id_performed": Column("id", "The trip, unique within its service date."),
    "trip_id_scheduled": Column("id", "The GTFS trip that it performs, where that has another id."),
    "start_time": Column("id", "HH:MM:SS. Tells apart the runs of a frequency-based trip."),
    "service_date": Column("date", "The operating day, which can run past midnight."),
    "rider_category": Column("id", "Such as adult, student or senior."),
    "num_riders": Column("whole", "Riders on this fare. A fare for none is set aside.", 1, (0, 500)),
    "mode": Column("word", "Where the fare was paid.", "bus", words=("bus", "metro")),
    "latitude": Column("degrees", "North of the equator, in WGS 84.", None, (-90, 90)),
    "longitude": Column("degrees", "East of Greenwich, in WGS 84.", None, (-180, 180)),
    "board_time": Column("time", "The tap-on.", None),
    "board_stop_id": Column("id", "The stop of the tap-on."),
    "alight_time": Column("time", "The tap-off.", None),
    "alight_stop_id": Column("id", "The stop of the tap-off."),
    "trip_stop_sequence": Column("whole", "Grows along the trip; it may skip.", None, (0, 2**32 - 1)),
    "actual_arrival_time": Column("time", "When the vehicle arrived.", None),
    "actual_departure_time": Column("time", "When it left.", None),
    "schedule_arrival_time": Column("time", "When it was due.", None),
    "schedule_departure_time": Column("time", "Used where there is no scheduled arrival.", None),
    "schedule_relationship": Column("id", "A visit marked Skipped or Canceled is set aside."),
    "boarding_1": Column("count", "Riders who got on.", None),
    "alighting_1": Column("count", "Riders who got off.", None),
    "boarding_2": Column("count", "Riders who got on by other doors; added to boarding_1.", None),
    "alighting_2": Column("count", "Riders who got off by other doors; added to alighting_1.", None),
    "departure_load": Column("count", "Riders aboard on leaving.", None),
    "known_at": Column("time", "When the visit was worked out, if later than the arrival.", None),
    "visit_origin": Column(
        "word", "What the visit was worked out from.", "feed", words=("feed", "positions", "taps", "inferred")
    ),
    "by_category": Column("categories", "[rider category, boardings, alightings] for each category.", ()),
    "zone_id": Column("id", "The taxi zone, stand or station."),
    "pickups": Column("amount", "How many pick-ups the row counts.", 1, (0, 1_000_000)),
    "period_s": Column("whole", "The period that it counts, if longer than an hour.", 0, (0, 86_400)),
    "stop_ids": Column("ids", "The stops ahead, nearest first.", ()),
    "arrival_times": Column("times", "The agency's prediction for each of stop_ids.", ()),
    "skipped_stop_ids": Column("ids", "Stops that will not be served.", ()),
    "cancelled": Column("word", "Whether the trip is cancelled.", "false", words=("true", "false")),
    "departure_times": Column("times", "The agency's departure from each of stop_ids, if it gives any.", ()),
    "trip_relationship": Column(
        "word",
        "How the trip differs from the timetable.",
        words=("added", "duplicated", "replacement", "deleted"),
    ),
    "moved_stop_ids": Column("ids", "Timetabled stops that have moved, as to another platform.", ()),
    "assigned_stop_ids": Column("ids", "Where each of moved_stop_ids has moved to.", ()),
    "pattern_trip_id": Column("id", "A GTFS trip with the same stops, for a trip that GTFS lacks."),
    "heading": Column("gauge", "Degrees clockwise from north.", None, (0, 360)),
    "speed": Column("gauge", "Metres a second.", None, (0, 150)),
    "current_status": Column("id", "Stopped at, if the vehicle is at stop_id and not on the way to it."),
    "measured_at": Column("time", "When the vehicle was there, if before event_timestamp.", None),
    "departure_occupancy": Column("gauge", "A share of capacity, where there is no load.", None, (0, 3)),
    "occupancy": Column("gauge", "Riders as a share of capacity.", None, (0, 3)),
    "occupancy_status": Column("id", "As in GTFS-Realtime. Used where there is no occupancy."),
    "route_type": Column("id", "A GTFS route type, by name or number."),
    "trip_type": Column("id", "In service, Deadhead and so on."),
}


class Kind(NamedTuple):
    name: str
    doc: str
    topic: str  # the value of `state.events.KINDS` that its events have
    # Each entry is needed. An entry with several names needs any one of them.
    required: tuple[tuple[str, ...], ...]
    optional: tuple[str, ...]
    # The first of these that a row fills gives its time, and its device.
    clock: tuple[str, ...] = ()
    device: tuple[str, ...] = ()
    # Where the required columns fit other tables too: one of these, or `input.kind`, tells that it is this.
    marks: tuple[str, ...] = ()
    # A faulty cell in one of these is unknown, and its row is kept.
    dispensable: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*(name for choice in self.required for name in choice), *self.optional)))


_RUN = ("route_id", "direction_id", "vehicle_id")
_FARE = (
    *("token_id", "transaction_id", *_RUN, "trip_id_performed", "service_date"),
    *("rider_category", "num_riders", "mode"),
)
TAPS = Kind(
    "taps",
    "A fare card, or a cash fare, entering or leaving a bus or a metro station.",
    "taps",
    (("event_timestamp",), ("stop_id", "vehicle_id", "trip_id_performed", "latitude")),
    ("fare_action", *_FARE, "longitude"),
    clock=("event_timestamp",),
    device=("vehicle_id", "stop_id"),
    marks=("fare_action", "token_id", "rider_category", "num_riders"),
    dispensable=("latitude", "longitude"),
)
RIDES = Kind(
    "rides",
    "A tap-on with its tap-off. It is read as two taps, each at its own time.",
    "taps",
    (("board_time",), ("board_stop_id",)),
    ("alight_time", "alight_stop_id", *_FARE),
    clock=("board_time",),
    device=("vehicle_id", "board_stop_id"),
)
STOP_VISITS = Kind(
    "stop_visits",
    "One call of a vehicle at a stop.",
    "stop_visits",
    (("trip_id_performed",), ("stop_id",), ("actual_arrival_time", "actual_departure_time")),
    (
        *("service_date", "trip_stop_sequence"),
        *(*_RUN, "schedule_arrival_time", "schedule_departure_time", "schedule_relationship"),
        *("boarding_1", "alighting_1", "boarding_2", "alighting_2", "departure_load", "departure_occupancy"),
        *("trip_id_scheduled", "start_time", "known_at", "visit_origin", "by_category", "pattern_trip_id"),
    ),
    clock=("known_at", "actual_arrival_time", "actual_departure_time"),
    device=("vehicle_id", "trip_id_performed"),
)
PICKUPS = Kind(
    "pickups",
    "One taxi pick-up in a zone, or a count of them.",
    "pickups",
    (("event_timestamp",), ("zone_id", "latitude")),
    ("pickups", "transaction_id", "longitude", "period_s"),
    clock=("event_timestamp",),
    marks=("zone_id", "pickups"),
    dispensable=("latitude", "longitude"),
)
TRIP_UPDATES = Kind(
    "trip_updates",
    "The agency's own prediction for a trip. It is scored, never learned as fact.",
    "trip_updates",
    (("event_timestamp",), ("service_date",), ("trip_id_performed",), ("stop_ids",), ("arrival_times",)),
    (
        *("start_time", *_RUN, "skipped_stop_ids", "cancelled", "departure_times", "trip_relationship"),
        *("trip_id_scheduled", "moved_stop_ids", "assigned_stop_ids"),
    ),
    clock=("event_timestamp",),
)
POSITIONS = Kind(
    "positions",
    "One report of where a vehicle is. A row that names its stop may leave its coordinates empty.",
    "positions",
    (("event_timestamp",), ("vehicle_id",), ("latitude",), ("longitude",)),
    (
        *("trip_id_performed", "trip_id_scheduled", "route_id", "direction_id", "service_date", "start_time"),
        *("stop_id", "trip_stop_sequence", "current_status", "heading", "speed", "measured_at"),
        *("occupancy", "occupancy_status", "trip_relationship"),
    ),
    clock=("event_timestamp",),
    device=("vehicle_id", "trip_id_performed"),
)
# In the order in which they are tried: a table of taps may well have a zone too.
INPUT_KINDS = {kind.name: kind for kind in (TAPS, RIDES, STOP_VISITS, TRIP_UPDATES, PICKUPS, POSITIONS)}
# TIDES keeps these in a table of their own, which is joined to taps and stop visits.
TRIPS_PERFORMED = Kind(
    "trips_performed",
    "One trip of one vehicle.",
    "",
    (("service_date",), ("trip_id_performed",)),
    (*_RUN, "trip_id_scheduled", "route_type", "trip_type", "schedule_relationship"),
)

# The New York TLC's trip records: yellow, green and for-hire.
ALIASES = {
    "event_timestamp": ("tpep_pickup_datetime", "lpep_pickup_datetime", "pickup_datetime"),
    "zone_id": ("PULocationID",),
    "latitude": ("pickup_latitude",),
    "longitude": ("pickup_longitude",),
}
TLC_TIMEZONE = "America/New_York"
# Values of schedule_relationship, in small letters.
CANCELLED = ("canceled", "cancelled")
