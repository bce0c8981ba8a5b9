"""Each flow alone in one process, on two days of the demo city and of one with ten times its routes, riders
and taxis. Time is CPU time with start-up, and growth is the larger city's figure over the smaller's. The
events flow includes the riders and demand stages that feed it.
"""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.support import Bench, Figure, Table
from replay.city import DEMO, write_city

INPUTS = {
    "riders": ["taps"],
    "arrivals": ["stop_visits"],
    "crowding": ["stop_visits"],
    "demand": ["pickups"],
    "events": ["taps", "pickups"],
    "metro": ["taps"],
}


def figures(bench: Bench) -> Iterator[Figure | Table]:
    rows = {}
    for scale in (1, 10):
        rows[scale] = write_city(replace(DEMO.scaled(scale), days=2), bench.scratch / str(scale))
    table, times, memories = [], [], []
    for flow, tables in INPUTS.items():
        runs, counts = {}, {}
        for scale in (1, 10):
            city = bench.scratch / str(scale)
            files = [city / f"{name}.jsonl" for name in tables]
            options = ("--flows", flow, "--network", city / "gtfs", "--out", bench.scratch / "out")
            runs[scale] = run = bench.ridecast("run", *files, *options)
            counts[scale] = sum(rows[scale][file.name] for file in files)
            table.append([flow, counts[scale], round(run.cpu_s, 1), round(run.peak_mb)])
        times.append(runs[10].cpu_s / runs[1].cpu_s * counts[1] / counts[10])
        memories.append(runs[10].peak_mb / runs[1].peak_mb * counts[1] / counts[10])
    yield Figure(
        "Growth of time over that of the input, in the worst flow", max(times), "simulated", "at most 1"
    )
    yield Figure("The same of memory", max(memories), "simulated", "at most 1")
    yield Table("Each run", "simulated", ["Flow", "Rows", "CPU s", "MB"], table)
