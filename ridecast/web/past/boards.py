"""The board for the moment that a request names, so that each browser can have a time of its own."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ridecast.web.board import Board
from ridecast.web.fleet import HISTORY_S
from ridecast.web.past.playhead import Playhead
from ridecast.web.past.timeline import Timeline, read_timeline
from state.errors import RidecastError

# Each holds a whole city's predictions.
_MOST_PLAYHEADS = 2
_TIMELINE_LASTS_S = 20.0


class Boards:
    def __init__(self, present: Board, folder: Path | None) -> None:
        self.present, self.folder, self._lock = present, folder, threading.Lock()
        # The most recently used is last.
        self._playheads: list[Playhead] = []
        self._timeline: tuple[float, Timeline | None] = 0.0, None

    @contextmanager
    def at(self, moment: float | None) -> Iterator[Board]:
        """It stays at that moment until the block ends. None is the present."""
        if moment is None:
            yield self.present
            return
        if self.folder is None:
            raise RidecastError("`at` needs an output folder, and this server reads Kafka")
        with self._lock:
            behind = [head for head in self._playheads if 0 <= moment - head.moment <= HISTORY_S]
            if playhead := max(behind, key=lambda head: head.moment, default=None):
                self._playheads.remove(playhead)
            else:
                del self._playheads[: 1 - _MOST_PLAYHEADS]
                playhead = Playhead(Board(self.present.context, is_replay=True), self.folder)
            playhead.move_to(moment)
            self._playheads.append(playhead)
            yield playhead.board

    def timeline(self) -> Timeline | None:
        read_at, timeline = self._timeline
        if self.folder and (timeline is None or time.monotonic() - read_at > _TIMELINE_LASTS_S):
            self._timeline = _, timeline = time.monotonic(), read_timeline(self.folder)
        return timeline
