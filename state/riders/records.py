"""The records of the riders flow."""

from typing_extensions import TypedDict


class AlightingFields(TypedDict):
    """Where one boarding will end. A later record with the same `transaction_id` replaces it."""

    transaction_id: str  # the tap-on's; made from its time and route if the feed gives none
    revision: int  # 0 at boarding
    alight_stop_id: str  # the likeliest stop
    probability: float
    alight_time: int
    regular: bool  # the card has boarded here before, in this day type and time of day
    route_id: str
    vehicle_id: str
    board_stop_id: str
    riders: int
    # The stops ahead that reach `riders.least_listed_probability`, nearest first.
    stop_ids: list[str]
    probabilities: list[float]
    arrival_times: list[int]


class BusFields(TypedDict):
    """Who is aboard one bus, and how many of them will still be on leaving each stop ahead."""

    bus: str  # names one run of one vehicle
    route_id: str
    direction_id: str
    vehicle_id: str
    trip_id_performed: str
    stop_id: str  # where its last tap was
    seen_at: float
    aboard: float  # allowing for riders who have probably left without tapping off
    irregular_share: float
    stop_ids: list[str]
    arrival_times: list[int]
    loads: list[float]
    # With door counts: the route's riders for each tap-on, and `aboard` and `loads` times that. Else null.
    expansion: float | None
    all_riders_aboard: float | None
    all_riders_loads: list[float] | None


class StopDemandFields(TypedDict):
    """Riders expected to get off at one stop in the coming 10-minute windows, with 80% intervals."""

    stop_id: str
    window_starts: list[float]
    alightings: list[float]
    lows: list[int]
    highs: list[int]
    # With door counts: `alightings` scaled up to those who do not tap. Else null.
    all_riders_alightings: list[float] | None


RECORDS: dict[str, type] = {
    "alightings": AlightingFields,
    "buses": BusFields,
    "stop_demand": StopDemandFields,
}
