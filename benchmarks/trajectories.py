"""Stop visits rebuilt from taps, and bunching predicted from them.

The small simulated city runs for five weekdays, and the last three are scored. `ridecast run --flows
arrivals` is given no GTFS, and in turn: the true stop visits, the taps, and taps that name only the
route and the vehicle. A rebuilt visit is compared with that vehicle's nearest true visit to the stop.

An onset is a bus that is not bunched at a true visit and is bunched five stops on: its true headway is
under a quarter of that line's median for the hour. Its probability is 0 if there is no record.
"By visit" takes that visit's own record, if it was issued before the outcome; a rebuilt one is issued
later than a true one. "By the next stop" takes the bus's newest record before it reaches the next stop,
so the delay of rebuilding counts against it. For true visits the two are the same.

Hwaseong is a thin sample of real rides with no trip, direction or stop order, and has no truth.
A run across days is one with a silence of two hours inside it.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson
import pandas as pd

from benchmarks.support import Bench, Figure
from replay.city import SMALL, Simulation, write_city

CITY = replace(SMALL, days=5, seed=11, events=0, taxi_zones=0, metro_rides_per_weekday=0)
SCORED_FROM = "2025-05-07"
RUN = ["service_date", "trip_id_performed"]
LINE = ["route_id", "direction_id"]


class Forecast(NamedTuple):
    issued_at: float
    stop_id: str
    stop_ids: list[str]
    probabilities: list[float]

    def probability(self, stop_id: str) -> float:
        return self.probabilities[self.stop_ids.index(stop_id)] if stop_id in self.stop_ids else 0


def records(out: Path, topic: str) -> Iterator[dict[str, Any]]:
    with (out / f"{topic}.jsonl").open("rb") as lines:
        yield from map(orjson.loads, lines)


def onsets(truth: pd.DataFrame) -> pd.DataFrame:
    visits = truth.sort_values("actual_arrival_time", kind="stable")
    visits["hour"] = visits.actual_arrival_time // 3600 % 24
    visits["headway"] = visits.groupby(["service_date", *LINE, "stop_id"]).actual_arrival_time.diff()
    visits["bunched"] = visits.headway < visits.groupby([*LINE, "hour"]).headway.transform("median") / 4
    runs = visits.groupby(RUN)
    later = runs[["stop_id", "bunched", "headway", "actual_arrival_time"]].shift(-5).add_prefix("later_")
    table = visits.join(later).assign(next_at=runs.actual_arrival_time.shift(-1))
    return table[~table.bunched & table.later_headway.notna() & (table.service_date >= SCORED_FROM)]


def average_precision(happened: pd.Series, probabilities: list[float]) -> float:
    steps = happened.astype(int).groupby(np.array(probabilities)).agg(["sum", "size"])[::-1]
    return float((steps["sum"] * steps["sum"].cumsum() / steps["size"].cumsum()).sum() / steps["sum"].sum())


def onset_scores(cases: pd.DataFrame, out: Path) -> dict[str, float]:
    """Average precision under each rule for choosing the record."""
    by_vehicle: dict[str, list[Forecast]] = defaultdict(list)
    for r in records(out, "arrivals"):
        if r["status"] == "running":
            forecast = Forecast(r["issued_at"], r["stop_id"], r["stop_ids"], r["bunching_probabilities"])
            by_vehicle[r["vehicle_id"]].append(forecast)
    of_visit, by_next_stop = [], []
    for case in cases.itertuples():
        forecasts = by_vehicle[case.vehicle_id]
        # Feeds give whole seconds, so a stop's own record can be up to a second early.
        moments = (case.actual_arrival_time, case.next_at, case.later_actual_arrival_time)
        here, at_next, at_outcome = (bisect_left(forecasts, at - 1, key=itemgetter(0)) for at in moments)
        newest = forecasts[at_next - 1] if at_next else None
        own = next((f for f in forecasts[here:at_outcome] if f.stop_id == case.stop_id), None)
        of_visit.append(own.probability(case.later_stop_id) if own else 0)
        by_next_stop.append(newest.probability(case.later_stop_id) if newest else 0)
    rules = {"by visit": of_visit, "by the next stop": by_next_stop}
    return {rule: average_precision(cases.later_bunched, chosen) for rule, chosen in rules.items()}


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
    best = onset_scores(cases, run("named", "stop_visits"))
    yield Figure("True visits: onset average precision", best["by visit"], "simulated")
    for label, city in (("Taps", "named"), ("Taps without trip ids", "unnamed")):
        out = run(city, "taps")
        for rule, score in onset_scores(cases, out).items():
            name = f"{label}: onset average precision {rule}, as a share of that"
            yield Figure(name, score / best[rule], "simulated", "at least 0.8")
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
