"""The cases on which real data is scored, worked out from the input alone. It imports nothing of Ridecast."""

from pathlib import Path

import numpy as np
import pandas as pd

TRIP = ["service_date", "trip_id_performed"]
LINE = ["route_id", "direction_id"]
PERIOD_S = 1800
# Bunching is judged this many stops ahead.
BUNCHING_AHEAD = 5
_MOST_STOPS_AHEAD, _LONGEST_LEAD_S = 25, 1000


def posix(times: "pd.Series[str]", zone: str) -> "pd.Series[float]":
    stamps = pd.to_datetime(times)
    aware = stamps if stamps.dt.tz else stamps.dt.tz_localize(zone)
    return (aware - pd.Timestamp("1970-01-01", tz="UTC")) / pd.Timedelta(seconds=1)


def read_visits(path: Path, zone: str) -> pd.DataFrame:
    """In order along each trip. A bus is bunched under a quarter of that hour's median headway."""
    visits = pd.read_parquet(path)
    visits = visits.assign(at=posix(visits.actual_arrival_time, zone)).sort_values("at", kind="stable")
    clock = pd.to_datetime(visits["at"], unit="s", utc=True).dt.tz_convert(zone).dt
    visits = visits.assign(hour=clock.hour, is_weekend=clock.day_of_week > 4)
    visits["headway_s"] = visits.groupby([*LINE, "service_date", "stop_id"])["at"].diff()
    visits["usual_headway_s"] = visits.groupby([*LINE, "is_weekend", "hour"]).headway_s.transform("median")
    visits["is_bunched"] = 4 * visits.headway_s < visits.usual_headway_s
    return visits.sort_values([*TRIP, "trip_stop_sequence"], ignore_index=True)


def visit_pairs(visits: pd.DataFrame) -> pd.DataFrame:
    """The rows `here` and `there` of each visit and each near one later on its trip."""
    trips, times, found = visits.groupby(TRIP).ngroup().to_numpy(), visits["at"].to_numpy(), []
    for ahead in range(1, _MOST_STOPS_AHEAD + 1):
        here = np.flatnonzero(trips[:-ahead] == trips[ahead:])
        lead_s = times[here + ahead] - times[here]
        pairs = pd.DataFrame({"here": here, "there": here + ahead, "ahead": ahead, "lead_s": lead_s})
        found.append(pairs if ahead == BUNCHING_AHEAD else pairs[pairs.lead_s.between(0, _LONGEST_LEAD_S)])
    pairs = pd.concat(found, ignore_index=True)
    return pairs.assign(service_date=visits.service_date.to_numpy()[pairs.here])


def read_counts(path: Path, zone: str) -> pd.DataFrame:
    """A row for each half hour and a column for each zone, with zeros where the input has no row."""
    rows = pd.read_parquet(path)
    periods = (posix(rows.event_timestamp, zone) // PERIOD_S).astype(int) * PERIOD_S
    counts = rows.pickups.groupby([periods, rows.zone_id]).sum().unstack(fill_value=0)
    return counts.reindex(np.arange(periods.min(), periods.max() + 1, PERIOD_S), fill_value=0)


def waiting_cases(path: Path, since: str, zone: str) -> pd.DataFrame:
    """A row for each true arrival at each of the 15 whole minutes before it. `bus` is its trip or vehicle."""
    truth = pd.read_parquet(path)
    truth = truth.assign(
        bus=truth["trip_id" if "trip_id" in truth else "vehicle_id"],
        came=posix(truth.arrived_at, zone),
        left=posix(truth.left_terminal_at, zone),
    )
    cases = truth.sort_values("came").merge(pd.DataFrame({"before": range(15)}), how="cross")
    cases["minute"] = (cases.came // 60 - cases.before).astype(int)
    # A rider waits for the bus's next call, if it makes two.
    cases = cases.drop_duplicates(["bus", "stop_id", "minute"])
    return cases[cases.minute * 60 >= pd.Timestamp(since, tz=zone).timestamp()].reset_index(drop=True)
