"""The riders' stages, with no engine between them."""

from state.context import Context
from state.ordering.frames import Tick, Timing
from state.ordering.routing import Router
from state.ordering.shard import Shard
from state.outbox import Outbox
from state.riders.commuters import Commuters
from state.riders.rides import Rides
from state.riders.stop_demand import StopDemand


class Chain:
    """One shard of each stage, which takes the messages of all its shards."""

    def __init__(self, context=None, kinds=(Commuters, Rides, StopDemand)):
        self.context = context or Context()
        self.outs = {kind: Outbox(kind.name) for kind in kinds}
        self.shards = {kind: Shard(kind, lambda _: self.context, out) for kind, out in self.outs.items()}

    def __getitem__(self, kind):
        return self.shards[kind].snapshot()["stage"]

    def step(self, taps=(), *, now=None, tick=None):
        """One frame: the taps, at `now` or else at their own times, then a tick. Gives the last outbox."""
        items, tables = [(n, float(now or tap.time), tap) for n, tap in enumerate(taps)], []
        timing = Timing([Tick(len(items), -1e9, tick)] if tick else [])
        for kind, shard in self.shards.items():
            shares, out = Router(kind, self.context).split(items, tables).values(), self.outs[kind]
            out.sent, out.tables = [], []
            shard.run(
                [i for share in shares for i in share.items], timing, [t for s in shares for t in s.tables]
            )
            items, tables = out.sent, out.tables
        return out

    def records(self, topic):
        return [record for out in self.outs.values() for record in out.records(topic)]
