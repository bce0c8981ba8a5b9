"""Serve the live page, its JSON API and the GTFS-Realtime feed, from an output folder or Kafka."""

import argparse

from ridecast.commands.options import (
    add_brokers_option,
    add_folder_options,
    add_reading_options,
    bounded,
    configure_reader,
    parse_moment,
)
from ridecast.web.access import TOKEN_VARIABLE
from ridecast.web.feeding import Replay
from ridecast.web.server import serve
from state.errors import RidecastError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_folder_options(parser)
    add_brokers_option(parser)
    add_reading_options(parser)
    add("--host", default="127.0.0.1", help=f"any but loopback needs {TOKEN_VARIABLE} (default: 127.0.0.1)")
    add("--port", type=bounded(int, 1, 65535), default=8000, help="default: 8000")
    add("--at", metavar="TIME", help="show a folder as it stood then, such as 2025-05-12T17:30")
    add("--speed", type=bounded(float, 0, 1e6), metavar="FACTOR", help="play on from --at at this speed")


def main(args: argparse.Namespace) -> int:
    config, outputs = configure_reader(args)
    context = config.load_context()
    if args.speed is not None and not args.at:
        raise RidecastError("--speed needs --at, the time from which to play")
    replay = Replay(parse_moment(args.at, context), args.speed or 0.0) if args.at else None
    serve(outputs, context, args.host, args.port, replay)
    return 0
