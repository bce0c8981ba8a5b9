"""One bus on one trip: the calls that it has made, and what was predicted at each."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from state.timetable import ScheduledRun
from state.vehicles.delta_rules import StopRule
from state.vehicles.patterns import Place

if TYPE_CHECKING:
    from state.vehicles.forecast import Forecast
    from state.vehicles.plan import Plan
    from state.vehicles.upcoming import Outlook

# Route id and direction id.
LineKey = tuple[str, str]
# Service date, trip id and start time.
RunKey = tuple[str, str, str]


@dataclass(slots=True)
class Call:
    """A stop visit as the models see it. NaN is unknown."""

    key: RunKey
    vehicle_id: str
    sequence: int
    place: Place
    stop: int  # the line's number for the place
    arrival: float
    # When the next link began: the arrival, but the end of the layover at a trip's first stop.
    start: float
    is_observed: bool
    scheduled: float
    load: float
    boardings: float
    alightings: float
    link: int = 0  # the line's number for the link that led here
    link_s: float = math.nan  # unknown if it is not fit to learn from
    surprise_s: float = math.nan
    regression_residual_s: float = math.nan
    is_after_halt: bool = False
    headway_s: float = math.nan
    is_headway_observed: bool = False
    leader_headway_s: float = math.nan
    bunched_below_s: float = math.nan


@dataclass(slots=True)
class Trend:
    """How a run has differed from the usual so far. Times are in spreads of a link."""

    last_link: float = 0.0
    recent_links: float = 0.0
    lost_s: float = 0.0
    # Its headway as a share of the usual one at the stop, less 1.
    headway: float = 0.0
    headway_drift: float = 0.0
    behind: float = 0.0  # from 0 with no bus behind it, to 1 with one on its tail
    boarded: float = 0.0
    usual_boarded: float = 0.0
    recent_change: float = 0.0
    # For each of the last few calls, latest first: headway, its square, riders above the usual, seats free.
    latest: tuple[float, ...] = ()


@dataclass(slots=True)
class Run:
    key: RunKey
    schedule: ScheduledRun | None
    scheduled_places: list[Place]
    stop_rule: StopRule
    vehicle_id: str = ""
    skipped_stop_ids: tuple[str, ...] = ()
    calls: list[Call] = field(default_factory=list)
    # Place -> index in `calls`.
    visited: dict[Place, int] = field(default_factory=dict)
    trend: Trend = field(default_factory=Trend)
    plan: "Plan | None" = None
    position: int = 0  # of the last call, in the plan
    forecasts: "list[Forecast]" = field(default_factory=list)
    # The last model and record on each topic, to be sent again without stops that turn out to be skipped.
    records: dict[str, tuple[str, dict[str, Any]]] = field(default_factory=dict)
    outlook: "Outlook | None" = None
    # When it should be heard of next, when its predictions lapse, and when it is given up.
    due_at: float = math.inf
    expires_at: float = math.inf
    closes_at: float = math.inf
    contradiction: int | None = None  # the sequence of a visit that went backwards
    calls_scored: int = 0
