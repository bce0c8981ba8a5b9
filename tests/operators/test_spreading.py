"""Threads stand in for processes."""

from collections import Counter, defaultdict
from datetime import timedelta
from threading import get_ident

import bytewax.operators as op
import orjson
import pytest
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSource as Source
from bytewax.testing import cluster_main

from connectors.progress import Progress
from connectors.sink import RecordSink
from connectors.source import FeedSource
from flows.dataflow import build_dataflow, wire_flows
from flows.wiring import EVENTS, Wiring
from operators.placement import Placement
from state.context import Context
from state.events import Pickup
from state.stage import Stage, shard_of
from tests.support import ListFeed, ListWriter, run_wiring


@pytest.mark.parametrize("processes", [13, 17])
def test_vehicles_lines_and_rides_reach_every_process_but_the_first(processes):
    keys = Placement(processes, is_first_reserved=True).shard_keys(wire_flows(Context()).upstreams)
    flow, placed = Dataflow("placing"), defaultdict(set)
    keyed = op.input("keys", flow, Source([(key, name) for name in keys for key in keys[name]], 1000))
    moved = op.stateful_map("move", keyed, lambda _, name: (None, name))
    op.inspect_debug("where", moved, lambda _, item, __, worker: placed[item[1]].add(worker))
    cluster_main(flow, [], 0, worker_count_per_proc=processes)
    assert placed.keys() == keys.keys() and not any(0 in workers for workers in placed.values())
    for name in ("matching", "lines", "running", "commuters", "rides"):
        assert placed[name] == set(range(1, processes))


class Echo(Stage):
    name = "echo"

    @classmethod
    def routes(cls, context):
        return {Pickup: lambda pickup: shard_of(pickup.transaction_id)}

    def on_message(self, pickup, out):
        out.publish("demand", "echo", pickup.zone_id, {"zone_id": pickup.zone_id})


class Writers:
    def __init__(self):
        self.by_key, self.threads, self.unconfirmed = defaultdict(list), defaultdict(set), Counter()

    def write(self, records):
        for _, topic, key, line in records:
            self.by_key[topic, key].append(orjson.loads(line))
            self.threads[key].add(get_ident())
            self.unconfirmed[get_ident()] += 1

    def confirm(self):
        self.unconfirmed[get_ident()] = 0


def test_one_process_writes_each_key_in_order_and_confirms_it():
    pickups = [Pickup(6000.0 + n, f"zone {n % 11}", 1, str(n)) for n in range(500)]
    wiring, progress, writers, at_first = Wiring(Context()), Progress(), Writers(), defaultdict(list)
    wiring.stage(Echo, EVENTS)
    source = FeedSource(
        lambda at: ListFeed(pickups, at, progress, None), progress, recoverable=False, batch_rows=23
    )
    sink, placement = (
        RecordSink(lambda _: ListWriter(at_first), progress),
        Placement(4, is_first_reserved=True),
    )
    flow = build_dataflow(wiring, source, sink, recoverable=False, placement=placement, writing=writers)
    cluster_main(flow, [], 0, worker_count_per_proc=4, epoch_interval=timedelta(seconds=10))

    alone = run_wiring(wiring, pickups)
    for zone in {pickup.zone_id for pickup in pickups}:
        assert writers.by_key["demand", zone] == [r for r in alone["demand"] if r["zone_id"] == zone]
    assert {len(threads) for threads in writers.threads.values()} == {1}
    assert [*writers.unconfirmed.values()] == [0, 0, 0] and not at_first
    assert progress.records == {topic: len(records) for topic, records in alone.items() if records}
