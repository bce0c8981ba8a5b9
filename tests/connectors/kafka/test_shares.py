"""Reading that several processes share."""

import json
import time
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta
from functools import partial
from types import SimpleNamespace

import pytest
from bytewax.testing import cluster_main

from connectors.errands import Errands
from connectors.kafka.feed import KafkaFeed
from connectors.kafka.publisher import EventPublisher
from connectors.kafka.shares import ShareReader
from connectors.progress import Progress
from connectors.reading import Reading, keyed_hasher
from connectors.sink import RecordSink
from connectors.source import FeedSource
from flows.dataflow import build_dataflow, wire_flows
from operators.placement import Placement
from ridecast.running.monitor import health
from state.context import Context
from state.errors import RidecastError
from state.events import Pickup
from state.records import TOPICS
from state.settings import OrderingSettings
from tests.connectors.kafka.topics import CARD_KEY, START, Operator, live_run
from tests.support import ListWriter, assert_same_records, run_wiring


@pytest.fixture
def broker(broker):
    return replace(broker, spread=True)


@pytest.mark.parametrize("own_key", [CARD_KEY, b"another key", None])
def test_cards_are_hashed_by_the_reader_which_is_sent_the_key_only_if_it_lacks_it(broker, own_key):
    tap = {"event_timestamp": START, "fare_action": "Enter", "stop_id": "A", "token_id": "4929117700"}
    Operator(broker, "taps").send([json.dumps(tap)])
    with live_run(broker, own_key=own_key) as run:
        run.read_until(lambda: run.items)
    assert run.items[0].token == keyed_hasher(CARD_KEY)("4929117700")
    assert b"4929117700" not in run.sent
    assert run.sent.count(CARD_KEY) == (0 if own_key == CARD_KEY else len(run.readers))


def test_a_reader_that_fetches_nothing_is_not_taken_for_idle(broker, pickups):
    visits = Operator(broker, "stop_visits")
    pickups.send(range(3))
    with live_run(broker) as run:
        run.read_until(lambda: len(run.seconds) == 3)
        # As on a host that has lost the brokers and does not know it yet.
        run.withheld = {pickups.topic}
        pickups.send(range(3, 6))
        pickups.send(range(6, 9))
        visit = {
            "service_date": "2025-04-30",
            "trip_id_performed": "T",
            "trip_stop_sequence": 1,
            "stop_id": "A",
        }
        visits.send([json.dumps(visit | {"actual_arrival_time": START + 100})])
        until = time.monotonic() + 1.5
        run.read_until(lambda: time.monotonic() > until)
        assert run.seconds == [0, 1, 2]
        run.withheld = set()
        run.read_until(lambda: len(run.seconds) == 10)
    assert run.seconds == [*range(9), 100]


def test_health_fails_when_a_reader_never_answers(broker):
    with live_run(broker) as run:
        run.progress.is_running = True
        run.feed.read(10)
        asked_at = time.monotonic()
        assert [health(run.progress, asked_at + wait_s) for wait_s in (5, 31)] == ["ok", "stalled"]


def test_a_fault_of_another_process_is_reported_with_its_number(broker):
    lacking = replace(broker, client={"sasl.password": "${NOT_SET_ON_THAT_HOST}"})
    with live_run(broker, elsewhere=lacking) as run, pytest.raises(RidecastError) as fault:
        run.read_until(lambda: False)
    assert fault.match(r"process \d: kafka.client.sasl.password needs the environment variable")


def test_sixteen_readers_give_the_records_that_one_process_gives(broker):
    """Threads stand in for the processes."""
    broker = replace(broker, partitions=16)
    pickups = [Pickup(START + 20.0 * n, f"zone {n % 50}") for n in range(1000)]
    with EventPublisher(broker) as publisher:
        for pickup in pickups:
            publisher.publish(pickup)
    placement, records = Placement(17, is_first_reserved=True), {topic: [] for topic in TOPICS}
    progress = Progress(errands=Errands(placement.working))
    readers = {n: ShareReader(broker, Reading, None, progress.errands) for n in placement.working}
    reading = SimpleNamespace(
        run_errand=lambda order: readers[order.process].run_errand(order),
        deliver=progress.errands.deliver,
        is_held_back=readers[1].is_held_back,
    )
    feed = partial(
        KafkaFeed,
        broker,
        OrderingSettings(),
        Reading(str.encode),
        progress,
        until_end=True,
        card_key=CARD_KEY,
    )
    source = FeedSource(feed, progress, recoverable=False, batch_rows=200)
    wiring, sink = wire_flows(Context(flows=("demand",))), RecordSink(lambda _: ListWriter(records), progress)
    flow = build_dataflow(wiring, source, sink, recoverable=False, placement=placement, reading=reading)
    with ExitStack() as stack:
        for reader in readers.values():
            stack.callback(reader.close)
        cluster_main(flow, [], 0, worker_count_per_proc=17, epoch_interval=timedelta(seconds=10))
    assert records["demand"]
    assert_same_records(records, run_wiring(wiring, pickups), "sharing")
