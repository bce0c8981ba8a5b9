"""Three agencies' files in their own columns, each run after one `ridecast check --write-config`.

Nothing is edited by hand: the check is told the time zone, or for Austin the timetable. Salvador has
fractional loads and no service date, Boston has its times on a dummy date in 1900, and Austin has positions
every four minutes. Boston's arrivals are compared, byte for byte, with those from a copy that was cleaned
apart from Ridecast. The guessing rules were written with these files in view, though none names them.
One bears on that comparison: Boston's timepoint order is left unread, so its calls are numbered in time
order, as the clean copy's are.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.support import Bench, Figure, Table


def _run(bench: Bench, name: str, source: Path, *options: object) -> tuple[dict[str, Any], Path]:
    config, out = bench.scratch / f"{name}.yaml", bench.scratch / name
    [found] = json.loads(bench.ridecast("check", source, *options, "--write-config", config, "--json").stdout)
    bench.ridecast("run", source, "--config", config, "--out", out)
    return found, out


def _records(out: Path, topic: str) -> list[bytes]:
    path = out / f"{topic}.jsonl"
    return path.read_bytes().splitlines() if path.exists() else []


def figures(bench: Bench) -> Iterator[Figure | Table]:
    salvador, boston_zone = bench.data("salvador/as_published.parquet"), ("--timezone", "America/New_York")
    runs = {
        "Salvador": _run(bench, "salvador", salvador, "--timezone", "America/Bahia"),
        "Boston": _run(bench, "boston", bench.data("boston_bus/as_published.csv.gz"), *boston_zone),
        "Austin": _run(
            bench,
            "austin",
            bench.data("austin/as_published.csv.gz"),
            *("--network", bench.data("austin/gtfs.zip")),
        ),
    }
    rows: list[list[float | str]] = [
        [city, found["kind"], found["rows"], found["rejected"], len(found["doubts"])]
        + [len(_records(out, topic)) for topic in ("arrivals", "crowding")]
        for city, (found, out) in runs.items()
    ]
    yield Figure(
        "Files that give arrival predictions", sum(bool(row[-2]) for row in rows), "real", "at least 3"
    )

    clean = bench.scratch / "clean"
    bench.ridecast("run", bench.data("boston_bus/stop_visits.parquet"), "--out", clean, *boston_zone)
    ours, theirs = set(_records(runs["Boston"][1], "arrivals")), set(_records(clean, "arrivals"))
    same = len(ours & theirs) / len(ours | theirs)
    yield Figure("Boston: share of arrivals records equal to the clean copy's", same, "real", "at least 1")

    found = runs["Salvador"][0]
    loads = pd.read_parquet(salvador)[found["columns"]["departure_load"]]
    read = found["events"] - found["empty_cells"].get("departure_load", 0)
    yield Figure("Salvador: share of loads that are fractional", float((loads % 1 > 0).mean()), "real")
    yield Figure("Salvador: share of loads that are read", read / loads.count(), "real", "at least 0.99")
    header = ["File", "Read as", "Rows", "Rejected", "Doubts", "Arrivals records", "Crowding records"]
    yield Table("What each file gave", "real", header, rows)
