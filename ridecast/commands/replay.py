"""Publish files to the input topics in event-time order, as an agency's live feed would."""

import argparse
import math
import time
from collections import Counter
from pathlib import Path

import orjson

from connectors.file_feed import merged_rows
from connectors.inputs import open_inputs
from connectors.kafka.publisher import EventPublisher, Publisher
from connectors.tables.table_input import TableInput
from replay.pacing import Pacer
from ridecast.commands.options import (
    add_brokers_option,
    add_reading_options,
    bounded,
    configure,
    require_brokers,
)
from ridecast.text import printable
from state.events import Rejection, TimetableChange
from state.outbox import Outbox

# Waiting for the brokers this often keeps any partition from falling far behind the others.
_FLUSH_EVERY = 5_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help="files or folders")
    add_brokers_option(parser)
    speed = bounded(float, 0.001)
    parser.add_argument(
        "--speed", type=speed, default=math.inf, metavar="FACTOR", help="1 is real time (default: flat out)"
    )
    add_reading_options(parser)


def main(args: argparse.Namespace) -> int:
    config = configure(args)
    require_brokers(config)
    inputs = open_inputs(args.inputs, config.reading(config.load_context(), str.encode))
    pacer, published, rejected = Pacer(args.speed), 0, 0
    rejections, out = Publisher(config.kafka, ["rejected"]), Outbox("replay", encode=orjson.dumps)
    with EventPublisher(config.kafka) as publisher:
        for item, source, position in merged_rows([source.rows() for source in inputs]):
            if isinstance(item, Rejection):
                out.reject(item, source, position)
                rejections.send(*out.published.pop()[1:])
                rejected += 1
                continue
            if isinstance(item, TimetableChange):
                continue
            if wait_s := pacer.wait_s(item.time):
                publisher.check()
                time.sleep(wait_s)
            publisher.publish(item)
            out.now = item.time
            published += 1
            if published % _FLUSH_EVERY == 0:
                publisher.flush()
    rejections.flush()
    where = f"; {rejected:,} rows went to {config.kafka.topic('rejected')}" if rejected else ""
    print(printable(f"Published {published:,} events to {config.kafka.brokers}{where}."))
    tables = [source for source in inputs if isinstance(source, TableInput)]
    for text, count in sum((table.remarks for table in tables), Counter[str]()).most_common():
        print(printable(f"  {count:,} times: {text}"))
    return 0
