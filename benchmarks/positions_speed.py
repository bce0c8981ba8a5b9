"""Position reports through the arrivals flow in one process, from reading to the written records.

The simulated city has 72 routes and a timetable, and its buses report every 30 s from the first bus until
08:00. Toronto's reports name only their route, and are one day of six routes. Times are CPU seconds of the
whole command, start included.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Literal

import pandas as pd

from benchmarks.support import Bench, Figure
from replay.city import SMALL, write_city
from replay.city.city import POSITIONS

_CITY = replace(SMALL.scaled(12), days=1, position_days=1, taxi_zones=0, metro_rides_per_weekday=0)


def figures(bench: Bench) -> Iterator[Figure]:
    city, morning = bench.scratch / "city", bench.scratch / "morning.jsonl"
    write_city(_CITY, city)
    with (city / POSITIONS).open("rb") as lines:
        kept = list(takewhile(lambda line: b"T08:" not in line, lines))
    morning.write_bytes(b"".join(kept))
    yield from _measure(bench, "A city's morning", morning, len(kept), city / "gtfs", "simulated")

    reports, day = (
        pd.read_parquet(bench.data("toronto/vehicle_locations.parquet")),
        bench.scratch / "day.parquet",
    )
    reports = reports[reports.event_timestamp.between("2016-12-15 08:00Z", "2016-12-16 08:00Z")]
    reports.to_parquet(day, index=False)
    yield from _measure(bench, "Toronto", day, len(reports), bench.data("toronto/gtfs.zip"), "real")


def _measure(
    bench: Bench, name: str, source: Path, reports: int, gtfs: Path, data: Literal["real", "simulated"]
) -> Iterator[Figure]:
    run = bench.ridecast(
        "run", source, "--network", gtfs, "--flows", "arrivals", "--out", bench.scratch / data
    )
    yield Figure(f"{name}: reports", reports, data)
    yield Figure(f"{name}: reports a second", round(reports / run.cpu_s), data, "at least 3,000")
    yield Figure(f"{name}: memory, MB", round(run.peak_mb), data, "under 1,000")
