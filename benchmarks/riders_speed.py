"""The riders flow on one core, JSON Lines in and out: 14 days of the small city's taps.

The bare Bytewax flow reads the same file, counts taps per card and writes a line a tap. Times are CPU seconds
of the whole process, with start-up and with the compiled loops already cached. As a machine's speed drifts,
the bare flow runs before and after each of the others, and a ratio is to the mean of those two. The first
release writes no `observed` records, which are over a quarter of today's. For memory, a million cards make
five different trips each through the commuter shards; the figure is the growth of the
process.
"""

import gc
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.profiling import profile
from benchmarks.released import released
from benchmarks.support import Bench, Figure, Table
from connectors.reading import keyed_hasher
from replay.city import SMALL, TINY, write_city
from state.columns.coded import Coded, objects
from state.columns.table import ColumnTable, Messages
from state.context import Context
from state.events import Tap
from state.ordering.frames import Timing
from state.ordering.routing import Router
from state.ordering.shard import Shard
from state.outbox import Outbox
from state.riders.commuters import Commuters
from state.stored.snapshots import freeze, thaw

COMMUTERS = 1_000_000
_CARDS_A_BATCH = 2_000
_NOW = 1_750_000_000
_STOPS = objects([f"S{number}" for number in range(4_900)])
_TRIPS = 5


def figures(bench: Bench) -> Iterator[Figure | Table]:
    yield from _speed(bench)
    size, snapshot_s, resume_s = map(float, bench.python("-m", "benchmarks.riders_speed").stdout.split())
    yield Figure("Bytes a commuter, at a million with five trips each", size, "simulated", "at most 300")
    yield Figure("CPU seconds to snapshot / restore them", f"{snapshot_s:.1f} / {resume_s:.1f}", "simulated")
    city = bench.scratch / "city"
    options = ("--network", city / "gtfs", "--out", bench.scratch / "profiled", "--flows", "riders")
    yield profile(bench, "simulated", "run", city / "taps.jsonl", *options)


def _speed(bench: Bench) -> Iterator[Figure]:
    city, warm_up = bench.scratch / "city", bench.scratch / "warm-up"
    taps = write_city(replace(SMALL, days=14), city)["taps.jsonl"]
    write_city(replace(TINY, days=1), warm_up)

    def riders_s(code: Bench, folder: Path) -> float:
        with TemporaryDirectory(dir=bench.scratch) as out:
            options = ("--network", folder / "gtfs", "--out", out, "--flows", "riders")
            return code.ridecast("run", folder / "taps.jsonl", *options).cpu_s

    def bare_s() -> float:
        return bench.python("-m", "benchmarks.riders_bare", city / "taps.jsonl", city / "bare.jsonl").cpu_s

    old = released(bench)
    riders_s(bench, warm_up)
    before_s, today_s, between_s, old_s, after_s = (
        bare_s(),
        riders_s(bench, city),
        bare_s(),
        riders_s(old, city),
        bare_s(),
    )
    yield Figure("Taps", taps, "simulated")
    yield Figure("Taps a second", taps / today_s, "simulated", "at least 15,000")
    yield Figure("Taps a second, first release", taps / old_s, "simulated")
    yield Figure("Taps a second, bare Bytewax", taps / fmean([before_s, between_s, after_s]), "simulated")
    ratio = today_s / fmean([before_s, between_s])
    yield Figure("Times the bare flow's time", ratio, "simulated", "at most 3; aim 2")
    yield Figure(
        "Times the bare flow's time, first release", old_s / fmean([between_s, after_s]), "simulated"
    )


def _measure_commuters() -> tuple[float, float, float]:
    context, hash_card, process = Context(), keyed_hasher(b"benchmark"), psutil.Process()
    router, out = Router(Commuters, context), Outbox()
    shards = [Shard(Commuters, lambda _: context, out) for _ in range(Commuters.shards)]
    gc.disable()
    # The first batch loads the compiled loops.
    for first in range(-_CARDS_A_BATCH, COMMUTERS, _CARDS_A_BATCH):
        if not first:
            before = process.memory_info().rss
        numbers, size = np.arange(first, first + _CARDS_A_BATCH), 2 * _TRIPS * _CARDS_A_BATCH
        turns = np.arange(2 * _TRIPS).repeat(_CARDS_A_BATCH)
        columns = {name: Coded.repeated(default, size) for name, default in Tap._field_defaults.items()} | {
            "time": _NOW + 100.0 * turns,
            "is_exit": turns % 2 == 1,
            "stop_id": Coded(np.tile(numbers % (len(_STOPS) - 2 * _TRIPS), 2 * _TRIPS) + turns, _STOPS),
            "token": np.tile(objects([hash_card(str(number)) for number in numbers]), 2 * _TRIPS),
        }
        taps = Messages(np.arange(size), columns["time"], ColumnTable(Tap, columns))
        for number, share in router.split([], [taps]).items():
            shards[number].run([], Timing([]), share.tables)
        out.clear()
    size = (process.memory_info().rss - before) / COMMUTERS
    started = time.process_time()
    frozen = [freeze(shard.snapshot(), context) for shard in shards]
    snapshot_s = time.process_time() - started
    restored = [thaw(shard, context) for shard in frozen]
    resume_s = time.process_time() - started - snapshot_s
    if sum(int(one["stage"].cards.cards.rows["size"].sum()) for one in restored) != _TRIPS * (
        COMMUTERS + _CARDS_A_BATCH
    ):
        raise AssertionError("trips were lost")
    return size, snapshot_s, resume_s


if __name__ == "__main__":
    print(*_measure_commuters())
