"""Visits as TIDES 1.0 tables, whether they came from a feed, from positions or from taps."""

import pandas as pd

from ridecast.observations import RUN, timestamps
from state.calendar import Calendar

_TIMES = {
    "schedule_arrival_time": "scheduled_arrival",
    "schedule_departure_time": "scheduled_departure",
    "actual_arrival_time": "arrived_at",
    "actual_departure_time": "departed_at",
}
_COUNTS = {"boarding_1": "boardings", "alighting_1": "alightings", "departure_load": "load"}


def tides_tables(visits: pd.DataFrame, calendar: Calendar) -> dict[str, pd.DataFrame]:
    # TIDES names a run by its date and trip id alone, numbers its stops from 1, and has whole counts.
    visits = visits.assign(
        trip_id_performed=visits.trip_id_performed
        + ("@" + visits.start_time).where(visits.start_time != "", ""),
        trip_stop_sequence=visits.groupby(RUN).cumcount() + 1,
        dwell=(visits.departed_at - visits.arrived_at).clip(lower=0).round().astype("Int64"),
        timepoint=visits.is_timepoint.map({True: "true", False: "false"}).where(
            visits.scheduled_departure.notna()
        ),
        **{name: _rfc_3339(visits[ours], calendar) for name, ours in _TIMES.items()},
        **{name: visits[ours].round().astype("Int64") for name, ours in _COUNTS.items()},
    )
    key = ["service_date", "trip_id_performed"]
    trips = visits.groupby(key).agg(
        vehicle_id=("vehicle_id", "last"),
        trip_id_scheduled=("scheduled_trip_id", "last"),
        route_id=("route_id", "last"),
        direction_id=("direction_id", "last"),
        trip_start_stop_id=("stop_id", "first"),
        trip_end_stop_id=("stop_id", "last"),
        actual_trip_start=("actual_arrival_time", "first"),
        actual_trip_end=("actual_arrival_time", "last"),
    )
    # It requires a vehicle, and allows only GTFS's two directions.
    trips["vehicle_id"] = trips.vehicle_id.replace("", "unknown")
    trips["direction_id"] = trips.direction_id.where(trips.direction_id.isin(["0", "1"]), "")
    columns = [*key, "trip_stop_sequence", "vehicle_id", "dwell", "stop_id", "timepoint", *_TIMES, *_COUNTS]
    return {"stop_visits": visits[columns], "trips_performed": trips.reset_index()}


def _rfc_3339(seconds: "pd.Series[float]", calendar: Calendar) -> "pd.Series[str]":
    text = timestamps(seconds.round(), calendar).dt.strftime("%Y-%m-%dT%H:%M:%S%z").astype("string")
    return text.str[:-2] + ":" + text.str[-2:]
