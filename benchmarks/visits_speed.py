"""Geneva's week of stop visits through the arrivals and crowding flows, in one process: by the first release
to JSON Lines, and by today's code to Parquet. Times are CPU seconds with start-up. Today's run also predicts
between visits, scores each minute that a rider waits, and keeps its alerts current, none of which that
release did.
"""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.profiling import profile
from benchmarks.released import released
from benchmarks.support import Bench, Figure, Table


def figures(bench: Bench) -> Iterator[Figure | Table]:
    run = ("run", bench.data("geneva/stop_visits.parquet"), "--timezone", "Europe/Zurich")
    run += ("--flows", "arrivals,crowding")
    old, new = bench.scratch / "old", bench.scratch / "new"
    before_s = released(bench).ridecast(*run, "--out", old).cpu_s
    now_s = bench.ridecast(*run, "--out", new, "--format", "parquet").cpu_s
    yield Figure("The first release, s / MB", f"{before_s:.0f} / {_megabytes(old):.0f}", "real")
    yield Figure("Today, s / MB", f"{now_s:.0f} / {_megabytes(new):.0f}", "real")
    yield Figure("Times as fast", before_s / now_s, "real", "at least 1.5")
    yield Figure("Times as small", _megabytes(old) / _megabytes(new), "real", "at least 6")
    yield profile(bench, "real", *run, "--out", new, "--format", "parquet")


def _megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6
