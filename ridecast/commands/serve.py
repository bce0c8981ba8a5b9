"""Serve the live page, its JSON API and the GTFS-Realtime feed, from an output folder or Kafka."""

import argparse
from functools import partial
from pathlib import Path

from connectors.timetables.source import first_edition
from connectors.timetables.watch import TimetableWatch
from ridecast.commands.options import (
    add_brokers_option,
    add_folder_options,
    add_reading_options,
    add_serving_options,
    bounded,
    configure,
    configure_reader,
    parse_moment,
)
from ridecast.config import Config
from ridecast.outputs import Outputs
from ridecast.run_note import noted_editions
from ridecast.web.feeding import Replay
from ridecast.web.networks import Follower, follow_run, follow_source
from ridecast.web.server import serve
from ridecast.web.tiles import parse_tiles
from state.context import Context
from state.errors import RidecastError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_folder_options(parser)
    add_brokers_option(parser)
    add_reading_options(parser)
    add_serving_options(parser)
    add("--at", metavar="TIME", help="show a folder as it stood then, such as 2025-05-12T17:30")
    add("--speed", type=bounded(float, 0, 1e6), metavar="FACTOR", help="play on from --at at this speed")


def main(args: argparse.Namespace) -> int:
    tiles = parse_tiles(args.tiles, args.tiles_credit)
    config, outputs = configure_reader(args)
    if args.speed is not None and not args.at:
        raise RidecastError("--speed needs --at, the time from which to play")
    context, followers = _context(config, outputs, args)
    replay = Replay(parse_moment(args.at, context), args.speed or 0.0) if args.at else None
    serve(outputs, context, args.host, args.port, replay, followers, tiles)
    return 0


def _context(config: Config, outputs: Outputs, args: argparse.Namespace) -> tuple[Context, list[Follower]]:
    """The network is the one given, watched for changes, or else whichever the folder's run has in force."""
    if args.at:
        return config.load_context(), []
    if isinstance(outputs, Path) and noted_editions(outputs) and not configure(args).timetable_source():
        return config.load_context(), [partial(follow_run, outputs)]
    if not (source := config.timetable_source()):
        return config.load_context(), []
    watch, edition = TimetableWatch(source, config.timetable.every_s), first_edition(source)
    watch.use(edition.name, edition.network)
    return Context(config, edition.network, config.flows), [partial(follow_source, watch)]
