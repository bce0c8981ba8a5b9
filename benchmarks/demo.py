"""`ridecast demo` from start to finish, by the wall clock."""

from collections.abc import Iterator

from benchmarks.support import Bench, Figure


def figures(bench: Bench) -> Iterator[Figure]:
    run = bench.ridecast("demo", "--out", bench.scratch)
    yield Figure("Time, s", run.wall_s, "simulated", "under 60")
    yield Figure("Memory, MB", run.peak_mb, "simulated")
