"""Builds one Bytewax dataflow from the chosen flows.

source -> order -> stages, each fed by the events or by other stages -> collect -> sink

In a cluster, steps that read come before `order`, and steps that write before `collect`.
"""

from graphlib import TopologicalSorter
from importlib import import_module
from typing import Any

import bytewax.operators as op
from bytewax.dataflow import Dataflow, Stream
from bytewax.inputs import Source
from bytewax.operators import KeyedStream
from bytewax.outputs import Sink

from flows.wiring import EVENTS, Upstream, Wiring
from operators.checkpoints import Checkpointer, Shelf
from operators.hosting import Host
from operators.keys import plain_key
from operators.ordering import collect_records, order_events
from operators.placement import Placement
from operators.spreading import SharedReading, SharedWriting, deal_frames, share_reading, share_writing
from operators.stages import run_stage, ticks_only
from state.context import Context
from state.events import Batch
from state.ordering.frames import Emitted, Errand, Output
from state.ordering.shard import Contexts


def wire_flows(context: Context) -> Wiring:
    wiring = Wiring(context)
    neural = ["neural"] if context.settings.neural.enabled and "arrivals" in context.flows else []
    for name in [*context.flows, *neural]:
        import_module(f"flows.{name}").wire(wiring)
    return wiring


def placed_keys(wiring: Wiring, placement: Placement) -> dict[tuple[str, str], str]:
    """By step id and plain key, the key under which this run stores each shard that it moves."""
    return {
        (f"ridecast.{name}.state", plain_key(key)): key
        for name, keys in placement.shard_keys(wiring.upstreams).items()
        for key in keys
        if key != plain_key(key)
    }


def build_dataflow(
    wiring: Wiring,
    source: Source[Batch | Errand],
    sink: Sink[tuple[str, Output]],
    *,
    recoverable: bool,
    contexts: Contexts | None = None,
    shelf: Shelf | None = None,
    placement: Placement | None = None,
    reading: SharedReading | None = None,
    writing: SharedWriting | None = None,
    keeps_columns: bool = False,
) -> Dataflow:
    """The step ids name stored state: renaming one orphans it."""
    context, graph = wiring.context, wiring.upstreams
    placement = placement or Placement()
    keeps_fields = keeps_columns and placement.processes == 1
    host = Host(context, recoverable, contexts, Checkpointer(shelf), keeps_columns, keeps_fields)
    flow = Dataflow("ridecast")
    shard_keys, process_keys = placement.shard_keys(graph), placement.process_keys()
    read: Stream[Any] = op.input("read", flow, source)
    if reading:
        read = share_reading("shared_reading", read, process_keys, reading)
    ordered = order_events("order", read, host)
    if placement.is_first_reserved:
        ordered = deal_frames("deal", ordered, [*process_keys.values()])
    ticks = ticks_only("ticks", ordered)
    streams: dict[Upstream, KeyedStream[Emitted]] = {}
    feeders = {stage: [up for up in upstreams if up != EVENTS] for stage, upstreams in graph.items()}
    for stage in TopologicalSorter(feeders).static_order():
        clocked = ordered if EVENTS in graph[stage] else ticks
        fed = op.merge(f"{stage.name}_input", clocked, *(streams[up] for up in feeders[stage]))
        wanted = frozenset(kind for later in graph if stage in graph[later] for kind in later.routes(context))
        parts = 1 + sum(up.shards for up in feeders[stage])
        streams[stage] = run_stage(stage.name, fed, stage, shard_keys[stage.name], host, parts, wanted)
    everything = op.merge("published", ordered, *streams.values())
    parts = 1 + sum(stage.shards for stage in graph)
    if writing:
        everything = share_writing("shared_writing", everything, parts, [*process_keys.values()], writing)
        parts = len(process_keys)
    op.output("write", collect_records("collect", everything, parts), sink)
    return flow
