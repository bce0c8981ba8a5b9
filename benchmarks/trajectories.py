"""Stop visits rebuilt from taps, and bunching predicted from them.

The small simulated city runs for five weekdays, and the last three are scored. `ridecast run --flows
arrivals` is given no GTFS, and in turn: the true stop visits, the taps, and taps that name only the
route and the vehicle. A rebuilt visit is compared with that vehicle's nearest true visit to the stop.

An onset is a bus that is not bunched at a true visit and is bunched five stops on: its true headway is
under a quarter of that line's median for the hour. Its probability comes from the bus's newest record
before it reaches the next stop, and is 0 if there is none. So the delay of rebuilding counts.

Hwaseong is a thin sample of real rides with no trip, direction or stop order, and has no truth.
A run across days is one with a silence of two hours inside it.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pandas as pd

from benchmarks.support import Bench, Figure
from replay.city import SMALL, Simulation, write_city

CITY = replace(SMALL, days=5, seed=11, events=0, taxi_zones=0, metro_rides_per_weekday=0)
SCORED_FROM = "2025-05-07"
RUN = ["service_date", "trip_id_performed"]
LINE = ["route_id", "direction_id"]


def records(out: Path, topic: str) -> Iterator[dict[str, Any]]:
    with (out / f"{topic}.jsonl").open("rb") as lines:
        yield from map(orjson.loads, lines)


def onsets(truth: pd.DataFrame) -> pd.DataFrame:
    visits = truth.sort_values("actual_arrival_time", kind="stable")
    visits["hour"] = visits.actual_arrival_time // 3600 % 24
    visits["headway"] = visits.groupby(["service_date", *LINE, "stop_id"]).actual_arrival_time.diff()
    visits["bunched"] = visits.headway < visits.groupby([*LINE, "hour"]).headway.transform("median") / 4
    runs = visits.groupby(RUN)
    later = runs[["stop_id", "bunched", "headway"]].shift(-5).add_prefix("later_")
    table = visits.join(later).assign(deadline=runs.actual_arrival_time.shift(-1))
    return table[~table.bunched & table.later_headway.notna() & (table.service_date >= SCORED_FROM)]


def onset_average_precision(cases: pd.DataFrame, out: Path) -> float:
    times, forecasts = defaultdict(list), defaultdict(list)
    for record in records(out, "arrivals"):
        if record["status"] == "running":
            times[record["vehicle_id"]].append(record["issued_at"])
            forecasts[record["vehicle_id"]].append((record["stop_ids"], record["bunching_probabilities"]))
    probabilities = []
    for vehicle_id, deadline, stop_id in zip(
        cases.vehicle_id, cases.deadline, cases.later_stop_id, strict=True
    ):
        # Feeds give whole seconds, so the next stop's own record can be up to a second early.
        issued = bisect_left(times[vehicle_id], deadline - 1)
        stop_ids, values = forecasts[vehicle_id][issued - 1] if issued else ((), ())
        probabilities.append(values[stop_ids.index(stop_id)] if stop_id in stop_ids else 0)
    steps = cases.later_bunched.astype(int).groupby(np.array(probabilities)).agg(["sum", "size"])[::-1]
    return float((steps["sum"] * steps["sum"].cumsum() / steps["size"].cumsum()).sum() / steps["sum"].sum())


def against_truth(label: str, truth: pd.DataFrame, out: Path) -> Iterator[Figure]:
    truth = truth[truth.service_date >= SCORED_FROM].sort_values("actual_arrival_time")
    rebuilt = pd.DataFrame(records(out, "visits")).sort_values("arrival_time")
    pairs = pd.merge_asof(
        rebuilt[rebuilt.service_date >= SCORED_FROM],
        truth,
        left_on="arrival_time",
        right_on="actual_arrival_time",
        by=["vehicle_id", "stop_id"],
        direction="nearest",
        suffixes=("", "_true"),
    )
    error_s, is_tapped = (pairs.arrival_time - pairs.actual_arrival_time).abs(), pairs.origin == "taps"
    found = pairs[error_s < 300].drop_duplicates(["vehicle_id", "actual_arrival_time"])
    for name, value, target in [
        ("median time error at stops with taps, s", error_s[is_tapped].median(), "under 15"),
        ("median time error at inferred stops, s", error_s[~is_tapped].median(), ""),
        (
            "median delay until a tapped visit is known, s",
            (pairs.issued_at - pairs.actual_arrival_time)[is_tapped].median(),
            "",
        ),
        ("load MAE, riders", (pairs.load - pairs.departure_load).abs().mean(), ""),
        ("share of true visits rebuilt", len(found) / len(truth), ""),
        (
            "share of runs that mix two true trips",
            (pairs.groupby(RUN).trip_id_performed_true.nunique() > 1).mean(),
            "",
        ),
    ]:
        yield Figure(f"{label}: {name}", float(value), "simulated", target)


def simulated_city(bench: Bench) -> Iterator[Figure]:
    def run(city: str, table: str) -> Path:
        source, out = bench.scratch / city / f"{table}.jsonl", bench.scratch / f"{city}-{table}"
        bench.ridecast("run", source, "--flows", "arrivals", "--timezone", CITY.timezone, "--out", out)
        return out

    write_city(CITY, bench.scratch / "named")
    write_city(replace(CITY, trip_ids=False), bench.scratch / "unnamed")
    truth = Simulation(CITY).true_visits
    cases = onsets(truth)
    best = onset_average_precision(cases, run("named", "stop_visits"))
    yield Figure("True visits: onset average precision", best, "simulated")
    for label, city in (("Taps", "named"), ("Taps without trip ids", "unnamed")):
        out = run(city, "taps")
        share = onset_average_precision(cases, out) / best
        yield Figure(
            f"{label}: onset average precision, as a share of that", share, "simulated", "at least 0.8"
        )
        yield from against_truth(label, truth, out)


def hwaseong(bench: Bench) -> Iterator[Figure]:
    source, out = bench.data("hwaseong/rides.csv"), bench.scratch / "hwaseong"
    bench.ridecast("run", source, "--flows", "arrivals,crowding", "--timezone", "Asia/Seoul", "--out", out)
    visits = pd.DataFrame(records(out, "visits"))
    runs = visits.groupby(RUN).arrival_time
    riders = pd.read_csv(source).num_riders.sum()
    predicted = {
        (*(r[name] for name in RUN), r["trip_stop_sequence"])
        for r in records(out, "arrivals")
        if r["stop_ids"]
    }
    for name, value, target in [
        ("runs", runs.ngroups, ""),
        ("runs across days", (runs.agg(lambda times: times.diff().max()) >= 7200).sum(), "0"),
        ("median run, minutes", (runs.max() - runs.min()).median() / 60, ""),
        ("longest run, minutes", (runs.max() - runs.min()).max() / 60, ""),
        (
            "share of boardings and alightings in a visit",
            (visits.boardings + visits.alightings).sum() / riders / 2,
            "",
        ),
        ("visits", len(visits), ""),
        ("share of visits that are inferred", (visits.origin == "inferred").mean(), ""),
        ("share of visits with an arrival prediction", len(predicted) / len(visits), ""),
    ]:
        yield Figure(f"Hwaseong: {name}", float(value), "real", target)


def figures(bench: Bench) -> Iterator[Figure]:
    yield from simulated_city(bench)
    yield from hwaseong(bench)
