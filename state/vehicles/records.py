"""The records of the arrivals and crowding flows."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

Status = Literal["upcoming", "running", "finished", "cancelled"]
Cause = Literal["visit", "position", "clock", "agency", "timetable", "earlier_trip"]
Level = Literal["seats", "standing", "crowded"]


class EarlyCall(TypedDict):
    """A stop that the bus has passed before its timetabled time."""

    stop_sequence: int
    arrived_at: float
    due_at: float


class RunFields(TypedDict):
    """Where one run stands. A run is a service date, a trip id and a start time.

    Each record replaces the run's earlier ones. A `finished` or `cancelled` run has empty lists, and a
    finished one runs again if it visits a further stop. A run that goes silent gets no last record:
    drop it at `expires_at`. A cancellation expires when the trip would have ended.
    """

    service_date: str
    trip_id_performed: str
    start_time: str  # HH:MM:SS for a run of a frequency-based trip, else empty
    scheduled_trip_id: str  # the GTFS trip that it performs, or empty
    route_id: str
    direction_id: str
    vehicle_id: str
    status: Status
    # The stop last visited. All three are null before the trip starts.
    trip_stop_sequence: int | None
    stop_id: str | None
    arrived_at: float | None
    load: int | None  # riders aboard on leaving that stop, if counted
    expires_at: float
    # The stops ahead, nearest first. The other lists run in parallel with this one.
    stop_ids: list[str]
    stop_sequences: list[int] | None  # their GTFS stop_sequence, for a timetabled run


class ArrivalFields(RunFields):
    """When a bus will reach each stop ahead, and how close to the bus in front."""

    skipped_stop_ids: list[str]  # stops ahead that the agency says it will not serve
    headway: float | None  # seconds behind the bus in front, at the stop last visited
    usual_headway: float | None
    arrival_times: list[float]
    arrival_lows: list[float]  # with the highs, an 80% interval
    arrival_highs: list[float]
    headways: list[float | None]  # null where no bus is known to be in front
    bunching_probabilities: list[float]
    # Records of earlier releases lack the rest.
    cause: NotRequired[Cause]  # the news that led to this record
    live: NotRequired[bool]  # false where no bus is known, and the times rest on the timetable alone
    seen_at: NotRequired[float | None]  # when its bus was last placed; null if it has not been
    # Seconds behind the timetable, or ahead if negative: at the next stop, or without GTFS at the last.
    delay: NotRequired[int | None]
    leaves_at: NotRequired[int | None]  # when it should leave the stop last visited, if known to be there
    occupancy: NotRequired[float | None]  # riders as a share of capacity, if the feed says
    departure_times: NotRequired[list[float]]  # the arrival, where nothing is known of the dwell
    # The models behind `headways` and `bunching_probabilities`. Absent for the task's first model.
    headway_model: NotRequired[str]
    bunching_model: NotRequired[str]
    # These are present only where they apply.
    provisional: NotRequired[bool]  # a bus's next trip, under a made-up id until the feed names it
    relationship: NotRequired[str]  # the agency's: added, duplicated, replacement or deleted
    assigned_stops: NotRequired[dict[str, str]]  # timetabled stop -> the one that is served in its place
    passed_early: NotRequired[list[EarlyCall]]


class CrowdingFields(RunFields):
    """How full a bus will be on leaving each stop ahead."""

    # The richest data that this bus had: past loads alone, its headways too, or its own load too,
    # from the feed's occupancy or from counts.
    data_level: Literal["history", "headways", "occupancy", "counts"]
    seats: int
    capacity: int  # seated and standing
    loads: list[float]
    levels: list[Level]


RECORDS: dict[str, type] = {
    "arrivals": ArrivalFields,
    "crowding": CrowdingFields,
}
