"""Print a topic's records from its start, and follow it: on Kafka, or while a run writes the folder."""

import argparse
import math
import sys
from collections.abc import Iterator
from pathlib import Path

import orjson

from connectors.folder_lock import is_locked
from ridecast.commands.options import (
    add_brokers_option,
    add_folder_options,
    add_reading_options,
    bounded,
    configure_reader,
    parse_moment,
)
from ridecast.config import Config
from ridecast.logs import log
from ridecast.outputs import Outputs, Record, require_output_folder, watch_records
from ridecast.record_table import RecordTable
from ridecast.text import suggestion
from state.calendar import Calendar
from state.errors import RidecastError
from state.records import TOPICS

# Each filter, and the endings of the fields in which it looks.
_FILTERS = {
    "route": ("route_id",),
    "stop": ("stop_id", "stop_ids"),
    "zone": ("zone_id", "zone_ids"),
    "vehicle": ("vehicle_id",),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("topic", metavar="TOPIC", help=", ".join(TOPICS))
    add_folder_options(parser)
    add_brokers_option(parser)
    add("--json", action="store_true", help="print whole records, one a line")
    for name in _FILTERS:
        add(
            f"--{name}",
            action="append",
            metavar="ID",
            help=f"only records about this {name}; may be repeated",
        )
    add("--since", metavar="TIME", help="skip records issued before this local time, day or POSIX second")
    add("--new", action="store_true", help="skip the records that are there already")
    add("--limit", type=bounded(int, 1), metavar="N", help="stop after this many records")
    ending = parser.add_mutually_exclusive_group()
    ending.add_argument("--until-end", action="store_true", help="stop at the present end")
    ending.add_argument("--follow", action="store_true", help="keep waiting when no run writes the folder")
    add_reading_options(parser)


def main(args: argparse.Namespace) -> int:
    config, outputs = configure_reader(args)
    topic = next((name for name in TOPICS if args.topic in (name, config.kafka.topic(name))), None)
    if topic is None:
        raise RidecastError(f"there is no output topic {args.topic!r}{suggestion(args.topic, TOPICS)}")
    since = parse_moment(args.since, config.load_context(), "--since") if args.since else -math.inf
    records = _follow(outputs, topic, args)
    table = None if args.json else RecordTable(topic, _calendar(config), args.stop or ())
    seen, shown, has_waited = 0, 0, False
    for record in records:
        if record is None:
            if not shown and not has_waited:
                log.info(f"{_why_nothing(topic, seen, args)} so far; waiting")
            has_waited = True
            continue
        seen += 1
        if record["issued_at"] >= since and _is_wanted(record, args):
            print(table.line(record) if table else orjson.dumps(record).decode())
            if (shown := shown + 1) == args.limit:
                break
    if not shown:
        log.info(_why_nothing(topic, seen, args))
    return 0


def _why_nothing(topic: str, seen: int, args: argparse.Namespace) -> str:
    if not seen:
        return f"the run has no {'new ' * args.new}{topic} records"
    filters = " ".join(f"--{name} {value}" for name in _FILTERS for value in getattr(args, name) or ())
    filters += f" --since {args.since}" * bool(args.since)
    return f"none of the {seen:,} {topic} records matches {filters.strip()}"


def _calendar(config: Config) -> Calendar:
    return Calendar(config.timezone) if config.timezone else config.load_context().calendar


def _follow(outputs: Outputs, topic: str, args: argparse.Namespace) -> Iterator[Record | None]:
    """The records, and None before each wait for more."""
    folder = outputs if isinstance(outputs, Path) and not args.follow else None
    if folder:
        require_output_folder(folder)
    has_ended = bool(folder and not is_locked(folder))
    for found in watch_records(outputs, [topic], follow=not args.until_end, recent=0 if args.new else None):
        if found:
            yield found[1]
            continue
        sys.stdout.flush()
        if has_ended:
            return
        # One more pass picks up what the run wrote last.
        has_ended = bool(folder and not is_locked(folder))
        if not has_ended and not args.until_end:
            yield None


def _is_wanted(record: Record, args: argparse.Namespace) -> bool:
    for name, endings in _FILTERS.items():
        if wanted := getattr(args, name):
            values = [value for field, value in record.items() if field.endswith(endings)]
            if not any(
                v in wanted for value in values for v in (value if isinstance(value, list) else [value])
            ):
                return False
    return True
