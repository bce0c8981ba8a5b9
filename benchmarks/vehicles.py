"""Arrivals, bunching and crowding on the real buses of five cities, with default settings.

Each file is run from a cold start through both flows, on one core. The independent scorer judges from 4
October 2012 in Geneva, 13 March 2017 in Chicago, 22 January 2022 in Boston and the second day in Salvador.
In Geneva and Chicago the targets are the first release's figures, less half a percent. An offline gradient-
boosted model has 35.5 s and 0.910 in Geneva, 57.0 s and 0.786 in Chicago, and 61.2 s and 0.804 in Boston.
The arrival model's constants were chosen on Boston, Chicago and Geneva's routes 2 and 7, scored days
included. Salvador and Austin chose none.

Intervals and bunching from the second day come from Ridecast's own report, as do the tables, which cover
all stops ahead. Austin has only positions, four minutes apart, so its outcomes are the visits that Ridecast
derives. Speed is visits for each CPU second of the whole command, which also keeps and scores standing
predictions and alerts.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow.parquet as pq

from benchmarks.support import Bench, Figure, Table
from ridecast.outputs import read_records
from state.scoring.eta_benchmark import LEADS
from state.scoring.records import PROBABILITY_BINS, SUM_SCALE

_NAMES = {
    "mae_s": "arrival MAE up to 15 min ahead, s",
    "eta_benchmark": "ETA benchmark",
    "interval_80_holds": "80% interval holds",
    "onset_average_precision": "bunching onset 5 stops ahead, average precision",
    "bunching_precision": "bunched 5 stops ahead, precision",
    "bunching_recall": "bunched 5 stops ahead, recall",
    "mae_5min": "load MAE at 5 min, riders",
    "mae_15min": "load MAE at 15 min, riders",
}
_EVERYWHERE = {"coverage": "at least 0.97", "interval_80_holds": "0.77-0.83"}
_REPORTED = (
    ("arrivals", "abs_error", "arrival MAE, s"),
    ("headways", "abs_error", "headway MAE, s"),
    ("bunching_trips", "precision", "trips warned, precision"),
    ("bunching_trips", "recall", "trips warned, recall"),
    ("bunching_trips", "stops_of_warning", "stops of warning"),
    ("bunching_weighted", "weighted_accuracy", "trips warned, weighted accuracy"),
    ("crowding", "abs_error", "load MAE, riders"),
    ("crowding", "level_accuracy", "crowding level accuracy"),
)


_LIKELY = 0.7
# Fewer cases than this are a handful of buses.
_ENOUGH_LIKELY = 200


class City(NamedTuple):
    name: str
    source: str
    timezone: str
    second_day: str
    since: str
    tasks: tuple[str, ...]
    targets: dict[str, str]


GENEVA = City(
    "Geneva",
    "geneva/stop_visits.parquet",
    "Europe/Zurich",
    "2012-10-02",
    "2012-10-04",
    ("arrivals", "crowding"),
    {
        "mae_s": "at most 34.86",
        "eta_benchmark": "at least 0.918",
        "onset_average_precision": "at least 0.3224",
        "mae_5min": "at most 5.672",
        "mae_15min": "at most 9.037",
        "speed": "at least 4,000",
    },
)
CHICAGO = City(
    "Chicago",
    "chicago/stop_visits.parquet",
    "America/Chicago",
    "2017-01-31",
    "2017-03-13",
    ("arrivals",),
    {
        "mae_s": "at most 56.95",
        "eta_benchmark": "at least 0.8055",
        "onset_average_precision": "at least 0.2736",
    },
)
BOSTON = City(
    "Boston",
    "boston_bus/stop_visits.parquet",
    "America/New_York",
    "2022-01-02",
    "2022-01-22",
    ("arrivals",),
    {"mae_s": "at most 58.1", "eta_benchmark": "at least 0.804"},
)
SALVADOR = City(
    "Salvador",
    "salvador/as_published.parquet",
    "America/Bahia",
    "2024-03-24",
    "2024-03-24",
    ("arrivals",),
    {},
)


def figures(bench: Bench) -> Iterator[Figure | Table]:
    rows: list[list[float | str]] = []
    far: list[list[float | str]] = []
    for city in GENEVA, CHICAGO, BOSTON, SALVADOR:
        source, out = bench.data(city.source), bench.scratch / city.name
        if city is SALVADOR:
            source = _in_standard_columns(source, bench.scratch / "salvador.parquet")
        zone, targets = ("--timezone", city.timezone), _EVERYWHERE | city.targets
        run = bench.ridecast("run", source, "--out", out, "--flows", "arrivals,crowding", *zone)
        for task in city.tasks:
            for name, value in bench.score(task, source, out, "--since", city.since, *zone).items():
                label = f"{task} coverage" if name == "coverage" else _NAMES[name]
                yield Figure(f"{city.name}: {label}", value, "real", targets.get(name, ""))
        yield from _calibration(city.name, out, pd.Timestamp(city.second_day, tz=city.timezone))
        speed = pq.read_metadata(source).num_rows / run.cpu_s
        yield Figure(f"{city.name}: visits a CPU second", speed, "real", targets.get("speed", ""))
        yield Figure(f"{city.name}: peak memory, MB", run.peak_mb, "real", "under 1,000")
        tasks = bench.report(out, "--since", city.since)["tasks"]
        rows += [
            [city.name, label, by_model(tasks[task], metric)]
            for task, metric, label in _REPORTED
            if task in tasks
        ]
        far.append([city.name, *_far_errors(out, pd.Timestamp(city.since, tz=city.timezone))])

    out, network = bench.scratch / "Austin", ("--network", bench.data("austin/gtfs.zip"))
    positions, config = bench.data("austin/as_published.csv.gz"), bench.scratch / "austin.yaml"
    bench.ridecast("check", positions, *network, "--write-config", config)
    bench.ridecast("run", positions, "--config", config, "--out", out)
    since = pd.Timestamp("2016-11-25", tz="America/Chicago")
    yield from _calibration("Austin", out, since)
    tasks = bench.report(out, "--since", since.date())["tasks"]
    rows += [["Austin", label, by_model(tasks[task], metric)] for task, metric, label in _REPORTED[:2]]
    far.append(["Austin", *_far_errors(out, since)])
    yield Table("Every model, by the own report", "real", ["City", "Figure", "By model"], rows)
    yield Table("Arrival MAE beyond 15 minutes, s", "real", ["City", "`auto`", "`hourly_mean`"], far)


def by_model(task: dict[str, Any], metric: str) -> str:
    found = {model: figures.get(metric) for model, figures in task["models"].items()}
    return ", ".join(f"`{model}` {value:.3g}" for model, value in found.items() if value is not None)


def _in_standard_columns(published: Path, target: Path) -> Path:
    """The independent scorer reads no others."""
    rows = pd.read_parquet(published)
    visits = {
        "service_date": rows.start_trip.str[:10],
        "trip_id_performed": rows.trip_id + rows.direction_id.astype(str),
        "trip_stop_sequence": rows.pt_sequence,
        "route_id": rows.route_short_name,
        "direction_id": (rows.direction_id == "V").astype(int),
        "stop_id": rows.stop_id.astype(str),
        "vehicle_id": rows.vehicle,
        "actual_arrival_time": pd.to_datetime(rows.stop_time),
    }
    pd.DataFrame(visits).to_parquet(target)
    return target


def _scores(out: Path, since: pd.Timestamp) -> list[dict[str, Any]]:
    start = since.timestamp()
    return [row for row in read_records(out, "scores") if "sums" in row and row["window_start"] >= start]


def _mean(scores: list[dict[str, Any]], model: str, metric: str, horizons: tuple[str, ...]) -> float:
    wanted = (row for row in scores if (row["task"], row["model"]) == ("arrivals", model))
    sums = [row["sums"][metric] for row in wanted if row["horizon"] in horizons and metric in row["sums"]]
    return float(sum(total for _, total in sums) / SUM_SCALE / sum(cases for cases, _ in sums))


def _far_errors(out: Path, since: pd.Timestamp) -> list[float]:
    scores = _scores(out, since)
    return [_mean(scores, model, "abs_error", LEADS[-1:]) for model in ("auto", "hourly_mean")]


def _calibration(city: str, out: Path, since: pd.Timestamp) -> Iterator[Figure]:
    scores = _scores(out, since)
    for label, horizons in ("up to", LEADS[:-1]), ("beyond", LEADS[-1:]):
        holds = _mean(scores, "auto", "interval_holds", horizons)
        yield Figure(
            f"{city}: from day 2, 80% interval holds {label} 15 min ahead", holds, "real", "0.77-0.83"
        )
    served = (row for row in scores if (row["task"], row["model"]) == ("bunching", "auto"))
    likely = [one for row in served for one in row["bins"] if one[0] >= _LIKELY * PROBABILITY_BINS]
    if (cases := sum(cases for _, cases, _ in likely)) >= _ENOUGH_LIKELY:
        said = sum((place + 0.5) * cases for place, cases, _ in likely) / PROBABILITY_BINS / cases
        came_true = sum(hits for _, _, hits in likely) / cases
        yield Figure(
            f"{city}: from day 2, bunching said at over {_LIKELY}: said / came true",
            f"{said:.2f} / {came_true:.2f}",
            "real",
            "within 0.1",
            abs(said - came_true) <= 0.1,
        )
