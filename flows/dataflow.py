"""Builds one Bytewax dataflow from the chosen flows.

source -> order -> stages, each fed by the events or by other stages -> collect -> sink
"""

from graphlib import TopologicalSorter
from importlib import import_module

import bytewax.operators as op
from bytewax.dataflow import Dataflow
from bytewax.inputs import Source
from bytewax.operators import KeyedStream
from bytewax.outputs import Sink

from flows.wiring import EVENTS, Upstream, Wiring
from operators.checkpoints import Checkpointer, Shelf
from operators.hosting import Host
from operators.ordering import collect_records, order_events
from operators.stages import run_stage, ticks_only
from state.context import Context
from state.events import Batch
from state.ordering.frames import Emitted, Output
from state.ordering.shard import Contexts


def wire_flows(context: Context) -> Wiring:
    wiring = Wiring(context)
    neural = ["neural"] if context.settings.neural.enabled and "arrivals" in context.flows else []
    for name in [*context.flows, *neural]:
        import_module(f"flows.{name}").wire(wiring)
    return wiring


def build_dataflow(
    wiring: Wiring,
    source: Source[Batch],
    sink: Sink[tuple[str, Output]],
    *,
    recoverable: bool,
    contexts: Contexts | None = None,
    shelf: Shelf | None = None,
) -> Dataflow:
    """The step ids name stored state: renaming one orphans it."""
    context, graph = wiring.context, wiring.upstreams
    host = Host(context, recoverable, contexts, Checkpointer(shelf))
    flow = Dataflow("ridecast")
    ordered = order_events("order", op.input("read", flow, source), host)
    ticks = ticks_only("ticks", ordered)
    streams: dict[Upstream, KeyedStream[Emitted]] = {}
    feeders = {stage: [up for up in upstreams if up != EVENTS] for stage, upstreams in graph.items()}
    for stage in TopologicalSorter(feeders).static_order():
        clocked = ordered if EVENTS in graph[stage] else ticks
        fed = op.merge(f"{stage.name}_input", clocked, *(streams[up] for up in feeders[stage]))
        wanted = frozenset(kind for later in graph if stage in graph[later] for kind in later.routes(context))
        parts = 1 + sum(up.shards for up in feeders[stage])
        streams[stage] = run_stage(stage.name, fed, stage, host, parts, wanted)
    everything = op.merge("published", ordered, *streams.values())
    op.output("write", collect_records("collect", everything, 1 + sum(s.shards for s in graph)), sink)
    return flow
