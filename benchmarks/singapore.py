"""One day of `ridecast simulate --city singapore` goes through the riders flow with `--processes 2
--state`, from JSON Lines to JSON Lines. It knows only the stops' places and starts cold, so it revises most
predictions. `run.snapshot_s` is 600, so its one snapshot is at the end. Times are by the wall clock, with
start-up; memory is both processes'. Then a run resumes from that state, predicts one more ride, takes its
snapshot and exits.
"""

import shutil
from collections.abc import Iterator

import orjson
import pandas as pd

from benchmarks.released import released
from benchmarks.support import Bench, Figure


def figures(bench: Bench) -> Iterator[Figure]:
    city, state = bench.scratch / "city", bench.scratch / "state"
    simulated = bench.ridecast("simulate", "--city", "singapore", "--out", city)
    yield Figure("Simulating the day, s", simulated.wall_s, "simulated")
    yield Figure("Its memory, MB", simulated.peak_mb, "simulated")
    options = ("--flows", "riders", "--network", city / "gtfs" / "stops.txt", "--timezone", "Asia/Singapore")
    (config := bench.scratch / "rarely.yaml").write_text("run: {snapshot_s: 600}")
    options += ("--config", config)
    old = ("--state", bench.scratch / "old-state", "--out", bench.scratch / "old-out", "--processes", 2)
    before = released(bench).ridecast("run", city / "taps.jsonl", *options, *old)
    shutil.rmtree(bench.scratch / "old-out")
    options += ("--state", state, "--out", bench.scratch / "out")
    run = bench.ridecast("run", city / "taps.jsonl", *options, "--processes", 2)
    taps = bench.report(bench.scratch / "out")["data_quality"]["events"]
    yield Figure("Taps", taps, "simulated")
    yield Figure("The first release on two cores, s", before.wall_s, "simulated")
    yield Figure("The riders flow on two cores, s", run.wall_s, "simulated", "under 240; aim 120")
    yield Figure("Its memory, MB", run.peak_mb, "simulated", "under 4,000")
    yield Figure("Wall time a tap, ms (BuScope reports 17)", run.wall_s / taps * 1000, "simulated")

    rides = pd.read_parquet(city / "truth" / "rides.parquet", columns=["token_id"])
    yield Figure("Commuters in the state", rides.token_id.nunique(), "simulated", "at least 1,000,000")
    with (city / "taps.jsonl").open("rb") as lines:
        tap = orjson.loads(lines.readline())
    tomorrow = pd.Timestamp(tap["event_timestamp"]) + pd.Timedelta(days=1)
    (bench.scratch / "next.jsonl").write_bytes(orjson.dumps(tap | {"event_timestamp": tomorrow.isoformat()}))
    resumed = bench.ridecast("run", bench.scratch / "next.jsonl", *options)
    yield Figure("Resuming, s", resumed.wall_s, "simulated", "under 30")
    yield Figure("The state folder, MB", sum(f.stat().st_size for f in state.rglob("*")) / 2**20, "simulated")
