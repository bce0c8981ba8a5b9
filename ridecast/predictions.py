"""One row for each prediction, beside what then happened."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import pandas as pd

from ridecast.observations import MOST_ROWS, RUN, read_observations, timestamps
from ridecast.outputs import Outputs, Record, read_records
from ridecast.scope import Scope
from state.calendar import Calendar
from state.errors import RidecastError

_TIMES = ("issued_at", "predicted_arrival", "arrival_low", "arrival_high", "arrived_at", "period_start")
_OF_RUN = ["issued_at", "model", *RUN, "route_id", "direction_id", "vehicle_id", "trip_stop_sequence"]


class Query(NamedTuple):
    outputs: Outputs
    calendar: Calendar
    # Predictions issued from the first moment until before the second.
    since: float
    until: float
    route_ids: tuple[str, ...]

    def records(self, topic: str) -> Iterator[Record]:
        for record in read_records(self.outputs, topic):
            is_on_route = not self.route_ids or record.get("route_id") in self.route_ids
            if is_on_route and self.since <= record["issued_at"] < self.until:
                yield record

    def scope(self, issued_at: "pd.Series[float]") -> Scope:
        """A day either side holds every outcome."""
        if issued_at.empty:
            return Scope("~")
        first, last = (self.calendar.local(at)[0] for at in (issued_at.min(), issued_at.max()))
        return Scope(self.calendar.date_text(first - 2), self.calendar.date_text(last + 1), self.route_ids)


def predictions_table(topic: str, query: Query) -> pd.DataFrame:
    table = TABLES[topic](query)
    return table.assign(**{name: timestamps(table[name], query.calendar) for name in _TIMES if name in table})


def _arrivals(query: Query) -> pd.DataFrame:
    lists = {
        "predicted_arrival": "arrival_times",
        "arrival_low": "arrival_lows",
        "arrival_high": "arrival_highs",
        "bunching_probability": "bunching_probabilities",
    }
    table = _by_stop_ahead(query, "arrivals", lists, [])
    return table.assign(
        lead_s=table.arrived_at - table.issued_at, error_s=table.predicted_arrival - table.arrived_at
    )


def _crowding(query: Query) -> pd.DataFrame:
    table = _by_stop_ahead(query, "crowding", {"predicted_load": "loads"}, ["load"])
    return table.assign(lead_s=table.arrived_at - table.issued_at, error=table.predicted_load - table.load)


def _by_stop_ahead(query: Query, topic: str, lists: dict[str, str], outcomes: list[str]) -> pd.DataFrame:
    rows = []
    for number, record in enumerate(query.records(topic)):
        run = [record[name] for name in _OF_RUN]
        ahead = zip(record["stop_ids"], *(record[field] for field in lists.values()), strict=True)
        rows += [(number, *run, stops, *values) for stops, values in enumerate(ahead, 1)]
        _refuse_too_many(rows)
    table = pd.DataFrame(rows, columns=["record", *_OF_RUN, "stops_ahead", "stop_id", *lists])
    table = table.astype(dict.fromkeys(["issued_at", "trip_stop_sequence", *lists], float))
    visits = read_observations(query.outputs, query.calendar, query.scope(table.issued_at), ("visit",)).visits
    visits = visits[[*RUN, "stop_id", "trip_stop_sequence", "arrived_at", *outcomes]]
    # On a loop, a record's second mention of a stop is the run's second visit to it from then on.
    place = ["record", "stop_id"]
    later = table.drop_duplicates(place)[[*place, *RUN, "trip_stop_sequence"]]
    later = later.merge(visits, on=[*RUN, "stop_id"], suffixes=("_then", ""))
    later = later[~(later.trip_stop_sequence <= later.trip_stop_sequence_then)]
    later = later[[*place, "arrived_at", *outcomes]].assign(mention=later.groupby(place).cumcount())
    table = table.assign(mention=table.groupby(place).cumcount()).merge(later, "left", on=[*place, "mention"])
    return table.drop(columns=["record", "mention"])


def _demand(query: Query) -> pd.DataFrame:
    if query.route_ids:
        raise RidecastError("demand is forecast by zone, so it cannot be filtered by route")
    names = ["issued_at", "model", "counted", "zone_id", "period_start", "pickups", "low", "high"]
    table = _table(query, "demand", names).rename(columns={"pickups": "predicted"})
    counts = read_observations(query.outputs, query.calendar, Scope(), ("counts",)).counts
    key = ["counted", "zone_id", "period_start"]
    table = table.merge(counts.astype(table[key].dtypes.to_dict()), "left", on=key)
    return table.assign(lead_s=table.period_start - table.issued_at, error=table.predicted - table["count"])


def _alightings(query: Query) -> pd.DataFrame:
    names = ["issued_at", "model", "transaction_id", "revision", "route_id", "vehicle_id", "board_stop_id"]
    table = _table(query, "alightings", [*names, "alight_stop_id", "probability", "regular"])
    table = table.rename(columns={"alight_stop_id": "predicted_stop_id"})
    rides = read_observations(query.outputs, query.calendar, query.scope(table.issued_at), ("ride",)).rides
    # Some systems use a transaction id again on another day.
    rides = rides[["transaction_id", "boarded_at", "alight_stop_id", "is_inferred"]].astype(
        {"boarded_at": float}
    )
    if len(table):
        table = pd.merge_asof(
            table.astype({"issued_at": float}).sort_values("issued_at", kind="stable"),
            rides.astype({"transaction_id": table.transaction_id.dtype}).sort_values("boarded_at"),
            left_on="issued_at",
            right_on="boarded_at",
            by="transaction_id",
            tolerance=6 * 3600,
        )
    table = table.reindex(columns=[*dict.fromkeys([*table, *rides])]).drop(columns="boarded_at")
    is_right = (table.predicted_stop_id == table.alight_stop_id).astype("boolean")
    return table.assign(is_right=is_right.mask(table.alight_stop_id.isna()))


def _table(query: Query, topic: str, names: list[str]) -> pd.DataFrame:
    rows = []
    for record in query.records(topic):
        rows.append(tuple(record[name] for name in names))
        _refuse_too_many(rows)
    return pd.DataFrame(rows, columns=names)


def _refuse_too_many(rows: list[tuple[object, ...]]) -> None:
    if len(rows) > MOST_ROWS:
        raise RidecastError(f"that is over {MOST_ROWS:,} predictions; ask for a shorter time or fewer routes")


TABLES: dict[str, Callable[[Query], pd.DataFrame]] = {
    "arrivals": _arrivals,
    "crowding": _crowding,
    "demand": _demand,
    "alightings": _alightings,
}
