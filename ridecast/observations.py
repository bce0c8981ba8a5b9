"""The `observed` topic as pandas tables."""

from operator import itemgetter
from typing import Any, NamedTuple

import pandas as pd

from ridecast.outputs import Outputs, read_records
from ridecast.scope import Scope
from state.calendar import Calendar
from state.errors import RidecastError
from state.observed.records import TOPIC, ObservedRideFields, ObservedVisitFields

RUN = ["service_date", "trip_id_performed", "start_time"]
LINE = ["route_id", "direction_id"]
# They take about 1 kB each while a report is made.
MOST_ROWS = 10_000_000

_VISIT = [name for name in ObservedVisitFields.__annotations__ if name != "kind"]
_RIDE = [name for name in ObservedRideFields.__annotations__ if name != "kind"]
_COUNT = ["counted", "period_start", "zone_id", "count"]
_NUMBERS = [
    "arrived_at",
    "departed_at",
    "scheduled_arrival",
    "scheduled_departure",
    "boardings",
    "alightings",
]


class Observations(NamedTuple):
    """Times are POSIX seconds. Visits are in order along each run."""

    visits: pd.DataFrame
    rides: pd.DataFrame
    counts: pd.DataFrame


def read_observations(
    outputs: Outputs, calendar: Calendar, scope: Scope, kinds: tuple[str, ...] = ("visit", "ride")
) -> Observations:
    rows: dict[str, list[Any]] = {"visit": [], "ride": [], "counts": []}
    of_visit, of_ride = itemgetter(*_VISIT), itemgetter(*_RIDE)
    # Equal ids share one string, which halves the memory.
    texts: dict[str, str] = {}
    for record in read_records(outputs, TOPIC):
        if (kind := record.get("kind")) not in kinds:
            continue
        try:
            if kind == "counts":
                pairs = zip(record["zone_ids"], record["counts"], strict=True)
                rows[kind] += [(record["counted"], record["period_start"], *pair) for pair in pairs]
            elif scope.holds(
                record["service_date"] if kind == "visit" else calendar.service_date(record["boarded_at"]),
                record["route_id"],
            ):
                row = (of_visit if kind == "visit" else of_ride)(record)
                rows[kind].append([texts.setdefault(v, v) if type(v) is str else v for v in row])
        except (KeyError, TypeError, ValueError):
            raise RidecastError(f"{TOPIC}: the record with id {record['id']!r} is damaged") from None
        if len(rows[kind]) > MOST_ROWS:
            raise RidecastError(f"that is over {MOST_ROWS:,} observations; ask for fewer days or routes")
    visits = pd.DataFrame(rows["visit"], columns=_VISIT).astype(dict.fromkeys([*_NUMBERS, "load"], float))
    rides, counts = pd.DataFrame(rows["ride"], columns=_RIDE), pd.DataFrame(rows["counts"], columns=_COUNT)
    return Observations(_one_row_a_call(visits), rides, counts)


def timestamps(seconds: "pd.Series[Any]", calendar: Calendar) -> "pd.Series[pd.Timestamp]":
    milliseconds = (seconds.astype(float) * 1000).round()
    return pd.to_datetime(milliseconds, unit="ms", utc=True).dt.tz_convert(calendar.zone)


def _one_row_a_call(visits: pd.DataFrame) -> pd.DataFrame:
    calls = visits.groupby([*RUN, "trip_stop_sequence", "stop_id"])
    if calls.ngroups < len(visits):
        visits = calls.last().assign(arrived_at=calls.arrived_at.min()).reset_index()
    return visits.sort_values([*RUN, "trip_stop_sequence", "arrived_at"], ignore_index=True)
