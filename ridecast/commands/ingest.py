"""Poll GTFS-Realtime feeds and publish their events to Kafka, with the time of each poll."""

import argparse
from collections import Counter

import orjson

from connectors.kafka.publisher import EventPublisher, Publisher
from connectors.realtime.polls import PollClock, Polls
from connectors.realtime.tracker import Tracker
from ridecast.commands.options import add_brokers_option, add_reading_options, configure, require_brokers
from ridecast.commands.polling_options import (
    add_polling_options,
    catching_signals,
    make_pollers,
    require_a_success,
)
from ridecast.logs import log, start_logging
from state.events import KINDS, Heartbeat, Rejection
from state.outbox import Outbox

# The clock is published again this long after the reorder window, which releases the poll's events.
_PAST_THE_WINDOW_S = 0.2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_polling_options(parser)
    add_brokers_option(parser)
    add_reading_options(parser)


def main(args: argparse.Namespace) -> int:
    config = configure(args)
    require_brokers(config)
    start_logging(config.monitor.logs)
    polls = Polls(make_pollers(args), PollClock())
    tracker = Tracker(config.load_context().network, config.timezone)
    rejections, out = Publisher(config.kafka, ["rejected"]), Outbox("ingest", encode=orjson.dumps)
    counts: Counter[str] = Counter()
    reasons: set[str] = set()
    with catching_signals() as stop, EventPublisher(config.kafka) as publisher:
        for poll in polls.run(stop, args.polls, config.ordering.reorder_window_s + _PAST_THE_WINDOW_S):
            out.now, name = poll.time, polls.sources[poll.number - 1].poller.name
            for item, source, position in (
                tracker.rows(poll.snapshot, name, poll.time) if poll.snapshot else ()
            ):
                counts[KINDS.get(type(item), "rejected")] += 1
                if not isinstance(item, Rejection):
                    publisher.publish(item)
                    continue
                out.reject(item, f"{source} at {poll.time:.0f}", position)
                rejections.send(*out.published.pop()[1:])
                if item.reason not in reasons:
                    reasons.add(item.reason)
                    log.warning("%s: entity %d and any like it are rejected: %s", name, position, item.reason)
            # The clock is on another topic, and must not overtake the events.
            publisher.flush()
            publisher.publish(Heartbeat(poll.time))
            rejections.flush()
    print(
        f"Published {counts['positions']:,} positions, {counts['stop_visits']:,} stop visits and "
        f"{counts['trip_updates']:,} trip updates; {counts['rejected']:,} entities were rejected."
    )
    if not stop.is_set():
        require_a_success(polls)
    return 0
