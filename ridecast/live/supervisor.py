"""Judges how a live service is doing, and leaves that in its output folder."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from connectors.disk import writing_to
from connectors.progress import Progress
from connectors.realtime.polls import Polls
from connectors.tables.screens import duration_text
from connectors.timetables.watch import TimetableWatch
from ridecast.live.note import LiveNote, write_live_note
from ridecast.running.monitor import health

_STEP_S = 0.1
_REWRITE_S = 5.0
# After a signal, a backlog gets this long. The next start reads the rest from the archive.
_DRAIN_S = 10.0
_BEHIND_S = 10.0


@contextmanager
def supervising(
    folder: Path, polls: Polls, watch: TimetableWatch | None, progress: Progress, stop: threading.Event
) -> Iterator[None]:
    finished = threading.Event()
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        write_live_note(folder, _judge(polls, watch, progress, is_behind=False))

    def supervise() -> None:
        last: LiveNote | None = None
        drain_until, caught_up_at = math.inf, time.monotonic()
        while not finished.wait(_STEP_S):
            now = time.monotonic()
            if stop.is_set() and now > (drain_until := min(drain_until, now + _DRAIN_S)):
                progress.stop.set()
            if not progress.has_backlog:
                caught_up_at = now
            note = _judge(polls, watch, progress, is_behind=now - caught_up_at > _BEHIND_S)
            if (
                last is None
                or note[2:] != last[2:]
                or note.clock != last.clock
                or note.wall_time > last.wall_time + _REWRITE_S
            ):
                last = _write(folder, note)
        _write(folder, _judge(polls, watch, progress, is_behind=False)._replace(has_ended=True))

    thread = threading.Thread(target=supervise, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


def _judge(polls: Polls, watch: TimetableWatch | None, progress: Progress, *, is_behind: bool) -> LiveNote:
    clock, lag_s = progress.totals.clock, polls.time - progress.totals.clock
    troubles = "; ".join(filter(None, map(polls.trouble, polls.sources)))
    progress.set_problem("source failing", troubles and f"the source is failing: {troubles}")
    is_behind = is_behind and clock > 0 and lag_s > polls.stale_s
    progress.set_problem(
        "catching up", f"predictions are {duration_text(lag_s)} behind the polls" * is_behind
    )
    progress.warnings = watch.warnings if watch else []
    problems = dict(progress.problems)
    if not (progress.frames_written and any(source.successes for source in polls.sources)):
        problems["starting"] = "it is starting, and has yet to predict from a poll"
    elif (status := health(progress, time.monotonic())) != "ok":
        problems.setdefault(status, f"the dataflow is not moving: {status}")
    return LiveNote(clock, time.time(), problems, progress.warnings, polls.is_blind)


def _write(folder: Path, note: LiveNote) -> LiveNote | None:
    # On a full disk the archive or the records fail too, and say so.
    with suppress(OSError):
        write_live_note(folder, note)
        return note
    return None
