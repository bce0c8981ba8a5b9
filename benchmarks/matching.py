"""Stop visits and runs from real positions.

The first table sets visits against arrivals worked out apart from Ridecast from the same reports, so it
measures the matching and not the GPS. A true arrival is found if a visit of that bus at that stop is within 5
minutes. Toronto names only routes and directions, and Boston has no GTFS.

The second strips the reports of all but their route, and sets what is then matched against what the feed
said. Austin reports every 4 minutes. A visit agrees if it is within 45 s.

The constants were chosen on Washington, Austin, Boston and 13 December in Toronto. Toronto is scored from 15
December.
"""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.support import Bench, Figure, Table
from connectors.input_settings import InputSettings
from connectors.inputs import open_inputs
from connectors.network import load_network
from connectors.reading import Reading
from state.events import Position, StopVisit
from state.network import Network
from tests.state.matching.matched import matched

_FOUND_S, _AGREEMENT_S = 300, 45
_AUSTIN_COLUMNS = {"event_timestamp": "timestamp", "trip_id_performed": "trip_id"}


def figures(bench: Bench) -> Iterator[Figure | Table]:
    against_truth, by_route = [], []
    for name, folder, file, since in (
        ("Washington", "washington", "vehicle_positions.zip", 0.0),
        ("Boston rail", "boston_rail", "vehicle_positions.zip", 0.0),
        ("Toronto", "toronto", "vehicle_locations.parquet", pd.Timestamp("2016-12-15 03:00-05").timestamp()),
        ("Austin", "austin", "as_published.csv.gz", 0.0),
    ):
        network = Network() if folder == "boston_rail" else load_network(bench.data(f"{folder}/gtfs.zip"))
        settings = InputSettings(columns=_AUSTIN_COLUMNS) if folder == "austin" else InputSettings()
        [source] = open_inputs(
            [bench.data(f"{folder}/{file}")], Reading(str.encode, settings=settings, network=network)
        )
        reports = [row[0] for row in source.rows() if isinstance(row[0], Position) and row[0].time >= since]
        visits = _visits(reports, network)
        if folder != "austin":
            against_truth.append(
                [name, *_against_truth(visits, bench.data(f"{folder}/truth.parquet"), since)]
            )
            yield Figure(f"{name}: true arrivals found", against_truth[-1][2], "real", "at least 0.99")
        if folder in ("washington", "austin"):
            by_route.append([name, *_by_route_alone(reports, visits, network)])
            yield Figure(
                f"{name}, by route alone: visits that agree", by_route[-1][2], "real", "at least 0.90"
            )
    header = ["", "True arrivals", "Found", "Mean error, s", "Bias, s", "Median delay until known, s"]
    yield Table("Against independent arrivals", "real", header, against_truth)
    header = ["", "Visits", "Agree", "On the right trip", "On no timetabled trip", "Runs matched / named"]
    yield Table("By route alone", "real", header, by_route)
    yield from _last_stop_passed(bench)


def _visits(reports: list[Position], network: Network) -> pd.DataFrame:
    visits = [message for message in matched(reports, network) if isinstance(message, StopVisit)]
    return pd.DataFrame(visits).sort_values("arrival")


def _against_truth(visits: pd.DataFrame, path: Path, since: float) -> list[float | str]:
    truth = pd.read_parquet(path)
    truth["true"] = (truth.arrived_at - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    both = pd.merge_asof(
        truth[truth.true >= since].sort_values("true"),
        visits,
        left_on="true",
        right_on="arrival",
        by=["trip_id" if "trip_id" in truth else "vehicle_id", "stop_id"],
        direction="nearest",
        tolerance=_FOUND_S,
    )
    error_s = both.arrival - both.true
    delay_s = (both.time - both.true).median()
    return [len(both), error_s.notna().mean(), error_s.abs().mean(), error_s.mean(), delay_s]


def _by_route_alone(reports: list[Position], named: pd.DataFrame, network: Network) -> list[float | str]:
    bare = [
        Position(*report[:4], route_id=report.route_id, measured_at=report.measured_at) for report in reports
    ]
    found = _visits(bare, network)
    both = pd.merge_asof(
        named,
        found,
        on="arrival",
        by=["vehicle_id", "stop_id"],
        direction="nearest",
        tolerance=_AGREEMENT_S,
        suffixes=("", "_found"),
    )
    runs = (visits.groupby(["service_date", "trip_id"]).ngroups for visits in (found, named))
    return [
        len(both),
        both.trip_id_found.notna().mean(),
        (both.scheduled_trip_id_found == both.trip_id).mean(),
        (both.scheduled_trip_id_found == "").mean(),
        "{:,} / {:,}".format(*runs),
    ]


def _last_stop_passed(bench: Bench) -> Iterator[Figure]:
    out = bench.scratch / "auckland"
    options = "--timezone", "Pacific/Auckland", "--flows", "arrivals", "--out", out
    bench.ridecast("run", bench.data("auckland/trip_updates.zip"), *options)
    for topic, name in ("observed", "visits"), ("arrivals", "predictions"):
        with (out / f"{topic}.jsonl").open("rb") as lines:
            count = sum(b'"stop_ids":[]' not in line for line in lines)
        yield Figure(
            f"Auckland, whose updates hold only the last stop passed: {name}", count, "real", "above 0"
        )
