"""The operators that take reading, routing and writing off process 0."""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any, Protocol

import bytewax.operators as op
from bytewax.dataflow import Stream, operator
from bytewax.operators import KeyedStream, StatefulBatchLogic

from operators.keys import FIRST_WORKER
from operators.ordering import gathered, records_of
from state.events import Batch
from state.ordering.barrier import Barrier, by_frame
from state.ordering.frames import Bundle, Emitted, Errand
from state.ordering.parcel import Parcel
from state.outbox import Published
from state.stage import shard_of

# Process 0 reads these records for its metrics and its health check.
_WATCHED_TOPICS = frozenset(["scores", "rejected"])
_REST_S = 0.01
_LOOK_EVERY, _LONG_AGO = timedelta(milliseconds=50), datetime(2000, 1, 1, tzinfo=UTC)


class SharedReading(Protocol):
    def run_errand(self, request: Any) -> Any:
        """Called in the process that the errand names."""

    def deliver(self, answer: Any) -> None:
        """Called in process 0."""

    def is_held_back(self) -> bool:
        """Whether process 0's source waits for the other processes to finish an epoch."""


class SharedWriting(Protocol):
    """One for each process."""

    def write(self, records: list[Published]) -> None: ...

    def confirm(self) -> None:
        """Return only when all that was written is safe."""


class _PassingLogic(StatefulBatchLogic[Any, Any, None]):
    """It keeps nothing. Only a stateful step moves an item to the worker of its key."""

    def __init__(self, work: Callable[[Any], Any], _stored: None) -> None:
        self._work = work

    def on_batch(self, values: list[Any]) -> tuple[list[Any], bool]:
        return [done for value in values if (done := self._work(value)) is not None], self.DISCARD

    def snapshot(self) -> None:
        return None


class _DeliverLogic(StatefulBatchLogic[Any, Any, bytes]):
    """While the engine holds a source back, it spins. A worker that hosts no stage can sleep instead."""

    def __init__(self, reading: SharedReading, may_rest: bool, _stored: bytes | None) -> None:
        self._reading, self._may_rest = reading, may_rest

    def on_batch(self, values: list[Any]) -> tuple[list[Any], bool]:
        for answer in values:
            self._reading.deliver(answer)
        return [], self.RETAIN

    def on_notify(self) -> tuple[list[Any], bool]:
        if self._reading.is_held_back():
            time.sleep(_REST_S)
        return [], self.RETAIN

    def on_eof(self) -> tuple[list[Any], bool]:
        return [], self.DISCARD

    def notify_at(self) -> datetime | None:
        if not self._may_rest:
            return None
        # The engine counts the wait from before the sleep, so only a time long past means at once.
        return _LONG_AGO if self._reading.is_held_back() else datetime.now(UTC) + _LOOK_EVERY

    def snapshot(self) -> bytes:
        return b""


class _WriteLogic(StatefulBatchLogic[Bundle, Emitted, bytes]):
    def __init__(self, writing: SharedWriting, parts_a_frame: int, _stored: bytes | None) -> None:
        self._writing, self._barrier = writing, Barrier(parts_a_frame)

    def on_batch(self, values: list[Bundle]) -> tuple[list[Emitted], bool]:
        receipts = []
        for parts in self._barrier.complete(values):
            whole = gathered(parts)
            self._writing.write(records := [*records_of(parts)])
            watched = [record for record in records if record[1] in _WATCHED_TOPICS]
            written = dict(Counter([record[1] for record in records]))
            receipts.append(whole._replace(published=watched, written=written))
        return receipts, self.RETAIN

    def snapshot(self) -> bytes:
        """An epoch is stored only once every step that it touched has returned from here."""
        self._writing.confirm()
        return b""


@operator
def share_reading(
    step_id: str, read: Stream[Batch | Errand], keys: Mapping[int, str], reading: SharedReading
) -> Stream[Batch]:
    """Run the source's errands in their processes, and hand it the answers. Its batches pass through."""
    errands = op.filter_map(
        "errands", read, lambda item: (keys[item.process], item.request) if isinstance(item, Errand) else None
    )
    answers = op.stateful_batch("run", errands, partial(_PassingLogic, reading.run_errand))
    returning = op.map("key", answers, lambda keyed: (FIRST_WORKER, keyed[1]))
    nothing: Stream[Any] = op.stateful_batch(
        "deliver", returning, partial(_DeliverLogic, reading, 0 not in keys)
    )
    # Merged, so that no epoch ends, and no run, with an errand under way.
    return op.merge("batches", op.filter("rows", read, lambda item: isinstance(item, Batch)), nothing)


@operator
def deal_frames(step_id: str, ordered: KeyedStream[Emitted], keys: Sequence[str]) -> KeyedStream[Emitted]:
    """Send whole frames to the processes in turn, which then route their events to the shards."""

    def dealt(keyed: tuple[str, Emitted]) -> tuple[str, Emitted]:
        part = keyed[1]
        return keys[part.frame % len(keys)], part._replace(sent=Parcel(part.sent))

    return op.stateful_batch("move", op.map("key", ordered, dealt), partial(_PassingLogic, lambda part: part))


def _split_by_key(keys: Sequence[str], keyed: list[tuple[str, Emitted]]) -> list[tuple[str, Bundle]]:
    bundles = []
    for frame, parts in by_frame(part for _, part in keyed).items():
        shares: list[list[Emitted]] = [[] for _ in keys]
        for part in parts:
            if part.totals or part.pending or part.saving:
                shares[0].append(part._replace(sent=[], published=[], tables=(), blocks=()))
            if part.published or part.blocks:
                records: list[list[Published]] = [[] for _ in keys]
                for record in records_of([part]):
                    records[shard_of(record[2]) % len(keys)].append(record)
                for share, some in zip(shares, records, strict=True):
                    if some:
                        share.append(Emitted(frame, part.origin, [], some))
        for key, share in zip(keys, shares, strict=True):
            # A writer with nothing to write must still learn the frame's number.
            bundles.append((key, Bundle(frame, len(parts), share or [Emitted(frame, ("", 0), [], [])])))
    return bundles


@operator
def share_writing(
    step_id: str,
    emitted: KeyedStream[Emitted],
    parts_a_frame: int,
    keys: Sequence[str],
    writing: SharedWriting,
) -> KeyedStream[Emitted]:
    """All records of one key are written by one process, in order. Each gives a receipt for each frame."""
    keyed = op.flat_map_batch("key", emitted, partial(_split_by_key, keys))
    return op.stateful_batch("write", keyed, partial(_WriteLogic, writing, parts_a_frame))
