"""The stops that a run is expected to serve, with what is usual at each when it will be there."""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from state.arrays import Array
from state.stored import stored
from state.transit.patterns import Place

Value = TypeVar("Value")


@stored("vehicles.historical_profile")
class HistoricalProfile(NamedTuple, Generic[Value]):
    """A plan's figures for a stop and the link that leads to it, or those figures' columns."""

    # Totals from the plan's first stop. Three are other estimates of `base_s`, less `base_s`.
    base_s: Value
    hourly_s: Value
    regression_s: Value
    timetable_s: Value
    variance: Value
    doubt: Value  # each link adds 1 with no cases behind it, and little with many
    activity: Value  # boardings and alightings
    log_staying: Value  # of the share of riders who stay aboard
    # At this stop.
    link_s: Value
    spread_s: Value
    headway_s: Value
    bunched: Value
    load: Value
    broad_load: Value  # smoothed over more of the day
    boardings: Value
    alightings: Value
    # The crowding paper's historical means. `load` is the first of them, scaled to today's demand.
    time_of_day_load: Value
    weekday_load: Value
    month_load: Value


TOTALS = HistoricalProfile._fields.index("link_s")


@stored("vehicles.plan")
@dataclass(slots=True, frozen=True)
class Plan:
    """Row 0 is the stop from which the plan was made. Runs that start close together share one."""

    places: list[Place]
    stop_ids: list[str]
    sequences: list[int] | None
    is_complete: bool  # its last stop is known to end the trip
    # What it was made from: the stops to be skipped, and how many places the line had seen runs leave.
    skipped_stop_ids: tuple[str, ...]
    known_places: int
    # The shard's numbers for the stops, and for the links that lead to them.
    stops: Array
    links: Array
    # The same figures twice: to be read in bulk, and one at a time.
    table: Array
    rows: list[HistoricalProfile[float]]
