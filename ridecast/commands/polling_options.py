"""What the commands that poll a feed share."""

import argparse
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from connectors.api_keys import FEED_KEY, feed_keys
from connectors.realtime.messages import MAX_SNAPSHOT_BYTES
from connectors.realtime.polling import MAX_BACK_OFF_S, Poller
from connectors.realtime.polls import Polls
from connectors.tables.limits import MIB
from ridecast.commands.options import bounded
from state.errors import RidecastError


def add_polling_options(parser: argparse.ArgumentParser) -> None:
    add, most_mib = parser.add_argument, MAX_SNAPSHOT_BYTES // MIB
    add("urls", nargs="+", metavar="URL", help="one agency's VehiclePositions, TripUpdates, or both")
    add("--every", type=bounded(float, 0.01, 3600), default=20.0, metavar="SECONDS", help="default: 20")
    add("--timeout", type=bounded(float, 0.01, 600), default=15.0, metavar="SECONDS", help="default: 15")
    add(
        "--max-mib",
        type=bounded(float, 0.001, most_mib),
        default=most_mib,
        metavar="N",
        help="default: %(default)s",
    )
    add("--polls", type=bounded(int, 1), metavar="N", help="stop after N polls of each URL (default: never)")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--key-header", metavar="NAME", help=f"the header that carries ${FEED_KEY} (default: X-API-Key)")
    add("--key-parameter", metavar="NAME", help="send the key as this query parameter instead")


def make_pollers(args: argparse.Namespace, max_back_off_s: float = MAX_BACK_OFF_S) -> list[Poller]:
    keys = feed_keys(len(args.urls), args.key_header or "", args.key_parameter or "")
    return [
        Poller(url, key, args.every, args.timeout, int(args.max_mib * MIB), max_back_off_s)
        for url, key in zip(args.urls, keys, strict=True)
    ]


def require_a_success(polls: Polls) -> None:
    if failed := [source.poller.name for source in polls.sources if not source.successes]:
        raise RidecastError(f"{failed[0]}: every poll failed")


@contextmanager
def catching_signals() -> Iterator[threading.Event]:
    """Ctrl-C or SIGTERM sets the event, so that what has been fetched is still used. A second ends it all."""
    stop = threading.Event()

    def caught(number: int, _frame: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)

    before = {number: signal.signal(number, caught) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
