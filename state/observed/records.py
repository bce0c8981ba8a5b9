"""The records on `observed` and `vehicles`: what happened, as Ridecast understood its input."""

from typing import Literal

from typing_extensions import TypedDict

TOPIC, MODEL = "observed", "input"
VEHICLES_TOPIC = "vehicles"


class ObservedVisitFields(TypedDict):
    """A bus called at a stop. A second record for one call adds its departure."""

    kind: Literal["visit"]
    service_date: str
    trip_id_performed: str
    start_time: str
    scheduled_trip_id: str  # the GTFS trip that it performs, or empty
    trip_stop_sequence: int
    route_id: str
    direction_id: str
    vehicle_id: str
    stop_id: str
    origin: str  # feed, positions or taps
    arrived_at: float
    departed_at: float | None
    scheduled_arrival: float | None
    scheduled_departure: float | None
    is_timepoint: bool  # also true where the timetable sets no stop apart
    boardings: float | None
    alightings: float | None
    load: float | None


class ObservedRideFields(TypedDict):
    """A bus ride has ended."""

    kind: Literal["ride"]
    transaction_id: str  # as on `alightings`
    route_id: str
    board_stop_id: str
    alight_stop_id: str
    boarded_at: float
    riders: int
    is_inferred: bool  # from the card's other boardings, and not from a tap-off
    alighted_at: float
    # Of an inferred ride: whether its rider went on by another route. Null where there was a tap-off.
    is_transfer: bool | None


class ObservedCountsFields(TypedDict):
    """A period of the demand flow has ended. The two lists run in parallel."""

    kind: Literal["counts"]
    counted: Literal["pickups", "boardings"]
    period_start: float
    period_s: int
    zone_ids: list[str]
    counts: list[float]


class VehicleFields(TypedDict):
    """A vehicle's report, with the run that it was matched to. Each replaces the vehicle's earlier ones."""

    vehicle_id: str
    measured_at: float
    latitude: float | None
    longitude: float | None
    heading: float | None  # degrees clockwise from north
    service_date: str
    trip_id_performed: str
    start_time: str
    scheduled_trip_id: str  # the GTFS trip that it performs, or empty
    route_id: str
    direction_id: str
    phase: Literal["waiting", "at_stop", "moving", "off_route", "finished"]
    # The stop that it stands at or has finished at, or else the next.
    stop_id: str
    stop_sequence: int | None


RECORDS = {
    TOPIC: ObservedVisitFields | ObservedRideFields | ObservedCountsFields,
    VEHICLES_TOPIC: VehicleFields,
}
