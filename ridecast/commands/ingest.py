"""Poll GTFS-Realtime feeds and publish their stop visits and trip updates to Kafka."""

import argparse
import os
import re
import signal
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import orjson

from connectors.kafka.publisher import EventPublisher, Publisher
from connectors.realtime.messages import MAX_SNAPSHOT_BYTES, Snapshot
from connectors.realtime.polling import ApiKey, FetchError, Poller
from connectors.realtime.tracker import Tracker
from connectors.tables.limits import MIB
from connectors.tables.screens import duration_text
from ridecast.commands.options import (
    add_brokers_option,
    add_reading_options,
    bounded,
    configure,
    require_brokers,
)
from ridecast.logs import log, start_logging
from state.errors import RidecastError
from state.events import KINDS, Rejection
from state.outbox import Outbox

KEY_VARIABLE = "RIDECAST_FEED_KEY"
# A feed older than this is frozen or a recording, and its events keep the time of its header.
_FRESH_S = 300.0
_SIGNAL_CHECK_S = 0.2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, most_mib = parser.add_argument, MAX_SNAPSHOT_BYTES // MIB
    add("urls", nargs="+", metavar="URL", help="one agency's VehiclePositions, TripUpdates, or both")
    add_brokers_option(parser)
    add_reading_options(parser)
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
    add("--key-header", metavar="NAME", help=f"the header that carries ${KEY_VARIABLE} (default: X-API-Key)")
    add("--key-parameter", metavar="NAME", help="send the key as this query parameter instead")


def main(args: argparse.Namespace) -> int:
    config = configure(args)
    require_brokers(config)
    start_logging(config.monitor.logs)
    key = _api_key(args)
    pollers = [Poller(url, key, args.every, args.timeout, int(args.max_mib * MIB)) for url in args.urls]
    tracker = Tracker(config.load_context().network, config.timezone)
    rejections, out = Publisher(config.kafka, ["rejected"]), Outbox("ingest", encode=orjson.dumps)
    counts: Counter[str] = Counter()
    reasons: set[str] = set()
    with _catch_signals() as signals, EventPublisher(config.kafka) as publisher:
        for name, snapshot, known_at in _snapshots(pollers, args.polls, signals):
            out.now = max(out.now, known_at)
            for item, source, position in tracker.rows(snapshot, name, known_at):
                counts[KINDS.get(type(item), "rejected")] += 1
                if not isinstance(item, Rejection):
                    publisher.publish(item)
                    continue
                out.reject(item, f"{source} at {snapshot.time:.0f}", position)
                rejections.send(*out.published.pop()[1:])
                if item.reason not in reasons:
                    reasons.add(item.reason)
                    log.warning("%s: entity %d and any like it are rejected: %s", name, position, item.reason)
            publisher.flush()
            rejections.flush()
    print(
        f"Published {counts['stop_visits']:,} stop visits and {counts['trip_updates']:,} trip updates; "
        f"{counts['rejected']:,} entities were rejected."
    )
    if not signals and (failed := [poller.name for poller in pollers if not poller.successes]):
        raise RidecastError(f"{failed[0]}: every poll failed")
    return 0


def _api_key(args: argparse.Namespace) -> ApiKey:
    value = os.environ.get(KEY_VARIABLE, "").strip()
    if not value and (args.key_header or args.key_parameter):
        raise RidecastError(f"put the API key in the environment variable {KEY_VARIABLE}")
    if not (value.isascii() and value.isprintable()):
        raise RidecastError(f"{KEY_VARIABLE} has characters that HTTP cannot carry")
    if not re.fullmatch(r"[\w.-]*", args.key_header or args.key_parameter or "", re.ASCII):
        raise RidecastError(f"--key-header and --key-parameter take a name; the key goes in {KEY_VARIABLE}")
    return ApiKey(value, args.key_header or ApiKey.header, args.key_parameter or "")


@contextmanager
def _catch_signals() -> Iterator[list[int]]:
    """Note Ctrl-C and SIGTERM in a list, so that the poll under way is still published."""
    signals: list[int] = []
    before = {
        number: signal.signal(number, lambda caught, _: signals.append(caught))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield signals
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _snapshots(
    pollers: Sequence[Poller], polls: int | None, signals: list[int]
) -> Iterator[tuple[str, Snapshot, float]]:
    """Each new snapshot, with its URL and when it became known. A feed that has worked is never given up."""
    made: Counter[Poller] = Counter()
    troubled: set[Poller] = set()
    while waiting := [poller for poller in pollers if polls is None or made[poller] < polls]:
        poller = min(waiting, key=lambda poller: poller.due_at)
        while not signals and (wait_s := poller.due_at - time.monotonic()) > 0:
            time.sleep(min(wait_s, _SIGNAL_CHECK_S))
        if signals:
            return
        made[poller] += 1
        try:
            snapshot = poller.poll()
        except FetchError as fault:
            if fault.lasting and not poller.successes:
                raise RidecastError(f"{poller.name}: {fault}") from None
            troubled.add(poller)
            log.warning("%s: %s; next try in %.0f s", poller.name, fault, poller.due_at - time.monotonic())
            continue
        age_s = time.time() - poller.header_time
        if age_s > _FRESH_S and poller not in troubled:
            troubled.add(poller)
            log.warning("%s: its newest snapshot is %s old", poller.name, duration_text(age_s))
        elif age_s <= _FRESH_S and (poller in troubled or poller.successes == 1):
            troubled.discard(poller)
            log.info("%s: receiving", poller.name)
        if snapshot:
            yield poller.name, snapshot, snapshot.time if age_s > _FRESH_S else round(time.time(), 1)
