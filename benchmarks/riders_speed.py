"""The riders flow on one core, JSON Lines in and out: 14 days of the small city's taps.

The bare Bytewax flow reads the same file, counts taps per card and writes a line a tap. Times are CPU seconds
of the whole process, with start-up and with the compiled loops already cached. As a machine's speed drifts,
the bare flow runs before and after each of the others, and a ratio is to the mean of those two. The first
release writes no `observed` records, which are over a quarter of today's. For memory, a million cards get
four different trips each and tap a fifth through the commuter shards; the figure is the growth of the
process.
"""

import gc
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

import psutil

from benchmarks.released import released
from benchmarks.support import Bench, Figure
from connectors.reading import keyed_hasher
from replay.city import SMALL, TINY, write_city
from state.context import Context
from state.events import Tap
from state.outbox import Outbox
from state.riders.commuters import Commuters
from state.riders.places import stop_code
from state.riders.profiles import TRIP, with_ride
from state.stored.snapshots import freeze, thaw

COMMUTERS = 1_000_000
_CARDS_A_BATCH = 1_000
_NOW = 1_750_000_000
_STOPS = [f"S{number}" for number in range(4_900)]


def figures(bench: Bench) -> Iterator[Figure]:
    yield from _speed(bench)
    size, snapshot_s, resume_s = map(float, bench.python("-m", "benchmarks.riders_speed").stdout.split())
    yield Figure("Bytes a commuter, at a million with five trips each", size, "simulated", "at most 300")
    yield Figure("CPU seconds to snapshot / restore them", f"{snapshot_s:.1f} / {resume_s:.1f}", "simulated")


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
    shards = [Commuters(context) for _ in range(Commuters.shards)]
    gc.disable()
    before = process.memory_info().rss
    for first in range(0, COMMUTERS, _CARDS_A_BATCH):
        shard, items = shards[first // _CARDS_A_BATCH % len(shards)], []
        for number in range(first, first + _CARDS_A_BATCH):
            card, profile, place = hash_card(str(number)), b"", number % (len(_STOPS) - 10)
            for trip in range(place, place + 8, 2):
                profile = with_ride(profile, stop_code(_STOPS[trip]), 0, stop_code(_STOPS[trip + 1]), _NOW)
            shard.profiles[card] = profile
            items += [(0, float(_NOW + n), Tap(_NOW + n, n == 9, _STOPS[place + n], card)) for n in (8, 9)]
        shard.on_messages(items, Outbox())
    size = (process.memory_info().rss - before) / COMMUTERS
    started = time.process_time()
    frozen = [freeze(shard, context) for shard in shards]
    snapshot_s = time.process_time() - started
    restored = [thaw(shard, context) for shard in frozen]
    resume_s = time.process_time() - started - snapshot_s
    if (
        sum(len(profile) for shard in restored for profile in shard.profiles.values())
        != 5 * TRIP.itemsize * COMMUTERS
    ):
        raise AssertionError("trips were lost")
    return size, snapshot_s, resume_s


if __name__ == "__main__":
    print(*_measure_commuters())
