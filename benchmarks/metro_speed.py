"""Throughput: `ridecast run --flows metro` on one worker reads a day of taps from CSV for the simulator's
80-station network. The figure is taps over the process's CPU time, so it includes start-up, reading,
hashing, finding every pair's routes and writing records.

Readiness: a fresh process reads the New York subway's GTFS, builds the graph and the shortest-path
trees of every station, takes an hour of made-up trips between 10,000 pairs that touch every station,
and publishes segment loads. Other pairs' routes are found as their first trips end.
"""

import sys
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.metro_support import Driver
from benchmarks.support import Bench, Figure
from connectors.network import load_network
from replay.metro.layout import LARGE_PLAN
from replay.metro.simulator import commuter_metro
from state.calendar import HOUR_S, Calendar
from state.events import Tap
from state.settings import Settings

TRIPS_PER_DAY = 500_000
NEW_YORK_PAIRS, LATER_PAIRS = 10_000, 1_000


def write_day(folder: Path) -> int:
    metro = commuter_metro((1.3, 103.8), Calendar(), TRIPS_PER_DAY, plan=LARGE_PLAN)
    taps, _ = next(metro.days([date(2024, 3, 4)]))
    rows = [
        (int(t.time), "Exit" if t.is_exit else "Enter", t.stop_id, t.token.decode(), t.rider_category)
        for t in taps
    ]
    table = pd.DataFrame(
        rows, columns=["event_timestamp", "fare_action", "stop_id", "token_id", "rider_category"]
    )
    table.assign(mode="metro").to_csv(folder / "taps.csv", index=False)
    calls = [
        (service.route_id, sequence, metro.layout.station_ids[station])
        for service in metro.layout.services[::2]
        for sequence, station in enumerate(service.stations, 1)
    ]
    pd.DataFrame(calls, columns=["route_id", "stop_sequence", "stop_id"]).to_csv(
        folder / "lines.csv", index=False
    )
    return len(taps)


def get_ready(gtfs: Path) -> None:
    """Prints the stations, the segments published, the CPU seconds so far, and those of a later pair."""
    driver, rng = Driver(Settings(), load_network(gtfs)), np.random.default_rng(0)
    sets = driver.stage.choice_sets
    stations = sorted(sets.graph.stations)
    taps = []
    for trip in range(NEW_YORK_PAIRS):
        rounds, origin = divmod(trip, len(stations))
        destination = (origin + 1 + 19 * rounds) % len(stations)
        entered = 1_700_000_400 + rng.uniform(0, HOUR_S / 2)
        taps.append(Tap(entered, False, stations[origin], b"%d" % trip, mode="metro"))
        taps.append(
            Tap(entered + rng.uniform(600, 1_700), True, stations[destination], b"%d" % trip, mode="metro")
        )
    taps.append(Tap(1_700_000_400 + HOUR_S, False, stations[0], b"last", mode="metro"))
    records = [
        record for record in driver.feed(sorted(taps, key=Tap.sort_key)) if record["kind"] == "segments"
    ]
    segments = sum(
        len(r["riders"]) for r in records if (r["issued_at"], r["horizon_min"]) == (taps[-1].time, 20)
    )
    ready_s = time.process_time()
    for pair in rng.choice(stations, (LATER_PAIRS, 2)).tolist():
        sets.between(*pair)
    print(len(stations), segments, ready_s, (time.process_time() - ready_s) / LATER_PAIRS)


def figures(bench: Bench) -> Iterator[Figure]:
    taps, folder = write_day(bench.scratch), bench.scratch
    options = "--network", folder / "lines.csv", "--flows", "metro", "--out", folder / "out"
    run = bench.ridecast("run", folder / "taps.csv", *options)
    yield Figure(f"Taps per CPU-second, over {taps:,} taps", taps / run.cpu_s, "simulated", "at least 15,000")
    yield Figure("Peak memory of that run, MB", run.peak_mb, "simulated")

    ready = bench.python("-m", __name__, bench.data("gtfs/nyc_subway.zip"))
    stations, segments, ready_s, pair_s = map(float, ready.stdout.split())
    label = f"New York, {stations:.0f} stations and {segments:,.0f} segments"
    yield Figure(f"{label}: CPU-seconds until ready", ready_s, "real", "under 60")
    yield Figure("New York: peak memory, MB", ready.peak_mb, "real", "under 2,000")
    yield Figure("New York: milliseconds to find one more pair's routes", pair_s * 1_000, "real")


if __name__ == "__main__":
    get_ready(Path(sys.argv[1]))
