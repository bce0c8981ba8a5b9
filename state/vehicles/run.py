"""One bus on one trip, and the calls that it has made."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from state.arrays import Array
from state.events import TripUpdate
from state.stored import stored
from state.timetable import ScheduledRun
from state.transit.branches import RunClues
from state.transit.patterns import Place
from state.transit.runs import RunKey
from state.vehicles.delta_rules import StopRule
from state.vehicles.pace import Pace
from state.vehicles.plan import HistoricalProfile, Plan


@stored("vehicles.call")
@dataclass(slots=True)
class Call:
    """A stop visit as the models see it. NaN is unknown."""

    run: int
    calls_before: int
    vehicle_id: str
    sequence: int
    place: Place
    stop: int  # the shard's number for the place
    arrival: float
    # When the next link began: the arrival, but the end of the layover at a trip's first stop.
    start: float
    is_observed: bool
    is_from_taps: bool
    scheduled: float
    load: float
    boardings: float
    alightings: float
    usual_headway_s: float
    bunched_below_s: float
    # The bus's riders with seats for all, without crowding, and at capacity.
    most_seated: int
    most_uncrowded: int
    capacity: int
    # Of the link that led here. Its time is unknown if it is not fit to learn from.
    link: int = 0
    link_s: float = math.nan
    surprise_s: float = math.nan
    halts: int = 0  # how often the run has been parked or silent so far
    headway_s: float = math.nan
    is_headway_observed: bool = False
    leader_headway_s: float = math.nan
    # It may lie after the moment at which the call became known, and must not be used before then.
    departure: float = math.nan
    is_load_gauged: bool = False  # from the feed's occupancy, and no count
    # How early the bus was at the stop before, or 0 if late. Unknown at the end of a layover.
    early_s: float = math.nan
    # A row's counts are known only from its departure. Until then the load is that on arriving.
    counted_at: float = -math.inf
    known_load: float = math.nan


@stored("vehicles.trend")
@dataclass(slots=True)
class Trend:
    """How a run has differed from the usual so far."""

    # In spreads of a link's time.
    last_link: float = 0.0
    recent_links: float = 0.0
    lost_s: float = 0.0
    # As shares of the usual link times, at its last call.
    network_pace: float = 0.0
    driver_pace: float = 0.0
    # Its headway as a share of the usual one at the stop, less 1.
    headway: float = 0.0
    headway_drift: float = 0.0
    # On leaving the last stop. If its counts are not known yet, the load is an estimate.
    load: float = math.nan
    boardings: float = math.nan
    alightings: float = math.nan
    # The call whose counts are awaited, and what is usual at its stop.
    uncounted: tuple[Call, HistoricalProfile[float]] | None = None
    surplus: float = math.nan  # riders above the usual
    recent_change: float = 0.0
    boarded: float = 0.0
    usual_boarded: float = 0.0
    # The lasso's inputs from the last few calls, latest first.
    latest: tuple[float, ...] = ()
    # Actual minus regression link times, and their number.
    residual_s: float = 0.0
    links: int = 0


@stored("vehicles.run")
@dataclass(slots=True)
class Run:
    key: RunKey
    number: int
    schedule: ScheduledRun | None
    scheduled_places: list[Place]
    stop_rule: StopRule
    column: int  # in `ExpectedArrivals`
    # For a run with no schedule: a GTFS trip that has its stops. Only the times between them count.
    pattern: ScheduledRun | None = None
    skipped_stop_ids: tuple[str, ...] = ()
    calls: list[Call] = field(default_factory=list)
    visited: dict[Place, None] = field(default_factory=dict)
    trend: Trend = field(default_factory=Trend)
    driver: Pace = field(default_factory=Pace)
    plan: Plan | None = None
    position: int = 0  # of the last call, in the plan
    # For each row of the plan: the headway as the regression, and as the trip rule, gave it beforehand.
    offline_headways_s: Array = field(default_factory=lambda: np.empty((0, 2)))
    trip_factor: float = 1.0
    # For each row of the plan, as `TripHistory` gives it. None for a trip not seen before.
    history: Array | None = None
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
    # Topic -> model and record, to be sent again without stops that turn out to be skipped.
    records: dict[str, tuple[str, dict[str, Any]]] = field(default_factory=dict)
