"""What the JSON API returns. Times are POSIX seconds of event time."""

from typing import Any, Literal

from typing_extensions import TypedDict


class Status(TypedDict):
    clock: float | None  # the latest `issued_at`
    timezone: str
    data_age_s: float | None  # the wall clock minus `clock`; large on a replay
    quiet_for_s: float | None  # wall time since a record last came
    is_replay: bool  # served with --at
    speed: float  # of a replay that is playing, else 0
    problem: str  # why records cannot be read, or are not coming
    warnings: list[str]  # what needs attention but stops nothing, such as an expired timetable


class Health(TypedDict):
    status: str  # ok, or the first of the problems
    clock: float
    problems: dict[str, str]  # each with its cause
    warnings: list[str]


class Place(TypedDict):
    stop_id: str
    name: str
    lat: float | None
    lon: float | None


class Bus(TypedDict):
    trip_id_performed: str
    vehicle_id: str
    position: float  # in stops along the line's `stops`; 2.5 is half way from the third to the fourth
    next_stop: str
    load: float | None  # predicted on leaving the next stop
    level: str | None
    highest_load: float | None  # predicted over the stops ahead
    highest_level: str | None
    headway_s: float | None
    is_bunching: bool  # it is the follower in an open alert
    delay_s: float | None  # behind the timetable at the next stop; negative if early


class LineName(TypedDict):
    route_id: str
    direction_id: str
    name: str
    stops: list[Place]


class Line(LineName):
    buses: list[Bus]


class Trace(TypedDict):
    trip_id_performed: str
    vehicle_id: str
    # (time, position, bunching probability)
    actual: list[tuple[float, int, float]]
    predicted: list[tuple[float, int, float]]


class LineRuns(LineName):
    runs: list[Trace]
    bunching_threshold: float


class Arrival(TypedDict):
    route_id: str
    route_name: str
    direction_id: str
    service_date: str
    trip_id_performed: str
    vehicle_id: str
    arrival_time: float
    arrival_low: float  # with the high, an 80% interval
    arrival_high: float
    load: float | None
    level: str | None
    bunching_probability: float
    issued_at: float
    destination: str  # the name of the trip's last stop
    is_last_stop: bool
    is_live: bool  # false where no bus is known, and the time rests on the timetable alone
    has_started: bool
    occupancy: float | None  # the share of its room that is taken now, if the feed says
    scheduled_time: float | None


class Withdrawal(TypedDict):
    """A trip that was due at a stop and will not call."""

    route_id: str
    route_name: str
    direction_id: str
    trip_id_performed: str
    destination: str
    reason: Literal["cancelled", "skipped"]
    due_time: float


class StopArrivals(Place):
    arrivals: list[Arrival]
    withdrawn: list[Withdrawal]


class BusCall(Place):
    arrival_time: float
    arrival_low: float
    arrival_high: float
    scheduled_time: float | None
    headway_s: float | None
    load: float | None
    level: str | None


class BusCalls(TypedDict):
    vehicle_id: str
    trip_id_performed: str
    route_id: str
    direction_id: str
    calls: list[BusCall]


class Match(TypedDict):
    kind: Literal["route", "stop", "bus"]
    id: str
    name: str
    detail: str


class Acknowledgement(TypedDict):
    alert_id: str
    opened_at: float  # an alert that opens again must be acknowledged again
    is_acknowledged: bool


class Demand(Place):
    start: float
    expected: float
    low: float
    high: float


class Segment(TypedDict):
    route_id: str
    direction_id: str
    start: Place
    end: Place
    riders: float


class CityMap(TypedDict):
    stops: list[Demand]  # riders getting off in the coming window
    zones: list[Demand]  # pick-ups in the current period
    segments: list[Segment]  # metro riders in the coming window
    events: list[dict[str, Any]]
    lines: list[list[Place]]


class Accuracy(TypedDict):
    """One task over the last 24 hours."""

    task: str
    title: str
    metric: str
    served_value: float
    baseline: str
    baseline_value: float
    improvement: float | None
    cases: int
    coverage: float | None
    truth_is_rebuilt: bool  # scored against stop visits rebuilt from taps
    truth_is_inferred: bool  # scored against alightings inferred from later boardings
    verdict: str  # such as Better, or Too early; empty for a task that is another view of one listed
    measure: str  # the metric in plain words
    unit: str  # of the two values; "share" for 0 to 1
