"""`ridecast run` on Geneva's stop visits, in one process and in two, by the wall clock and with start-up."""

from collections.abc import Iterator

from benchmarks.support import Bench, Figure
from tests.processes import file_contents


def figures(bench: Bench) -> Iterator[Figure]:
    run = ("run", bench.data("geneva/stop_visits.parquet"), "--timezone", "Europe/Zurich")
    one, two = (bench.ridecast(*run, "--processes", n, "--out", bench.scratch / str(n)) for n in (1, 2))
    yield Figure("One process, s", one.wall_s, "real")
    yield Figure("Two processes, s", two.wall_s, "real")
    yield Figure("Speed-up", one.wall_s / two.wall_s, "real", "at least 1.4")
    same = file_contents(bench.scratch / "1") == file_contents(bench.scratch / "2")
    yield Figure("The same bytes", "yes" if same else "no", "real", "yes")
