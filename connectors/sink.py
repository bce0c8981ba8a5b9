"""The Bytewax sink that every kind of output shares."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from bytewax.outputs import FixedPartitionedSink, StatefulSinkPartition

from connectors.progress import Progress
from connectors.source import Positions
from state.errors import RidecastError
from state.ordering.frames import Output
from state.outbox import Published


class Writer(Protocol):
    name: str

    def write(self, records: Sequence[Published]) -> None: ...

    def confirm(self) -> Any:
        """Return only when all that was written is safe, with plain data from which to go on."""

    def close(self) -> None: ...


class Both:
    """Writes to two. Only the first goes on from a position."""

    def __init__(self, first: Writer, second: Writer) -> None:
        self.name, self._first, self._second = first.name, first, second

    def write(self, records: Sequence[Published]) -> None:
        self._first.write(records)
        self._second.write(records)

    def confirm(self) -> Any:
        self._second.confirm()
        return self._first.confirm()

    def close(self) -> None:
        self._first.close()
        self._second.close()


class RecordSink(FixedPartitionedSink[Output, Positions]):
    """Delivery: no snapshot covers a record before its writer has confirmed it.

    `open_writer` is None in a process that does not write.
    """

    def __init__(self, open_writer: Callable[[Positions], Writer] | None, progress: Progress) -> None:
        self._open_writer, self._progress = open_writer, progress

    def list_parts(self) -> list[str]:
        return ["all"] if self._open_writer else []

    def build_part(self, step_id: str, for_part: str, resume_state: Positions | None) -> "_Partition":
        assert self._open_writer
        return _Partition(self._open_writer, resume_state or {}, self._progress)


class _Partition(StatefulSinkPartition[Output, Positions]):
    def __init__(self, open_writer: Callable[[Positions], Writer], positions: Positions, progress: Progress):
        self._positions, self._progress = positions, progress
        self._writer: Writer = self._guarded(lambda: open_writer(positions))
        # Where the writer was at the checkpoint under way, and at the one in force.
        self._taken: Positions | None = None
        self._kept: Positions | None = None

    def write_batch(self, values: list[Output]) -> None:
        for output in values:
            if output.written is None:
                self._guarded(self._writer.write, output.records)
            if output.saving and output.saving.fault:
                remedy = "mend that, and run the same command to go on"
                self._progress.fail(RidecastError(f"a snapshot failed: {output.saving.fault}; {remedy}"))
            if output.checkpoint == "take":
                self._taken = self._confirmed()
            elif output.checkpoint:
                self._kept = self._taken if output.checkpoint == "keep" else None
            self._progress.wrote(output)

    def snapshot(self) -> Positions:
        return self._confirmed() if self._kept is None else self._kept

    def _confirmed(self) -> Positions:
        return self._positions | {self._writer.name: self._guarded(self._writer.confirm)}

    def close(self) -> None:
        self._guarded(self._writer.close)

    def _guarded(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except RidecastError as fault:
            self._progress.fail(fault)
