"""The records on `visits`."""

from typing import Literal

from typing_extensions import TypedDict


class VisitFields(TypedDict):
    """A stop visit rebuilt from taps. Lists run in parallel, one entry for each rider category."""

    service_date: str
    trip_id_performed: str
    start_time: str
    trip_stop_sequence: int
    route_id: str
    direction_id: str
    vehicle_id: str
    stop_id: str
    origin: Literal["taps", "inferred"]
    arrival_time: float
    dwell_s: float
    boardings: int
    alightings: int | None
    load: int | None
    rider_categories: list[str]
    category_boardings: list[int]
    category_alightings: list[int]


RECORDS: dict[str, type] = {"visits": VisitFields}
