"""Appends to the archive. Nothing is predicted from an entry before it is safe on the disk."""

import gzip
import json
import logging
import os
import time
from io import FileIO
from pathlib import Path

from connectors.archive.entries import START, Entry, day_files, read_entry
from connectors.archive.folder import FORMAT, NOTE, timetables_of, timezone_of
from connectors.disk import replace_file, sync_folder, writing_to
from connectors.folder_lock import lock_folder
from connectors.realtime.polls import Poll
from connectors.timetables.store import FOLDER
from state.calendar import DAY_S, Calendar
from state.errors import RidecastError

log = logging.getLogger("ridecast")


class ArchiveWriter:
    """Opens or creates the archive, holds it against other processes, and drops a half-written entry."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.timetables = folder, timetables_of(folder)
        self.last: Entry | None = None
        self.editions: tuple[str, ...] = ()
        self._calendar = Calendar()
        self._file: FileIO | None = None
        self._day = ""
        with writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
            ours = (FOLDER, "lost+found", ".")
            if not (folder / NOTE).exists() and any(not p.name.startswith(ours) for p in folder.iterdir()):
                raise RidecastError(f"{folder} holds other files and is no archive; choose another --archive")
            if (lock := lock_folder(folder)) is None:
                raise RidecastError(f"{folder}: another `ridecast live` is writing here; stop that one first")
            self._lock = lock
            for path in reversed(day_files(folder)):
                if self._mend(path):
                    break
        # How far readers may go.
        self.safe_until = self.last.place if self.last else START

    def start(self, calendar: Calendar) -> None:
        self._calendar, zone = calendar, calendar.zone.key
        if self.last and (before := timezone_of(self.folder)) != zone:
            raise RidecastError(
                f"{self.folder} is in the time zone {before}, not {zone}; choose another --archive"
            )
        with writing_to(self.folder):
            replace_file(self.folder / NOTE, json.dumps({"format": FORMAT, "timezone": zone}).encode())

    def append(self, poll: Poll, editions: tuple[str, ...]) -> None:
        day, wall = max(self._calendar.date_text(self._calendar.local(poll.time)[0]), self._day), time.time()
        entries = []
        if editions != self.editions or (editions and day != self._day):
            self.timetables.mark_used({*editions}, poll.time)
            entries.append(Entry(poll.time, "timetable", 0, wall, "\n".join(editions).encode()))
        if poll.snapshot:
            entries.append(
                Entry(poll.time, "snapshot", poll.number, wall, gzip.compress(poll.body, 6, mtime=0))
            )
        else:
            entries.append(Entry(poll.time, "clock", 0, wall))
        path = self.folder / f"{day}.tar"
        with writing_to(path):
            if self._file is None or day != self._day:
                self._close_day()
                self._file, self._day = FileIO(path, "a"), day
                sync_folder(self.folder)
            unwritten = memoryview(b"".join(entry.packed() for entry in entries))
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
            os.fsync(self._file.fileno())
        self.last, self.editions = entries[-1], editions
        self.safe_until = self.last.place

    def expire(self, keep_days: int, needed_from: float) -> None:
        """Keeps today, that many days before it, and whatever a restart would have to read again."""
        if not self.last:
            return
        calendar = self._calendar
        first = min(calendar.local(self.last.time)[0] - keep_days, calendar.local(needed_from)[0])
        with writing_to(self.folder):
            for path in day_files(self.folder):
                if path.stem < calendar.date_text(first):
                    path.unlink()
        # Days are local, and a timetable is marked as used on each.
        self.timetables.forget_unused((first - 1) * DAY_S, self.editions)

    def close(self) -> None:
        self._close_day()
        os.close(self._lock)

    def _close_day(self) -> None:
        if self._file:
            self._file.close()

    def _mend(self, path: Path) -> bool:
        """Whether the day has any entry."""
        with path.open("r+b") as file:
            while entry := read_entry(file, with_snapshot=False):
                if entry.kind != "damage":
                    self.last = entry
                if entry.kind == "timetable":
                    self.editions = entry.editions
            if file.tell() < path.stat().st_size:
                log.warning(f"{path}: dropped a poll that was only partly written")
                file.truncate()
            os.fsync(file.fileno())
        if self.last:
            self._day = path.stem
        else:
            path.unlink()
        return self.last is not None
