"""Runs stages in the caller's thread, one poll at a time, for a caller whose input depends on the output."""

from collections.abc import Iterable
from graphlib import TopologicalSorter
from typing import Any

from flows.wiring import EVENTS, Upstream, Wiring
from state.columns.table import in_order
from state.events import Batch, Event, Heartbeat, Row
from state.ordering.routing import Router
from state.ordering.sequencer import NAME, Sequencer
from state.ordering.shard import Shard
from state.outbox import Outbox
from state.stage import Stage


class Lockstep:
    """One stage and all that feed it. That stage publishes what it would in a dataflow."""

    def __init__(self, wiring: Wiring, last: type[Stage], topic: str) -> None:
        context, self._topic = wiring.context, topic
        needed = [last]
        for stage in needed:
            needed.extend(up for up in wiring.upstreams[stage] if up != EVENTS and up not in needed)
        # In the order that breaks ties in a dataflow.
        self._upstreams = {stage: sorted(wiring.upstreams[stage], key=_name) for stage in needed}
        self._stages = [one for one in TopologicalSorter(self._upstreams).static_order() if one != EVENTS]
        self._routers = {stage: Router(stage, context) for stage in needed}
        self._sequencer = Sequencer(context, Outbox(NAME))
        self._shards: dict[type[Stage], list[tuple[Shard, Outbox]]] = {}
        for stage in needed:
            later = (other for other in needed if stage in self._upstreams[other])
            wanted = frozenset(kind for other in later for kind in other.routes(context))
            outboxes = (Outbox(f"{stage.name}{number}", wanted) for number in range(stage.shards))
            self._shards[stage] = [(Shard(stage, lambda _: context, out), out) for out in outboxes]

    def poll(self, events: Iterable[Event], now: float) -> list[dict[str, Any]]:
        """Take every event since the last poll, up to `now`. Gives the last stage's records on the topic."""
        rows: list[Row] = [(event, "", 0) for event in (*events, Heartbeat(now, bracket="closes"))]
        frame = self._sequencer.take(Batch(0, rows))
        assert frame.timing is not None
        sent: dict[Upstream, list[Any]] = {EVENTS: [frame]}
        for stage in self._stages:
            router, shards = self._routers[stage], self._shards[stage]
            shares = [router.split(one.sent, one.tables) for up in self._upstreams[stage] for one in sent[up]]
            for number, (shard, out) in enumerate(shards):
                own = [share[number] for share in shares if number in share]
                tables = [table for share in own for table in share.tables]
                out.clear()
                shard.run(in_order(share.items for share in own), frame.timing, tables)
            sent[stage] = [out for _, out in shards if out.sent or out.tables]
        published = in_order(out.published for _, out in shards)
        return [record for _, topic, _, record in published if topic == self._topic]


def _name(upstream: Upstream) -> str:
    return NAME if upstream == EVENTS else upstream.name
