"""The operators at the two ends of a dataflow: one puts input in order, the other output."""

from collections import Counter
from functools import partial

import bytewax.operators as op
from bytewax.dataflow import Stream, operator
from bytewax.operators import KeyedStream, StatefulBatchLogic

from operators.hosting import Host, encode_record
from operators.keys import FIRST_WORKER
from state.columns.records import Records
from state.events import Batch
from state.ordering.barrier import Barrier, by_frame
from state.ordering.frames import Bundle, Emitted, Output
from state.ordering.parcel import Parcel
from state.ordering.sequencer import NAME, Sequencer
from state.outbox import Outbox


class _OrderLogic(StatefulBatchLogic[Batch, Emitted, bytes]):
    def __init__(self, host: Host, stored: bytes | None) -> None:
        self._sequencer = Sequencer(host.context, Outbox(NAME, encode=encode_record))
        host.load(self._sequencer, stored)
        self._checkpointed = host.checkpointer.join(partial(host.store, self._sequencer))

    def on_batch(self, values: list[Batch]) -> tuple[list[Emitted], bool]:
        emitted = []
        for batch in values:
            saving = self._checkpointed.on_frame(batch.checkpoint)
            self._checkpointed.has_changed |= bool(batch.rows)
            emitted.append(self._sequencer.take(batch)._replace(saving=saving))
        return emitted, self.RETAIN

    def snapshot(self) -> bytes:
        return self._checkpointed.snapshot()


class _CollectLogic(StatefulBatchLogic[Bundle, Output, bytes]):
    def __init__(self, parts_a_frame: int) -> None:
        self._barrier = Barrier(parts_a_frame)

    def on_batch(self, values: list[Bundle]) -> tuple[list[Output], bool]:
        outputs = []
        for parts in self._barrier.complete(values):
            whole = gathered(parts)
            assert whole.timing and whole.totals
            state = whole.totals, whole.pending or {}, whole.timing.checkpoint, whole.saving
            outputs.append(Output(whole.frame, records_of(parts), *state, whole.written))
        return outputs, self.RETAIN

    def snapshot(self) -> bytes:
        return b""


def gathered(parts: list[Emitted]) -> Emitted:
    """Parts of one frame as one, without their messages and records."""
    clock = next((part for part in parts if part.totals), parts[0])
    return clock._replace(
        sent=[],
        published=[],
        tables=(),
        blocks=(),
        pending=_added([part.pending for part in parts if part.pending]),
        saving=max((part.saving for part in parts if part.saving), default=None),
        written=_added([part.written for part in parts if part.written is not None]),
    )


def records_of(parts: list[Emitted]) -> Records:
    return Records([(part.published, part.blocks) for part in parts if part.published or part.blocks])


def _added(counts: list[dict[str, int]]) -> dict[str, int] | None:
    total: Counter[str] = Counter()
    for some in counts:
        total.update(some)
    return dict(total) if counts else None


def _bundle_records(keyed: list[tuple[str, Emitted]]) -> list[tuple[str, Bundle]]:
    bundles = []
    for frame, parts in by_frame(part for _, part in keyed).items():
        told = [
            part._replace(sent=[], tables=(), published=Parcel(part.published))
            for part in parts
            if part.published or part.blocks or part.pending or part.saving or part.totals or part.written
        ]
        bundles.append((FIRST_WORKER, Bundle(frame, len(parts), told)))
    return bundles


@operator
def order_events(step_id: str, batches: Stream[Batch], host: Host) -> KeyedStream[Emitted]:
    """Turn each batch into a frame of ordered events, ticks and rejected rows."""
    keyed = op.key_on("key", batches, lambda _: FIRST_WORKER)
    return op.stateful_batch("state", keyed, lambda stored: _OrderLogic(host, stored))


@operator
def collect_records(step_id: str, emitted: KeyedStream[Emitted], parts_a_frame: int) -> KeyedStream[Output]:
    """Gather each frame's records from every shard, in an order that is the same on every run."""
    keyed = op.flat_map_batch("key", emitted, _bundle_records)
    return op.stateful_batch("state", keyed, lambda _: _CollectLogic(parts_a_frame))
