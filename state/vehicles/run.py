"""One bus on one trip, and the calls that it has made."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from state.events import TripUpdate
from state.stored import stored
from state.timetable import ScheduledRun
from state.transit.branches import RunClues
from state.transit.patterns import Place
from state.transit.runs import RunKey
from state.vehicles.crowding_records import CrowdingRecord
from state.vehicles.plan import Plan


@stored("vehicles.placed_call")
class Call(NamedTuple):
    """A stop visit in its place on a run. NaN is unknown. What the models see of it is in its `CALL` row."""

    row: int
    calls_before: int
    vehicle_id: str
    sequence: int
    place: Place
    arrival: float
    # When the next link began: the arrival, but the end of the layover at a trip's first stop.
    start: float
    scheduled: float
    # It may lie after the moment at which the call became known, and must not be used before then.
    departure: float
    is_observed: bool
    is_from_taps: bool
    usual_headway_s: float


@stored("vehicles.open_run")
@dataclass(slots=True)
class Run:
    key: RunKey
    number: int
    row: int  # of its figures, a `RUN`
    schedule: ScheduledRun | None
    scheduled_places: list[Place]
    column: int  # in `ExpectedArrivals`
    # For a run with no schedule: a GTFS trip that has its stops. Only the times between them count.
    pattern: ScheduledRun | None = None
    skipped_stop_ids: tuple[str, ...] = ()
    calls: list[Call] = field(default_factory=list)
    visited: dict[Place, None] = field(default_factory=dict)
    plan: Plan | None = None
    position: int = 0  # of the last call, in the plan
    # The rows of its latest plan in `Courses`.
    course_first: int = 0
    course_end: int = 0
    clues: RunClues[float] | None = None
    # Fork -> the way to which each clue points.
    advice: dict[Place, dict[str, Place]] = field(default_factory=dict)
    # The agency's latest word that changed it.
    update: TripUpdate | None = None
    closes_at: float = math.inf
    contradiction: int | None = None  # the sequence of a visit that went backwards
    # The rest is as last published, which in a batch lags behind the above.
    vehicle_id: str = ""
    first_warning: int | None = None  # the index of the call at which bunching first seemed likely
    # Its records, to be sent again without stops that turn out to be skipped. The first is with its model.
    arrivals: tuple[str, dict[str, Any]] | None = None
    crowding: CrowdingRecord | None = None
