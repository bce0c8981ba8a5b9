import random
from typing import NamedTuple

import bytewax.operators as op
import pytest
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSource as Source
from bytewax.testing import cluster_main

from flows.wiring import EVENTS, Wiring
from operators.keys import SHARD_KEYS
from state.context import Context
from state.events import Pickup
from state.stage import EVERY_SHARD, Stage, first_shard, shard_of
from tests.support import assert_same_records, run_wiring


class Subtotal(NamedTuple):
    pickups: int


class ByZone(Stage):
    name = "by_zone"
    total = 0

    @classmethod
    def routes(cls, context):
        return {Pickup: lambda pickup: shard_of(pickup.zone_id)}

    def on_message(self, message, out):
        self.total += message.pickups
        out.send(message)

    def on_tick(self, out):
        out.send(Subtotal(self.total))


class Citywide(Stage):
    name, shards = "citywide", 1

    def __init__(self, context):
        self.zones, self.total = [], 0

    @classmethod
    def routes(cls, context):
        return {Pickup: first_shard, Subtotal: lambda _: EVERY_SHARD}

    def on_message(self, message, out):
        if isinstance(message, Subtotal):
            self.total += message.pickups
        else:
            self.zones.append(message.zone_id)

    def on_tick(self, out):
        out.publish("demand", "sum", "", {"total": self.total, "zones": self.zones})
        self.zones, self.total = [], 0


PICKUPS = [Pickup(6000.0 + 3 * n, f"zone {random.Random(n).randrange(40)}") for n in range(400)]


def run(**options):
    wiring = Wiring(Context())
    wiring.stage(Citywide, wiring.stage(ByZone, EVENTS))
    return run_wiring(wiring, PICKUPS, **options)


def test_a_stage_behind_many_shards_sees_event_order_and_waits_for_every_tick():
    records = run(workers=3, batch=17)["demand"]
    assert len(records) == 19
    for record in records:
        before = [pickup for pickup in PICKUPS if pickup.time < record["issued_at"]]
        assert record["total"] == len(before)
        assert record["zones"] == [pickup.zone_id for pickup in before[-20:]]


@pytest.mark.parametrize(("workers", "batch"), [(1, 1), (2, 5), (3, 64)])
def test_workers_and_batch_size_change_nothing(workers, batch):
    assert_same_records(run(workers=workers, batch=batch), run(), "the engine")


@pytest.mark.parametrize("workers", [2, 3, 5])
def test_shards_take_turns_over_workers(workers):
    flow, placed = Dataflow("placing"), {}
    keyed = op.input("keys", flow, Source([(key, n) for n, key in enumerate(SHARD_KEYS)]))
    moved = op.stateful_map("move", keyed, lambda _, number: (None, number))
    op.inspect_debug("where", moved, lambda _, item, __, worker: placed.update({item[1]: worker}))
    cluster_main(flow, [], 0, worker_count_per_proc=workers)
    assert placed == {number: number % workers for number in range(len(SHARD_KEYS))}
