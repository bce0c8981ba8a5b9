"""What stood at each whole minute of the 15 before a bus came, on real positions, with default settings.

Each feed runs from a cold start, and is scored against arrivals worked out apart from Ridecast: Toronto from
15 December 2016, Washington from noon on 16 February 2026, and Boston's subway and trams from 08:45 on 8 May
2023. A running bus is one that has left its terminal. The targets for running buses are an offline
gradient-boosted model in Toronto, which was told each run's pattern, and the agency's own predictions in
Boston. With `use_agency` they are the agency's coverage and ETA benchmark, and 5% under its error. The
models' constants were chosen on Washington, on Boston and on Toronto before 15 December, so only Toronto's
figures are from days that had no say. With `use_agency`, trips yet to leave are shown only where the agency
shows them, which gives up some coverage and the large errors that come with it.

The report's `standing_arrivals` is set beside that score, both from the feed's first minute. Its outcomes are
Ridecast's own visits, so the two differ where those and the truth do. In Washington the truth takes some
drives to the layover for the start of a trip, up to 25 minutes early. The report also counts a bus as running
from its first visit, which is some 45 s before the truth does.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.support import Bench, Figure, Table
from ridecast.outputs import read_records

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
_IN_REPORT = {"coverage": "coverage", "mae_s": "abs_error", "eta_benchmark": "eta_benchmark"}
_SAME_ARRIVAL_S = 60


class Feed(NamedTuple):
    name: str
    folder: str
    inputs: tuple[str, ...]
    timezone: str
    since: str
    targets: dict[str, str]
    has_gtfs: bool = True
    use_agency: bool = False
    # Its first minute, if the report is to be checked on it.
    begins: str = ""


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
        begins="2026-02-16 10:59",
    ),
    Feed(
        "Boston rail", *_BOSTON, {"running_mae_s": "at most 47.5"}, has_gtfs=False, begins="2023-05-08 08:00"
    ),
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
        if feed.begins:
            yield from _beside_the_report(bench, feed, truth, out)
    rows: list[list[float | str]] = [
        [name[0].upper() + name[1:], *(score[metric] for score in scores)] for metric, name in _NAMES.items()
    ]
    yield Table("Side by side", "real", ["", *(feed.name for feed in FEEDS)], rows)


def _beside_the_report(bench: Bench, feed: Feed, truth: Path, out: Path) -> Iterator[Figure | Table]:
    shown = bench.report(out)["tasks"]["standing_arrivals"]["models"]["shown"]
    agreed = out.with_suffix(".parquet")
    kept_share = _keep_agreed(truth, out, agreed)
    whole, on_agreed = (
        bench.score("waiting", arrivals, out, "--since", feed.begins, "--timezone", feed.timezone)
        for arrivals in (truth, agreed)
    )
    rows: list[list[float | str]] = []
    for metric, name in _IN_REPORT.items():
        gap = abs(shown[name] / whole[metric] - 1)
        yield Figure(
            f"{feed.name}: the report's gap to the score in {_NAMES[metric].removesuffix(', s')}",
            gap,
            "real",
            "at most 0.02",
        )
        rows.append([_NAMES[metric], shown[name], whole[metric], on_agreed[metric]])
    alike = f"Score on the {kept_share:.1%} of arrivals that both time within a minute"
    yield Table(f"{feed.name}: the report beside the score", "real", ["", "Report", "Score", alike], rows)


def _keep_agreed(truth: Path, out: Path, to: Path) -> float:
    """Write the true arrivals that the run saw at much the same time, and give their share."""
    arrivals = pd.read_parquet(truth)
    seen = {(v["trip_id_performed"], v["stop_id"]): v["arrived_at"] for v in read_records(out, "observed")}
    is_agreed = [
        abs(seen.get((trip_id, stop_id), 0) - at.timestamp()) <= _SAME_ARRIVAL_S
        for trip_id, stop_id, at in zip(arrivals.trip_id, arrivals.stop_id, arrivals.arrived_at, strict=True)
    ]
    arrivals[is_agreed].to_parquet(to)
    return sum(is_agreed) / len(is_agreed)


def _run(bench: Bench, feed: Feed, out: Path) -> None:
    config = out.with_suffix(".yaml")
    config.write_text(f"arrivals: {{use_agency: {str(feed.use_agency).lower()}}}\n")
    network = ("--network", bench.data(f"{feed.folder}/gtfs.zip")) if feed.has_gtfs else ()
    inputs = [bench.data(f"{feed.folder}/{name}") for name in feed.inputs]
    options = "--flows", "arrivals", "--timezone", feed.timezone, "--config", config, "--out", out
    bench.ridecast("run", *inputs, *network, *options)
