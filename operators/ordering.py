"""The operators at the two ends of a dataflow: one puts input in order, the other output."""

from collections import Counter

import bytewax.operators as op
from bytewax.dataflow import Stream, operator
from bytewax.operators import KeyedStream, StatefulBatchLogic

from operators.hosting import Host, encode_record
from operators.keys import FIRST_WORKER
from state.events import Batch
from state.ordering.barrier import Barrier, in_order
from state.ordering.frames import Emitted, Output
from state.ordering.sequencer import NAME, Sequencer
from state.outbox import Outbox


class _OrderLogic(StatefulBatchLogic[Batch, Emitted, bytes]):
    def __init__(self, host: Host, stored: bytes | None) -> None:
        self._host = host
        self._sequencer = Sequencer(host.context, Outbox(NAME, encode=encode_record))
        host.load(self._sequencer, stored)

    def on_batch(self, values: list[Batch]) -> tuple[list[Emitted], bool]:
        return [self._sequencer.take(batch) for batch in values], self.RETAIN

    def snapshot(self) -> bytes:
        return self._host.store(self._sequencer)


class _CollectLogic(StatefulBatchLogic[Emitted, Output, bytes]):
    def __init__(self, parts_a_frame: int) -> None:
        self._barrier = Barrier(parts_a_frame)

    def on_batch(self, values: list[Emitted]) -> tuple[list[Output], bool]:
        outputs = []
        for parts in self._barrier.complete(values):
            totals = next(part.totals for part in parts if part.totals is not None)
            pending: Counter[str] = Counter()
            for part in parts:
                if part.pending:
                    pending.update(part.pending)
            records = in_order(part.published for part in parts)
            outputs.append(Output(parts[0].frame, records, totals, pending))
        return outputs, self.RETAIN

    def snapshot(self) -> bytes:
        return b""


@operator
def order_events(step_id: str, batches: Stream[Batch], host: Host) -> KeyedStream[Emitted]:
    """Turn each batch into a frame of ordered events, ticks and rejected rows."""
    keyed = op.key_on("key", batches, lambda _: FIRST_WORKER)
    return op.stateful_batch("state", keyed, lambda stored: _OrderLogic(host, stored))


@operator
def collect_records(step_id: str, emitted: KeyedStream[Emitted], parts_a_frame: int) -> KeyedStream[Output]:
    """Gather each frame's records from every shard, in an order that is the same on every run."""
    keyed = op.map("key", emitted, lambda pair: (FIRST_WORKER, pair[1]._replace(sent=[], timing=None)))
    return op.stateful_batch("state", keyed, lambda _: _CollectLogic(parts_a_frame))
