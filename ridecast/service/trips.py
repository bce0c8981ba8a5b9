"""Timetabled trips that no bus was seen to run."""

import pandas as pd

from ridecast.observations import LINE, timestamps
from state.calendar import DAY_S
from state.context import Context
from state.timetable import ScheduledRun


def runs_not_seen(visits: pd.DataFrame, context: Context) -> list[ScheduledRun]:
    """Only where the input could have shown them: on a route with visits that day, between the day's first
    and last visit, and on a route whose visits name timetabled trips.
    """
    timetable, calendar, missing = context.network.timetable, context.calendar, []
    for day, seen in visits.groupby("service_date"):
        named = seen[seen.scheduled_trip_id != ""]
        routes, first, last = set(named.route_id), seen.arrived_at.min(), seen.arrived_at.max()
        performed = set(zip(named.scheduled_trip_id, named.start_time, strict=True))
        trips = {trip_id for trip_id, _ in performed}
        missing += [
            run
            for run in timetable.starting(calendar, first, min(last, first + 2 * DAY_S))
            if run.service_date == day and run.route_id in routes and run.arrivals[-1] <= last
            if not ((run.trip_id, run.start_time) in performed if run.start_time else run.trip_id in trips)
        ]
    return missing


def trips_table(runs: list[ScheduledRun], context: Context) -> pd.DataFrame:
    rows = [
        (r.service_date, r.route_id, r.direction_id, r.trip_id, r.stop_ids[0], r.arrivals[0]) for r in runs
    ]
    table = pd.DataFrame(rows, columns=["service_date", *LINE, "trip_id", "stop_id", "due_at"])
    return table.assign(due_at=timestamps(table.due_at, context.calendar))
