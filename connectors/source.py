"""The Bytewax source that every kind of input shares.

It has one partition, as one step must see all events in order to align them in time.
"""

import math
import time
from collections.abc import Callable, Sequence
from copy import deepcopy
from datetime import UTC, datetime, timedelta
from typing import Any, Protocol

from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition

from connectors.checkpoint_clock import CheckpointClock
from connectors.progress import Progress
from state.errors import RidecastError
from state.events import Batch, Checkpoint, Row
from state.ordering.frames import Errand

# Bytewax holds a source back only between epochs. This keeps it from outrunning a slow worker.
_FRAMES_IN_FLIGHT = 6
_BUSY_WAIT = timedelta(milliseconds=2)
# Where other processes read, there are more steps to keep busy, and looking less often spares process 0.
_FRAMES_IN_A_CLUSTER = 12
_CLUSTER_WAIT = timedelta(milliseconds=30)
_ERRAND_WAIT = timedelta(milliseconds=15)
# A live feed is read this often when it has no backlog: each frame has a fixed cost.
_LIVE_WAIT = timedelta(milliseconds=100)

# Where each feed had got to, by the feed's name. A run on files keeps Kafka's entry, and the reverse.
Positions = dict[str, Any]


class Feed(Protocol):
    name: str
    is_live: bool

    def read(self, limit: int) -> Sequence[Row] | None:
        """Up to about `limit` rows, without waiting for more. None at the end."""

    def position(self) -> Any:
        """Plain data from which to go on after the rows read so far."""

    def close(self) -> None: ...


class FeedSource(FixedPartitionedSource[Batch | Errand, Positions]):
    """Delivery: with recovery, each row enters the state exactly once.

    `open_feed` is None in a process that does not read. With `checkpoint_s`, the length of an epoch,
    snapshots are taken in the background.
    """

    def __init__(
        self,
        open_feed: Callable[[Positions], Feed] | None,
        progress: Progress,
        *,
        recoverable: bool,
        batch_rows: int,
        checkpoint_s: float | None = None,
    ) -> None:
        self._open_feed, self._progress, self._checkpoint_s = open_feed, progress, checkpoint_s
        self._recoverable, self._batch_rows = recoverable, batch_rows

    def list_parts(self) -> list[str]:
        # The engine asks in every process, once all of them have connected.
        self._progress.is_running = True
        return ["all"] if self._open_feed else []

    def build_part(self, step_id: str, for_part: str, resume_state: Positions | None) -> "_Partition":
        assert self._open_feed
        checkpoints = CheckpointClock(self._checkpoint_s or math.inf, self._progress)
        return _Partition(
            self._open_feed,
            resume_state or {},
            self._progress,
            self._recoverable,
            self._batch_rows,
            checkpoints,
        )


class _Partition(StatefulSourcePartition[Batch | Errand, Positions]):
    def __init__(
        self,
        open_feed: Callable[[Positions], Feed],
        positions: Positions,
        progress: Progress,
        recoverable: bool,
        batch_rows: int,
        checkpoints: CheckpointClock,
    ) -> None:
        self._open_feed, self._positions, self._progress = open_feed, positions, progress
        self._recoverable, self._batch_rows = recoverable, batch_rows
        self._feed: Feed | None = None
        self._wait: timedelta | None = None
        self._ended = False
        self._checkpoints, self._errands = checkpoints, progress.errands
        self._most_frames = _FRAMES_IN_A_CLUSTER if self._errands else _FRAMES_IN_FLIGHT
        self._busy_wait = _CLUSTER_WAIT if self._errands else _BUSY_WAIT
        # Where the feed was at the checkpoint under way, and at the one in force.
        self._taken: Positions | None = None
        self._kept: Positions | None = None

    def next_batch(self) -> list[Batch | Errand]:
        batches = self._next_frames()
        if not self._errands:
            return [*batches]
        self._errands.is_held_back = False
        if self._wait == _LIVE_WAIT and self._errands.is_waiting:
            self._wait = _ERRAND_WAIT
        unsent, is_reserved = self._errands.take_unsent(), 0 not in self._errands.processes
        if is_reserved and not (unsent or batches) and self._wait in (_CLUSTER_WAIT, _ERRAND_WAIT):
            # A waiting engine wakes a thousand times a second, and this worker has no stage to run.
            time.sleep((self._wait - _BUSY_WAIT).total_seconds())
            self._wait = _BUSY_WAIT
        return [*unsent, *batches]

    def _next_frames(self) -> list[Batch]:
        progress, checkpoints = self._progress, self._checkpoints
        if self._ended:
            raise StopIteration
        # A run that can be resumed stops as it stands, so that resuming it changes nothing.
        if progress.stop.is_set() and self._recoverable:
            if not checkpoints.has_taken:
                raise StopIteration
            return self._emit([], "final")
        if mark := checkpoints.next_mark():
            return self._emit([], mark)
        if progress.frames_read - progress.frames_written >= self._most_frames or checkpoints.is_due:
            self._wait = self._busy_wait
            return []
        try:
            self._feed = feed = self._feed or self._open_feed(self._positions)
            rows = None if progress.stop.is_set() and not self._recoverable else feed.read(self._batch_rows)
        except RidecastError as fault:
            progress.fault = fault
            progress.stop.set()
            return [] if self._recoverable else self._emit(None, "final")
        has_backlog = not feed.is_live or rows is None or progress.has_backlog
        self._wait = None if has_backlog else _LIVE_WAIT
        if rows:
            checkpoints.note_rows()
        # Only a frame can bring word that a snapshot has been written.
        elif rows is not None and not checkpoints.is_taking:
            return []
        return self._emit(rows, "final" if rows is None else None, time.time() if feed.is_live else None)

    def _emit(
        self, rows: Sequence[Row] | None, mark: Checkpoint | None, wall_time: float | None = None
    ) -> list[Batch]:
        if mark == "take":
            self._taken = deepcopy(self._position())
        elif mark:
            self._kept, self._ended = (self._taken, False) if mark == "keep" else (None, True)
        return [Batch(self._progress.next_frame(), rows or [], rows is None, wall_time, mark)]

    def next_awake(self) -> datetime | None:
        return datetime.now(UTC) + self._wait if self._wait else None

    def snapshot(self) -> Positions:
        self._checkpoints.note_epoch_end()
        if self._errands:
            self._errands.is_held_back = True
        return self._position() if self._kept is None else self._kept

    def _position(self) -> Positions:
        return self._positions | ({self._feed.name: self._feed.position()} if self._feed else {})

    def close(self) -> None:
        if self._errands:
            self._errands.is_held_back = False
        if self._feed:
            self._feed.close()
