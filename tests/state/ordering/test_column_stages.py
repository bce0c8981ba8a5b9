import numpy as np

from state.columns.coded import as_coded
from state.columns.table import Messages
from state.context import Context
from state.events import Pickup
from state.ordering.frames import Tick, Timing
from state.ordering.routing import Router
from state.ordering.shard import Shard
from state.outbox import Outbox
from state.stage import NO_SHARD, ColumnStage, Stage

ITEMS = [(order, order * 20.0, Pickup(order * 20.0, str(order % 4))) for order in (4, 5, 6, 7, 8, 13)]
TICKS = Timing([Tick(order, order * 20.0 - 60, order * 20.0) for order in (3, 6, 9, 12, 15)])


class ByRow(Stage):
    name, shards = "example", 2

    @classmethod
    def routes(cls, context):
        return {Pickup: lambda pickup: int(pickup.zone_id) or None}

    def on_message(self, pickup, out):
        out.send(pickup.time)

    def on_tick(self, out):
        out.send(f"tick {out.now:.0f}")


class ByColumn(ColumnStage, ByRow):
    @classmethod
    def routes(cls, context):
        def shards(table):
            zones = as_coded(table["zone_id"]).mapped(int, int)
            return np.where(zones, zones, NO_SHARD)

        return {Pickup: shards}

    def on_frame(self, inbox, out):
        pickups = Messages.merged(inbox.tables)
        for rows in inbox.between_ticks(pickups.orders):
            for row in rows:
                out.send(pickups.table["time"][row])


def seen(stage, items, tables):
    found = {}
    for number, share in Router(stage, Context()).split(items, tables).items():
        Shard(stage, lambda _: Context(), out := Outbox()).run(share.items, TICKS, share.tables)
        found[number] = [message for _, _, message in out.sent]
    return found


def test_a_stage_sees_the_same_whether_it_or_its_input_goes_by_column():
    expected = {
        0: [120, "tick 120", "tick 180", "tick 240", "tick 300"],
        1: [100, "tick 120", 140, "tick 180", "tick 240", 260, "tick 300"],
    }
    for stage in ByRow, ByColumn:
        assert seen(stage, ITEMS, []) == expected
        assert seen(stage, [], [Messages.of(ITEMS)]) == expected
        assert seen(stage, ITEMS[::2], [Messages.of(ITEMS[1::2])]) == expected
