"""Small real tasks on which learners are compared. Features use earlier rows only."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from state.arrays import Array

_DAY, _WEEK = 48, 7 * 48


class Batch(NamedTuple):
    groups: Array
    features: Array
    outcomes: Array
    # The same for River: each case's group, features and outcome.
    cases: list[tuple[int, dict[Any, float], Any]]
    slot: int = 0
    at: float = 0.0

    @classmethod
    def of(cls, groups: Array, features: Array, outcomes: Array, slot: int = 0, at: float = 0.0) -> "Batch":
        named = [dict(enumerate(row)) for row in features.tolist()]
        cases = list(zip(groups.tolist(), named, outcomes.tolist(), strict=True))
        return cls(groups, features, outcomes, cases, slot, at)


def pickup_counts(path: Path) -> list[Batch]:
    """Three weeks from 7 January."""
    table = pd.read_parquet(path).pivot_table("pickups", "event_timestamp", "zone_id", fill_value=0)
    counts = table["2019-01-07":].to_numpy(float)[: 3 * _WEEK]
    zones = np.arange(counts.shape[1])
    return [Batch.of(zones, np.zeros((len(zones), 0)), row, n % _WEEK) for n, row in enumerate(counts)]


def pickup_changes(counts: list[Batch]) -> list[Batch]:
    roots, batches = np.sqrt([batch.outcomes for batch in counts]), []
    for now in range(2 * _WEEK + 1, len(roots)):
        last = roots[now - 1]
        features = [np.ones_like(last), last - roots[now - 2], last - roots[now - 3]]
        for back in (_DAY, 2 * _WEEK, _WEEK):
            features += [last - roots[now - back - 1], roots[now - back] - roots[now - back - 1]]
        batches.append(Batch.of(counts[0].groups, np.column_stack(features), roots[now] - last))
    return batches


def route_visits(path: Path) -> pd.DataFrame:
    """Monday to Friday."""
    table = pd.read_parquet(path).query(
        "route_id == '5' and direction_id == 0 and service_date <= '2012-10-05'"
    )
    table = table.sort_values(["actual_arrival_time", "trip_stop_sequence"])
    local = table.actual_arrival_time.dt.tz_convert("Europe/Zurich")
    table["time"] = (table.actual_arrival_time - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    table["slot"], table["stop"] = 2 * local.dt.hour + local.dt.minute // 30, pd.factorize(table.stop_id)[0]
    table["usual_load"] = table.groupby(["stop", local.dt.hour]).departure_load.transform(
        lambda loads: loads.shift().expanding().mean()
    )
    by_trip = table.groupby(["service_date", "trip_id_performed"])
    return table.assign(
        link_s=by_trip.time.diff(),
        headway_s=table.groupby("stop").time.diff().where(lambda gap_s: gap_s < 3_600),
        next_stop=by_trip.stop.shift(-1),
        later_load=by_trip.departure_load.shift(-5),
        usual_later_load=by_trip.usual_load.shift(-5),
        surplus=table.departure_load - table.usual_load,
    )


def trips(visits: pd.DataFrame, outcome: str, *features: str) -> list[Batch]:
    known = visits.dropna(subset=[outcome, *features])
    return [
        Batch.of(
            trip.stop.to_numpy(),
            trip[list(features)].to_numpy(float),
            trip[outcome].to_numpy(float),
            int(trip.slot.iloc[0]),
            trip.time.iloc[0],
        )
        for _, trip in known.groupby(["service_date", "trip_id_performed"], sort=False)
    ]


def alighting_choices(path: Path) -> list[Batch]:
    """A row for each stop that the ride might end at, and one outcome: the row chosen."""
    rides = pd.read_csv(path, dtype=str).dropna(subset="alight_stop_id").sort_values("board_time")
    rides = rides[rides.route_id.isin(rides.route_id.value_counts().index[:5])]
    seen: dict[object, Counter[str]] = defaultdict(Counter)
    batches = []
    for route, card, origin, stop in rides[
        ["route_id", "token_id", "board_stop_id", "alight_stop_id"]
    ].values:
        tables, options = (
            (seen[route], seen[route, origin], seen[card], seen[card, "boarded"]),
            list(seen[route]),
        )
        if stop in options:
            features = np.log1p([[table[option] for table in tables] for option in options], dtype=np.float32)
            batch = Batch.of(np.zeros(len(options), int), features, np.array(options) == stop)
            batches.append(batch._replace(outcomes=np.array([options.index(stop)])))
        for table, counted in zip(tables, (stop, stop, stop, origin), strict=True):
            table[counted] += 1
    return batches
