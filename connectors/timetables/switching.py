"""Puts changes of the timetable into a live feed that has none of its own."""

import json
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from connectors.disk import replace_file, writing_to
from connectors.progress import Progress
from connectors.source import Feed
from connectors.timetables.editions import after_switch
from connectors.timetables.source import Edition
from connectors.timetables.store import TimetableStore
from connectors.timetables.watch import TimetableWatch
from state.errors import RidecastError
from state.events import Row, TimetableChange

_LOG = "switches.json"
# A snapshot, or a backup of one, may be this many switches behind.
_REMEMBERED_SWITCHES = 8
_STEP_S = 0.001


def logged_switches(store: TimetableStore) -> list[TimetableChange]:
    path = store.folder / _LOG
    try:
        return [TimetableChange(float(at), tuple(editions)) for at, editions in json.loads(path.read_bytes())]
    except FileNotFoundError:
        return []
    except (ValueError, TypeError):
        raise RidecastError(f"{path} is damaged; restore it, or start a new state folder") from None


def forget_switches(store: TimetableStore) -> None:
    (store.folder / _LOG).unlink(missing_ok=True)


class SwitchingFeed:
    """Each switch is logged with its event time before it is sent, so a resumed run repeats it exactly."""

    def __init__(
        self,
        feed: Feed,
        watch: TimetableWatch,
        store: TimetableStore,
        editions: tuple[str, ...],
        progress: Progress,
    ) -> None:
        self.name, self.is_live = feed.name, feed.is_live
        self._feed, self._watch, self._store, self._progress = feed, watch, store, progress
        self._switches = logged_switches(store)
        if not self._switches:
            self._log(TimetableChange(0.0, editions))
        self._unsent = list(self._switches)
        self._due: Edition | None = None
        self._stack = ExitStack()
        self._stack.enter_context(watch.looking())

    def read(self, limit: int) -> Sequence[Row] | None:
        progress = self._progress
        if self._unsent:
            changes, self._unsent = self._unsent, []
            return [(change, "timetable", 0) for change in changes]
        if not progress.frames_written:
            # The first frame tells how far the clock has got.
            return []
        if self._due is None:
            clock = progress.totals.clock
            # With no event yet, a replay of any date may come, so no calendar can be judged.
            self._due = self._watch.due(progress.calendar.service_date(clock) if clock else "")
            progress.warnings = self._watch.warnings
        if self._due is None:
            return self._feed.read(limit)
        if progress.frames_read == progress.frames_written:
            self._switch(self._due)
            self._due = None
        return []

    def position(self) -> Any:
        return self._feed.position()

    def close(self) -> None:
        self._stack.close()
        self._feed.close()

    def _switch(self, edition: Edition) -> None:
        last = self._switches[-1]
        at = max(last.time, self._progress.totals.released_until) + _STEP_S
        self._store.add(edition)
        self._log(TimetableChange(at, after_switch(last.editions, edition.name, at - last.time)))
        self._unsent = self._switches[-1:]

    def _log(self, change: TimetableChange) -> None:
        self._switches = [*self._switches, change][-_REMEMBERED_SWITCHES:]
        with writing_to(self._store.folder):
            replace_file(self._store.folder / _LOG, json.dumps(self._switches).encode())
        self._store.forget_unused(time.time(), {name for each in self._switches for name in each.editions})
