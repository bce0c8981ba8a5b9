"""Runs stages in the caller's thread, one poll at a time, for a caller whose input depends on the output."""

from collections.abc import Iterable
from graphlib import TopologicalSorter
from typing import Any

from flows.wiring import EVENTS, Upstream, Wiring
from operators.stages import split_by_shard
from state.events import Batch, Event, Heartbeat, Row
from state.ordering.barrier import in_order
from state.ordering.sequencer import NAME, Sequencer
from state.ordering.shard import Shard
from state.outbox import Item, Outbox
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
        self._routes = {stage: stage.routes(context) for stage in needed}
        self._sequencer = Sequencer(context, Outbox(NAME))
        self._shards: dict[type[Stage], list[tuple[Shard, Outbox]]] = {}
        for stage in needed:
            later = (other for other in needed if stage in self._upstreams[other])
            wanted = frozenset(kind for other in later for kind in self._routes[other])
            outboxes = (Outbox(f"{stage.name}{number}", wanted) for number in range(stage.shards))
            self._shards[stage] = [(Shard(stage, lambda _: context, out), out) for out in outboxes]

    def poll(self, events: Iterable[Event], now: float) -> list[dict[str, Any]]:
        """Take every event since the last poll, up to `now`. Gives the last stage's records on the topic."""
        rows: list[Row] = [(event, "", 0) for event in (*events, Heartbeat(now, bracket="closes"))]
        frame = self._sequencer.take(Batch(0, rows))
        assert frame.timing is not None
        sent: dict[Upstream, list[Item]] = {EVENTS: frame.sent}
        published = []
        for stage in self._stages:
            items = in_order(sent[up] for up in self._upstreams[stage])
            shards = self._shards[stage]
            parts = split_by_shard(self._routes[stage], stage.shards, items)
            for number, (shard, _) in enumerate(shards):
                shard.run(parts.get(number, []), frame.timing)
            sent[stage] = in_order(out.sent for _, out in shards)
            published = in_order(out.published for _, out in shards)
            for _, out in shards:
                out.sent, out.published = [], []
        return [record for _, topic, _, record in published if topic == self._topic]


def _name(upstream: Upstream) -> str:
    return NAME if upstream == EVENTS else upstream.name
