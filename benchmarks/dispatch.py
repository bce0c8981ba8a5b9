"""`ridecast dispatch` on the riders flow's own predictions, with one seat, 2-minute drives and the default
look-ahead and expiry. The fleet is always simulated. The small city (seed 5, four days) is scored on its
last two days at its 8 busiest stops; Hwaseong's real alightings on all four days at its 16 busiest.
"Plenty" is the largest default fleet, twice the riders of the busiest four minutes. Stand-by uses no
predictions: each vehicle drives back to its stop.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from benchmarks.support import Bench, Figure


def figures(bench: Bench) -> Iterator[Figure]:
    city = bench.scratch / "city"
    bench.ridecast("simulate", "--out", city, "--days", 4, "--seed", 5)
    reading = (city / "taps.jsonl", "--network", city / "gtfs")
    yield from _study(bench, "Small city", "simulated", reading, "--since", "2025-05-07")
    stops = bench.data("hwaseong/stops.txt")
    real = (bench.data("hwaseong/rides.csv"), "--network", stops, "--timezone", "Asia/Seoul")
    yield from _study(bench, "Hwaseong", "real", real, "--busiest", 16)


def _study(
    bench: Bench,
    place: str,
    data: Literal["real", "simulated"],
    reading: tuple[Path | str, ...],
    *options: object,
) -> Iterator[Figure]:
    out = bench.scratch / data
    bench.ridecast("run", *reading, "--flows", "riders", "--out", out)
    found = json.loads(bench.ridecast("dispatch", *reading, "--out", out, "--json", *options).stdout)
    plenty = {strategy: outcomes[-1] for strategy, outcomes in found["outcomes"].items()}
    yield Figure(f"{place}: riders", found["riders"], data)
    yield Figure(f"{place}: vehicles that are plenty", plenty["reactive"]["vehicles"], data)
    target = "at least 0.75" if data == "simulated" else ""
    yield Figure(f"{place}: share of the reactive wait that proactive saves", found["wait_cut"], data, target)
    for strategy, outcome in plenty.items():
        waits = f"{outcome['mean_wait_s']:.1f} / {outcome['p95_wait_s']:.0f}"
        yield Figure(f"{place}, {strategy}: mean / 95th-percentile wait with plenty, s", waits, data)
    for strategy, vehicles in found["smallest_fleet"].items():
        yield Figure(f"{place}, {strategy}: smallest fleet for a 30 s mean wait", vehicles or "none", data)
