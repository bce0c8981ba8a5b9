"""Arrivals, bunching and crowding on real buses in Geneva and Chicago, with default settings.

Each file is run from a cold start through both flows, on one core. The figures with a target come from the
independent scorer, from 4 October 2012 in Geneva and 13 March 2017 in Chicago; the targets are what an
offline gradient-boosted model reaches. The others come from Ridecast's own report on the same days, over all
stops ahead, so their errors are larger. Speed is visits for each CPU second of the whole command.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pyarrow.parquet as pq

from benchmarks.support import Bench, Figure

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


class City(NamedTuple):
    name: str
    timezone: str
    since: str
    tasks: tuple[str, ...]
    targets: dict[str, str]


GENEVA = City(
    "Geneva",
    "Europe/Zurich",
    "2012-10-04",
    ("arrivals", "crowding"),
    {
        "mae_s": "at most 35.5",
        "eta_benchmark": "at least 0.910",
        "onset_average_precision": "at least 0.263",
        "mae_5min": "at most 5.73",
        "mae_15min": "at most 9.47",
        "speed": "at least 4,000",
    },
)
CHICAGO = City(
    "Chicago",
    "America/Chicago",
    "2017-03-13",
    ("arrivals",),
    {"mae_s": "at most 57.0", "eta_benchmark": "at least 0.786", "onset_average_precision": "at least 0.218"},
)


def figures(bench: Bench) -> Iterator[Figure]:
    for city in GENEVA, CHICAGO:
        source, out = bench.data(f"{city.name.lower()}/stop_visits.parquet"), bench.scratch / city.name
        zone, targets = ("--timezone", city.timezone), _EVERYWHERE | city.targets
        run = bench.ridecast("run", source, "--out", out, "--flows", "arrivals,crowding", *zone)
        for task in city.tasks:
            for name, value in bench.score(task, source, out, "--since", city.since, *zone).items():
                label = f"{task} coverage" if name == "coverage" else _NAMES[name]
                yield Figure(f"{city.name}: {label}", value, "real", targets.get(name, ""))
        speed = pq.read_metadata(source).num_rows / run.cpu_s
        yield Figure(f"{city.name}: visits a CPU second", speed, "real", targets.get("speed", ""))
        yield Figure(f"{city.name}: peak memory, MB", run.peak_mb, "real", "under 1,000")
        tasks = bench.report(out, "--since", city.since)["tasks"]
        for task, metric, label in _REPORTED:
            if task in tasks:
                yield Figure(f"{city.name}, own report: {label}", by_model(tasks[task], metric), "real")


def by_model(task: dict[str, Any], metric: str) -> str:
    found = {model: figures.get(metric) for model, figures in task["models"].items()}
    return ", ".join(f"`{model}` {value:.3g}" for model, value in found.items() if value is not None)
