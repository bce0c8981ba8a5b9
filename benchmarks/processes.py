"""`ridecast run` on Geneva's stop visits, in one process and in two, by the wall clock and with start-up.
Its 16 lines learn together on one shard, so a second process can take only reading, writing and later stages.

Then a simulated day of 60 routes runs in one process and in 17, with `riders.line_groups: 16` and
`arrivals.lines_a_shard: 6`. The shards that worked are counted from the records' ids.
"""

from collections.abc import Iterator
from dataclasses import replace

import orjson

from benchmarks.support import Bench, Figure
from replay.city import DEMO, write_city
from tests.processes import file_contents


def figures(bench: Bench) -> Iterator[Figure]:
    run = ("run", bench.data("geneva/stop_visits.parquet"), "--timezone", "Europe/Zurich")
    one, two = (bench.ridecast(*run, "--processes", n, "--out", bench.scratch / str(n)) for n in (1, 2))
    yield Figure("One process, s", one.wall_s, "real")
    yield Figure("Two processes, s", two.wall_s, "real")
    yield Figure("Speed-up", one.wall_s / two.wall_s, "real", "at least 1.4")
    same = file_contents(bench.scratch / "1") == file_contents(bench.scratch / "2")
    yield Figure("The same bytes", "yes" if same else "no", "real", "yes")
    yield from _many(bench)


def _many(bench: Bench) -> Iterator[Figure]:
    city, config = bench.scratch / "city", bench.scratch / "spread.yaml"
    write_city(replace(DEMO.scaled(20), days=1), city)
    config.write_text("riders: {line_groups: 16}\narrivals: {lines_a_shard: 6}")
    run = (
        "run",
        city / "taps.jsonl",
        city / "stop_visits.jsonl",
        "--network",
        city / "gtfs",
        "--config",
        config,
    )
    for count in 1, 17:
        bench.ridecast(*run, "--processes", count, "--out", bench.scratch / f"city-{count}")
    one, many = (file_contents(bench.scratch / f"city-{count}") for count in (1, 17))
    yield Figure("17 processes: the same bytes", "yes" if one == many else "no", "simulated", "yes")
    for topic, name in ("alightings", "rides"), ("crowding", "lines"):
        lines = (bench.scratch / "city-17" / f"{topic}.jsonl").read_bytes().splitlines()
        shards = {orjson.loads(line)["id"].split("-")[1] for line in lines}
        yield Figure(f"17 processes: shards of {name} that worked", len(shards), "simulated")
