"""What stood at each whole minute of the 15 before a bus came, on real positions, with default settings.

Each feed runs from a cold start, and is scored against arrivals worked out apart from Ridecast: Toronto from
15 December 2016, Washington from noon on 16 February 2026, and Boston's subway and trams from 08:45 on 8 May
2023. A running bus is one that has left its terminal. The targets for running buses are an offline
gradient-boosted model in Toronto, which was told each run's pattern, and the agency's own predictions in
Boston. With `use_agency` they are the agency's coverage and ETA benchmark, and 5% under its error. The
models' constants were chosen on Washington, on Boston and on Toronto before 15 December, so only Toronto's
figures are from days that had no say. With `use_agency`, trips yet to leave are shown only where the agency
shows them, which gives up some coverage and the large errors that come with it.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.support import Bench, Figure, Table

_NAMES = {
    "coverage": "coverage",
    "mae_s": "MAE, s",
    "eta_benchmark": "ETA benchmark",
    "running_coverage": "running, coverage",
    "running_mae_s": "running, MAE, s",
    "upcoming_coverage": "yet to leave, coverage",
    "upcoming_mae_s": "yet to leave, MAE, s",
    "interval_80_holds": "80% interval holds",
    "a_minute_overdue": "shown a minute overdue",
}
_EVERYWHERE = {"a_minute_overdue": "at most 0.001"}


class Feed(NamedTuple):
    name: str
    folder: str
    inputs: tuple[str, ...]
    timezone: str
    since: str
    targets: dict[str, str]
    has_gtfs: bool = True
    use_agency: bool = False


_BOSTON = "boston_rail", ("vehicle_positions.zip", "trip_updates.zip"), "America/New_York", "2023-05-08 08:45"
FEEDS = (
    Feed(
        "Toronto",
        "toronto",
        ("vehicle_locations.parquet",),
        "America/Toronto",
        "2016-12-15",
        {
            "running_coverage": "at least 0.98",
            "running_mae_s": "at most 47.8",
            "upcoming_coverage": "at least 0.85",
            "upcoming_mae_s": "at most 250",
            "interval_80_holds": "0.77-0.83",
        },
    ),
    Feed(
        "Washington",
        "washington",
        ("vehicle_positions.zip",),
        "America/New_York",
        "2026-02-16 12:00",
        {"coverage": "at least 0.99", "mae_s": "at most 78", "eta_benchmark": "at least 0.80"},
    ),
    Feed("Boston rail", *_BOSTON, {"running_mae_s": "at most 47.5"}, has_gtfs=False),
    Feed(
        "Boston rail with use_agency",
        *_BOSTON,
        {"coverage": "at least 0.865", "mae_s": "at most 48.7", "eta_benchmark": "at least 0.794"},
        has_gtfs=False,
        use_agency=True,
    ),
)


def figures(bench: Bench) -> Iterator[Figure | Table]:
    scores = []
    for number, feed in enumerate(FEEDS):
        out = bench.scratch / f"out{number}"
        _run(bench, feed, out)
        truth = bench.data(f"{feed.folder}/truth.parquet")
        scores.append(bench.score("waiting", truth, out, "--since", feed.since, "--timezone", feed.timezone))
        for metric, target in (feed.targets | _EVERYWHERE).items():
            yield Figure(f"{feed.name}: {_NAMES[metric]}", scores[-1][metric], "real", target)
    rows: list[list[float | str]] = [
        [name[0].upper() + name[1:], *(score[metric] for score in scores)] for metric, name in _NAMES.items()
    ]
    yield Table("Side by side", "real", ["", *(feed.name for feed in FEEDS)], rows)


def _run(bench: Bench, feed: Feed, out: Path) -> None:
    config = out.with_suffix(".yaml")
    config.write_text(f"arrivals: {{use_agency: {str(feed.use_agency).lower()}}}\n")
    network = ("--network", bench.data(f"{feed.folder}/gtfs.zip")) if feed.has_gtfs else ()
    inputs = [bench.data(f"{feed.folder}/{name}") for name in feed.inputs]
    options = "--flows", "arrivals", "--timezone", feed.timezone, "--config", config, "--out", out
    bench.ridecast("run", *inputs, *network, *options)
