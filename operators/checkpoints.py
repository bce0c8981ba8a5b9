"""Snapshots that do not stop the flow.

The source lets the dataflow drain, and sends a frame marked `take`. Each process forks on seeing it, and the
copy stores the shards that have changed. When all copies are done, a frame marked `keep` makes every step
give that snapshot to Bytewax from then on, the source its position and the sink its lengths as of `take`.
Before the first `keep`, and after `final`, each step is stored as it stands.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import Protocol

from operators.forking import ForkedWork
from state.events import Checkpoint
from state.ordering.frames import Saving

# Bytewax may still be writing the newest name, so the files of the two before it stay too.
_SNAPSHOTS_ON_DISK = 3


class Shelf(Protocol):
    """Keeps snapshots outside the recovery database."""

    def put(self, frozen: bytes, earlier: bytes | None) -> bytes: ...

    def sync(self) -> None: ...

    def discard(self, old: bytes, kept: Iterable[bytes]) -> None: ...


class Checkpointed:
    """One shard's part in checkpoints. Its owner sets `has_changed`."""

    def __init__(self, freeze: Callable[[], bytes], checkpointer: "Checkpointer") -> None:
        self.freeze, self._checkpointer = freeze, checkpointer
        self.has_changed = True
        # The newest comes last.
        self.kept: deque[bytes] = deque()
        self._taken = 0

    def on_frame(self, checkpoint: Checkpoint | None) -> Saving | None:
        """Call before the frame changes anything."""
        checkpointer = self._checkpointer
        if checkpoint == "take":
            self._taken += 1
            checkpointer.take(self._taken)
        elif checkpoint == "keep":
            checkpointer.keep(self)
        elif checkpoint == "final":
            self.kept.clear()
            checkpointer.cancel()
        return checkpointer.saving()

    def snapshot(self) -> bytes:
        return self.kept[-1] if self.kept else self.freeze()


class Checkpointer:
    """One for each process. With no shelf, as on a host with no state folder, Bytewax gets whole shards."""

    def __init__(self, shelf: Shelf | None = None) -> None:
        self._shelf, self._lock = shelf, threading.Lock()
        self._shards: list[Checkpointed] = []
        self._taken, self._is_cancelled = 0, False
        self._work: ForkedWork[dict[int, bytes]] | None = None

    def join(self, freeze: Callable[[], bytes]) -> Checkpointed:
        self._shards.append(shard := Checkpointed(freeze, self))
        return shard

    def take(self, number: int) -> None:
        """The first shard to see the frame forks for all, while no other has moved on."""
        with self._lock:
            if number > self._taken:
                changed = [shard for shard in self._shards if shard.has_changed]
                self._taken, self._work = number, ForkedWork(partial(self._store, changed, os.getpid()))
                for shard in changed:
                    shard.has_changed = False

    def saving(self) -> Saving | None:
        work = None if self._is_cancelled else self._work
        return Saving(work.fault) if work and (work.fault or not work.is_done) else None

    def keep(self, shard: Checkpointed) -> None:
        assert self._work and self._work.result is not None
        if stored := self._work.result.pop(id(shard), None):
            shard.kept.append(stored)
        if len(shard.kept) > (_SNAPSHOTS_ON_DISK if self._shelf else 1):
            old = shard.kept.popleft()
            if self._shelf:
                self._shelf.discard(old, shard.kept)

    def cancel(self) -> None:
        self._is_cancelled = True
        if self._work:
            self._work.cancel()

    def _store(self, shards: list[Checkpointed], run_pid: int) -> dict[int, bytes]:
        stored = {}
        for shard in shards:
            # The run was killed, and the next one may be using the folder.
            if run_pid not in (os.getpid(), os.getppid()):
                break
            frozen, earlier = shard.freeze(), shard.kept[-1] if shard.kept else None
            stored[id(shard)] = self._shelf.put(frozen, earlier) if self._shelf else frozen
        if self._shelf:
            self._shelf.sync()
        return stored
