"""Write a run's predictions as a GTFS-Realtime TripUpdates file."""

import argparse
import os
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from google.transit import gtfs_realtime_pb2 as gtfs_rt

from connectors.realtime.trip_updates import build_feed
from ridecast.commands.options import (
    add_brokers_option,
    add_folder_options,
    add_reading_options,
    configure_reader,
    parse_moment,
)
from ridecast.outputs import Record, read_records
from ridecast.text import printable
from state.errors import RidecastError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder_options(parser)
    add_brokers_option(parser)
    parser.add_argument("--to", type=Path, required=True, metavar="FILE", help="replaced in one step")
    parser.add_argument(
        "--at",
        metavar="TIME",
        help="POSIX seconds, or such as 2026-02-16T14:00 (default: the last prediction)",
    )
    add_reading_options(parser)


def main(args: argparse.Namespace) -> int:
    config, outputs = configure_reader(args)
    context = config.load_context()
    now = parse_moment(args.at, context) if args.at else _last_issue(read_records(outputs, "arrivals"))
    try:
        feed = build_feed(read_records(outputs, "arrivals"), read_records(outputs, "crowding"), now, context)
    except (KeyError, TypeError, ValueError) as fault:
        raise RidecastError(
            f"an arrivals or crowding record is not as Ridecast wrote it: {fault!r}"
        ) from None
    _replace(args.to, feed)
    trips = len(gtfs_rt.FeedMessage.FromString(feed).entity)
    when = datetime.fromtimestamp(int(now), context.calendar.zone).isoformat()
    print(printable(f"Wrote {trips:,} trip update{'s' * (trips != 1)}, as of {when}, to {args.to}."))
    return 0


def _last_issue(records: Iterable[Record]) -> float:
    last: float | None = max((record["issued_at"] for record in records), default=None)
    if last is None:
        raise RidecastError("the run has no arrival predictions: it needs stop visits and the arrivals flow")
    return last


def _replace(path: Path, data: bytes) -> None:
    """A web server that is serving the file never sees half of it."""
    if path.exists() and not path.is_file():
        raise RidecastError(f"{path}: --to needs the name of a file")
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
