"""The operator that runs a stage on its shards."""

from collections.abc import Sequence
from functools import partial

import bytewax.operators as op
from bytewax.dataflow import operator
from bytewax.operators import KeyedStream, StatefulBatchLogic

from operators.hosting import Host, encode_record
from state.columns.table import in_order
from state.ordering.barrier import Barrier, by_frame
from state.ordering.frames import Bundle, Emitted
from state.ordering.routing import Router
from state.ordering.shard import Shard
from state.outbox import Outbox
from state.stage import Stage

# A shard's number, which Bytewax does not tell a logic, and its share of some parts of a frame.
Addressed = tuple[int, Bundle]


def _route(
    router: Router, keys: Sequence[str], keyed: list[tuple[str, Emitted]]
) -> list[tuple[str, Addressed]]:
    """Every shard hears of every part, so that it knows when the frame is complete."""
    addressed = []
    for frame, parts in by_frame(part for _, part in keyed).items():
        shares: list[list[Emitted]] = [[] for _ in keys]
        for part in parts:
            if part.timing is not None:
                clock = Emitted(frame, part.origin, [], [], part.timing)
                for share in shares:
                    share.append(clock)
            if part.sent or part.tables:
                for number, (items, tables) in router.split(part.sent, part.tables).items():
                    shares[number].append(Emitted(frame, part.origin, items, [], tables=tables))
        addressed += [(keys[n], (n, Bundle(frame, len(parts), share))) for n, share in enumerate(shares)]
    return addressed


class _StageLogic(StatefulBatchLogic[Addressed, Emitted, bytes]):
    def __init__(
        self,
        stage: type[Stage],
        host: Host,
        parts_a_frame: int,
        wanted: frozenset[type],
        stored: bytes | None,
    ) -> None:
        self._name, self._keeps_columns = stage.name, host.keeps_columns
        self._barrier = Barrier(parts_a_frame)
        unwritten = host.context.settings.unwritten_topics
        self._out = Outbox(
            wanted=wanted, encode=encode_record, unwritten=unwritten, keeps_fields=host.keeps_fields
        )
        self._shard = shard = Shard(stage, host.context_of, self._out, host.editions_in(stored))
        host.load(shard, stored)
        self._checkpointed = host.checkpointer.join(lambda: host.store(shard, shard.context, shard.editions))

    def on_batch(self, values: list[Addressed]) -> tuple[list[Emitted], bool]:
        out, number, emitted = self._out, values[0][0], []
        out.origin = f"{self._name}{number}"
        for parts in self._barrier.complete(bundle for _, bundle in values):
            timing = next(part.timing for part in parts if part.timing is not None)
            saving = self._checkpointed.on_frame(timing.checkpoint)
            items, tables = in_order(p.sent for p in parts), [table for p in parts for table in p.tables]
            self._checkpointed.has_changed |= self._shard.run(items, timing, tables)
            blocks = out.blocks if self._keeps_columns else [block.encoded() for block in out.blocks]
            made = Emitted(parts[0].frame, (self._name, number), out.sent, out.published)
            emitted.append(
                made._replace(pending=out.pending, saving=saving, tables=out.tables, blocks=blocks)
            )
            out.clear()
        return emitted, self.RETAIN

    def snapshot(self) -> bytes:
        return self._checkpointed.snapshot()


@operator
def run_stage(
    step_id: str,
    emitted: KeyedStream[Emitted],
    stage: type[Stage],
    keys: Sequence[str],
    host: Host,
    parts_a_frame: int,
    wanted: frozenset[type],
) -> KeyedStream[Emitted]:
    """Route messages to the stage's shards, which have these `keys`, and run each on whole frames.

    `emitted` must include the ordering step's parts, as they carry the ticks. `wanted` names the
    types of message that later stages take from this one.
    """
    routed = op.flat_map_batch("route", emitted, partial(_route, Router(stage, host.context), keys))
    return op.stateful_batch("state", routed, partial(_StageLogic, stage, host, parts_a_frame, wanted))


@operator
def ticks_only(step_id: str, ordered: KeyedStream[Emitted]) -> KeyedStream[Emitted]:
    """The ordering step's parts without their events, for a stage that other stages feed."""
    return op.map_value("strip", ordered, lambda part: part._replace(sent=[], tables=()))
