"""The Bytewax source that every kind of input shares.

It has one partition, as one step must see all events in order to align them in time.
"""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any, Protocol

from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition

from connectors.progress import Progress
from state.errors import RidecastError
from state.events import Batch, Row

# Bytewax holds a source back only between epochs. This keeps it from outrunning a slow worker.
_FRAMES_IN_FLIGHT = 6
_BUSY_WAIT = timedelta(milliseconds=2)
# A live feed is read this often when it has no backlog: each frame has a fixed cost.
_LIVE_WAIT = timedelta(milliseconds=100)

# Where each feed had got to, by the feed's name. A run on files keeps Kafka's entry, and the reverse.
Positions = dict[str, Any]


class Feed(Protocol):
    name: str
    is_live: bool

    def read(self, limit: int) -> list[Row] | None:
        """Up to about `limit` rows, without waiting for more. None at the end."""

    def position(self) -> Any:
        """Plain data from which to go on after the rows read so far."""

    def close(self) -> None: ...


class FeedSource(FixedPartitionedSource[Batch, Positions]):
    """Delivery: with recovery, each row enters the state exactly once.

    `open_feed` is None in a process that does not read.
    """

    def __init__(
        self,
        open_feed: Callable[[Positions], Feed] | None,
        progress: Progress,
        *,
        recoverable: bool,
        batch_rows: int,
    ) -> None:
        self._open_feed, self._progress = open_feed, progress
        self._recoverable, self._batch_rows = recoverable, batch_rows

    def list_parts(self) -> list[str]:
        # The engine asks in every process, once all of them have connected.
        self._progress.is_running = True
        return ["all"] if self._open_feed else []

    def build_part(self, step_id: str, for_part: str, resume_state: Positions | None) -> "_Partition":
        assert self._open_feed
        return _Partition(
            self._open_feed, resume_state or {}, self._progress, self._recoverable, self._batch_rows
        )


class _Partition(StatefulSourcePartition[Batch, Positions]):
    def __init__(
        self,
        open_feed: Callable[[Positions], Feed],
        positions: Positions,
        progress: Progress,
        recoverable: bool,
        batch_rows: int,
    ) -> None:
        self._open_feed, self._positions, self._progress = open_feed, positions, progress
        self._recoverable, self._batch_rows = recoverable, batch_rows
        self._feed: Feed | None = None
        self._wait: timedelta | None = None
        self._ended = False

    def next_batch(self) -> list[Batch]:
        progress = self._progress
        # A run that can be resumed stops as it stands, so that resuming it changes nothing.
        if self._ended or (progress.stop.is_set() and self._recoverable):
            raise StopIteration
        if progress.frames_read - progress.frames_written >= _FRAMES_IN_FLIGHT:
            self._wait = _BUSY_WAIT
            return []
        try:
            self._feed = feed = self._feed or self._open_feed(self._positions)
            rows = None if progress.stop.is_set() else feed.read(self._batch_rows)
        except RidecastError as fault:
            progress.fault = fault
            progress.stop.set()
            return [] if self._recoverable else self._emit(None, None)
        has_backlog = not feed.is_live or rows is None or progress.has_backlog
        self._wait = None if has_backlog else _LIVE_WAIT
        return [] if rows == [] else self._emit(rows, time.time() if feed.is_live else None)

    def _emit(self, rows: list[Row] | None, wall_time: float | None) -> list[Batch]:
        self._ended = rows is None
        return [Batch(self._progress.next_frame(), rows or [], self._ended, wall_time)]

    def next_awake(self) -> datetime | None:
        return datetime.now(UTC) + self._wait if self._wait else None

    def snapshot(self) -> Positions:
        return self._positions | ({self._feed.name: self._feed.position()} if self._feed else {})

    def close(self) -> None:
        if self._feed:
            self._feed.close()
