"""The stops that a run is expected to serve, with what is usual at each when it will be there."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from state.compiled_state import row_type
from state.stored import stored
from state.transit.patterns import Place


@stored("vehicles.historical_profile")
class HistoricalProfile(NamedTuple):
    """A plan's figures for a stop and the link that leads to it. A `PLANNED_STOP` has these fields."""

    # Totals from the plan's first stop. Three are other estimates of `base_s`, less `base_s`.
    base_s: float
    hourly_s: float
    regression_s: float
    timetable_s: float
    variance: float
    doubt: float  # each link adds 1 with no cases behind it, and little with many
    activity: float  # boardings and alightings
    log_staying: float  # of the share of riders who stay aboard
    # At this stop.
    link_s: float
    spread_s: float
    headway_s: float
    bunched: float
    load: float
    broad_load: float  # smoothed over more of the day
    boardings: float
    alightings: float
    # The crowding paper's historical means. `load` is the first of them, scaled to today's demand.
    time_of_day_load: float
    weekday_load: float
    month_load: float


# A row of a run's course. The last four fields are the run's own.
PLANNED_STOP = row_type(
    **dict.fromkeys(HistoricalProfile._fields, np.float32),
    stop=np.int32,
    link=np.int32,
    is_timetabled=np.int32,
    # The headway as the regression, and as the trip rule, gave it before the trip.
    regression_headway_s=np.float64,
    trip_rule_headway_s=np.float64,
    # The seconds that this trip usually loses from the first stop, and its usual arrival. Or else NaN.
    history_lost_s=np.float64,
    history_arrival=np.float64,
)


@stored("vehicles.planned_path")
@dataclass(slots=True)
class Plan:
    """Row 0 is the stop from which the plan was made. Runs that start close together share one."""

    places: list[Place]
    stop_ids: list[str]
    sequences: list[int] | None
    is_complete: bool  # its last stop is known to end the trip
    # What it was made from: the stops to be skipped, and how many places the line had seen runs leave.
    skipped_stop_ids: tuple[str, ...]
    known_places: int
    # The shard's numbers for the stops and for the links that lead to them, and the links' usual times.
    stops: list[int]
    links: list[int]
    links_s: list[float]
