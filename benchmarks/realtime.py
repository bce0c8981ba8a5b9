"""GTFS-Realtime in and out, on five hours of Washington bus positions.

Ridecast's own feed is written for every tenth minute of a run and checked by
`gtfs-rt-validator`. Last, each sample timetable is loaded and each sample snapshot is read alone.
"""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from google.transit import gtfs_realtime_pb2 as gtfs_rt

from benchmarks.support import Bench, Figure
from connectors.network import load_network
from connectors.reading import Reading
from connectors.realtime.snapshots import open_snapshots
from connectors.realtime.trip_updates import build_feed
from ridecast.outputs import read_records
from state.context import Context
from state.errors import RidecastError
from state.events import Rejection
from state.network import Network

_FEED_EVERY_S = 600


class Verdict(NamedTuple):
    validated: int
    skipped: int
    errors: dict[str, int]
    warnings: dict[str, int]


def validate(feeds: Mapping[int, bytes], gtfs: Path, scratch: Path) -> Verdict:
    """Run the validator on feeds, by the time of each. It exits 0 whatever it finds, so read its report."""
    folder = scratch / "feeds"
    folder.mkdir()
    for at, feed in feeds.items():
        path = folder / f"{at}.pb"
        path.write_bytes(feed)
        os.utime(path, (at, at))  # the validator's clock
    program = Path(sys.executable).with_name("gtfs-rt-validator")
    # Shapes matter only to its rules for vehicle positions.
    options = [
        "-gtfs",
        str(gtfs),
        "-rt",
        str(folder),
        "--out",
        str(scratch),
        "--sort",
        "date",
        "--ignore-shapes",
    ]
    subprocess.run([program, *options], check=True, capture_output=True)
    report = json.loads((scratch / "report.json").read_text())
    errors, warnings = (
        {n["code"]: n["totalNotices"] for n in report["notices"] if (n["severity"] == "ERROR") == is_error}
        for is_error in (True, False)
    )
    for notice in json.loads((scratch / "system_errors.json").read_text())["notices"]:
        errors[notice["code"]] = notice["totalNotices"]
    return Verdict(
        report["summary"]["messagesValidated"], report["summary"]["filesSkipped"], errors, warnings
    )


def figures(bench: Bench) -> Iterator[Figure]:
    positions, gtfs = bench.data("washington/vehicle_positions.zip"), bench.data("washington/gtfs.zip")
    network = load_network(gtfs)
    yield from _own_feed(bench, positions, gtfs, network)
    yield from _samples(bench)


def _own_feed(bench: Bench, positions: Path, gtfs: Path, network: Network) -> Iterator[Figure]:
    out = bench.scratch / "out"
    bench.ridecast("run", positions, "--network", gtfs, "--out", out, "--flows", "arrivals")
    records = list(read_records(out, "arrivals"))
    times = range(int(records[0]["issued_at"]) + _FEED_EVERY_S, int(records[-1]["issued_at"]), _FEED_EVERY_S)
    feeds = {at: build_feed(records, [], at, Context(network=network)) for at in times}
    verdict = validate(feeds, gtfs, bench.scratch)
    updates = sum(len(gtfs_rt.FeedMessage.FromString(feed).entity) for feed in feeds.values())
    yield Figure("Our feed: trip updates checked", updates, "real")
    yield Figure("Our feed: messages validated", verdict.validated, "real", str(len(feeds)))
    yield Figure("Our feed: files skipped", verdict.skipped, "real", "0")
    yield Figure("Our feed: validator errors", sum(verdict.errors.values()), "real", "0")
    yield Figure("Our feed: kinds of warning", ", ".join(sorted(verdict.warnings)) or "none", "real")


def _samples(bench: Bench) -> Iterator[Figure]:
    """A snapshot is read with the timetable that its name starts with, if there is one."""
    networks = {}
    for path in sorted(bench.data("gtfs").glob("*.zip")):
        started = time.process_time()
        network = networks[path.stem] = load_network(path)
        cpu_s = time.process_time() - started
        yield Figure(path.name, f"{len(network.timetable.trips):,} trips in {cpu_s:.1f} CPU s", "real")
    for path in sorted(bench.data("gtfs_realtime").glob("*.pb")):
        network = next((found for name, found in networks.items() if path.name.startswith(name)), Network())
        source = open_snapshots(path, Reading(str.encode, network=network))
        assert source
        try:
            kinds = Counter(isinstance(event, Rejection) for event, _, _ in source.rows())
            outcome = f"{source.rows_read:,} entities, {kinds[False]} events, {kinds[True]} rejected"
        except RidecastError as refusal:
            outcome = f"refused{str(refusal).removeprefix(source.name)}"
        yield Figure(path.name, outcome, "real")
