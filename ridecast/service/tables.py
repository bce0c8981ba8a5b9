"""The service report as pandas tables: what every other form of it shows."""

from dataclasses import dataclass
from datetime import date
from functools import reduce

import pandas as pd

from ridecast.observations import LINE, RUN, Observations, timestamps
from ridecast.service.headways import hot_spots, regularity, with_headways
from ridecast.service.journeys import origin_destination
from ridecast.service.punctuality import punctuality, with_delays
from ridecast.service.segments import load_profiles, running_times, with_segments
from ridecast.service.trips import runs_not_seen, trips_table
from state.context import Context

Tables = dict[str, pd.DataFrame]
_STOP_COLUMNS = ("stop_id", "from_stop_id", "board_stop_id", "alight_stop_id")


@dataclass(frozen=True)
class Standards:
    # On time is from this early to this late, a common standard for buses.
    early_s: float = 60
    late_s: float = 300
    # An origin and destination with fewer rides is suppressed.
    fewest_rides: int = 10


def service_tables(observed: Observations, context: Context, standards: Standards) -> Tables:
    visits, calendar = observed.visits, context.calendar
    not_seen = runs_not_seen(visits, context)
    epoch = date(1970, 1, 1)
    weekends = {
        d: calendar.is_weekend((date.fromisoformat(d) - epoch).days) for d in visits.service_date.unique()
    }
    visits = visits.assign(
        hour=timestamps(visits.arrived_at, calendar).dt.hour, is_weekend=visits.service_date.map(weekends)
    )
    visits = with_delays(visits, standards.early_s, standards.late_s)
    visits = with_segments(with_headways(visits, not_seen, context))
    missing = trips_table(not_seen, context)
    tables = {
        "routes": _overview(visits, missing, ["route_id"]),
        "days": _overview(visits, missing, ["service_date"]),
        "hours": _overview(visits, missing.assign(hour=missing.due_at.dt.hour), ["hour"]),
        "punctuality": punctuality(visits, [*LINE, "hour"]),
        "regularity": regularity(visits, [*LINE, "hour"]),
        "segments": running_times(visits, []),
        "segments_by_hour": running_times(visits, ["hour"]),
        "bunching_hot_spots": hot_spots(visits),
        "loads": load_profiles(visits, []),
        "loads_by_hour": load_profiles(visits, ["hour"]),
        "trips_not_seen": missing,
        "origin_destination": origin_destination(observed.rides, standards.fewest_rides),
    }
    whole = _overview(visits.assign(all=""), missing.assign(all=""), ["all"]).drop(columns="all")
    return {"overall": whole} | {name: _with_names(table, context) for name, table in tables.items()}


def _overview(visits: pd.DataFrame, missing: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    trips = visits[~visits.duplicated(RUN)].groupby(by).size().rename("trips")
    parts = [
        visits.groupby(by).agg(visits=("stop_id", "size"), highest_load=("load", "max")).reset_index(),
        trips.reset_index(),
        missing.groupby(by).size().rename("trips_not_seen").reset_index(),
        punctuality(visits, by),
        regularity(visits, by),
    ]
    kinds = visits[by].dtypes.to_dict()
    table = reduce(lambda left, right: left.merge(right.astype(kinds), "left", on=by), parts)
    # With no timetabled trip to go by, the number is unknown and not zero.
    is_timetabled = table[by[0]].isin(visits[by[0]][visits.scheduled_trip_id != ""])
    counts = {
        "trips": table.trips.fillna(0),
        "trips_not_seen": table.trips_not_seen.fillna(0).where(is_timetabled),
    }
    return table.assign(**counts).astype(dict.fromkeys([*counts, "timed_visits", "headways"], "Int64"))


def _with_names(table: pd.DataFrame, context: Context) -> pd.DataFrame:
    for column in _STOP_COLUMNS:
        if column in table:
            names = table[column].map(context.network.stop_name)
            table.insert(list(table).index(column) + 1, column.replace("_id", "_name"), names)
    return table
