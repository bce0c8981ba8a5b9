"""When the source asks for a snapshot. `operators/checkpoints.py` says how one is taken."""

import time

from connectors.progress import Progress
from state.events import Checkpoint

_STALLED_S = 900


class CheckpointClock:
    """A snapshot starts half-way through an epoch, so that it is ready when Bytewax stores the epoch."""

    def __init__(self, epoch_s: float, progress: Progress) -> None:
        self._epoch_s, self._progress = epoch_s, progress
        self._due_at: float | None = time.monotonic() + epoch_s / 2
        self._has_news = False
        # Of the snapshot under way: its frame, and when that was sent.
        self._taking: tuple[int, float] | None = None
        self.has_taken = False

    def note_rows(self) -> None:
        self._has_news = True

    def note_epoch_end(self) -> None:
        if self._due_at is None and self._taking is None:
            self._due_at = time.monotonic() + self._epoch_s / 2

    @property
    def is_taking(self) -> bool:
        return self._taking is not None

    @property
    def is_due(self) -> bool:
        """Then nothing is read until `next_mark` has given `take`."""
        return self._has_news and self._due_at is not None and time.monotonic() >= self._due_at

    def next_mark(self) -> Checkpoint | None:
        """What the next frame must be, if it is not rows."""
        progress = self._progress
        if self._taking:
            frame, since = self._taking
            is_done = progress.frames_written > frame and not progress.is_saving
            is_stalled = not is_done and time.monotonic() > since + _STALLED_S
            progress.set_problem("snapshot stalled", "a snapshot has taken over 15 minutes" * is_stalled)
            if is_done:
                self._taking = None
                return "keep"
        elif self.is_due and progress.frames_read == progress.frames_written:
            self._taking, self._due_at = (progress.frames_read, time.monotonic()), None
            self._has_news, self.has_taken = False, True
            return "take"
        return None
