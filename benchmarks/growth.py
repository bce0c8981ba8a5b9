"""Each flow alone in one process, on two days of the demo city and of one with ten times its routes, riders
and taxis. Time is CPU time with start-up. The events flow includes the riders and demand stages that feed
it.
"""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.support import Bench, Figure
from replay.city import DEMO, write_city

INPUTS = {
    "riders": ["taps"],
    "arrivals": ["stop_visits"],
    "crowding": ["stop_visits"],
    "demand": ["pickups"],
    "events": ["taps", "pickups"],
    "metro": ["taps"],
}


def figures(bench: Bench) -> Iterator[Figure]:
    rows = {}
    for scale in (1, 10):
        rows[scale] = write_city(replace(DEMO.scaled(scale), days=2), bench.scratch / str(scale))
    for flow, tables in INPUTS.items():
        for scale in (1, 10):
            city = bench.scratch / str(scale)
            files = [city / f"{table}.jsonl" for table in tables]
            run = bench.ridecast(
                "run", *files, "--flows", flow, "--network", city / "gtfs", "--out", bench.scratch / "out"
            )
            count = sum(rows[scale][file.name] for file in files)
            yield Figure(
                f"{flow} at {scale}x, {count:,} rows", f"{run.cpu_s:.1f} s, {run.peak_mb:.0f} MB", "simulated"
            )
