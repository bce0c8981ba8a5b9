"""Records in one folder for each local day, for a run that never ends."""

import os
import re
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

from connectors.days.folders import COMPACTED, MARK, day_folders, expire_day, is_by_day, remove_day
from connectors.disk import writing_to
from connectors.file_writer import FileWriter, Marks, topic_file
from connectors.folder_lock import lock_folder
from connectors.own_files import filled_topic_files
from connectors.source import Positions
from state.calendar import Calendar
from state.errors import RidecastError
from state.outbox import Published
from state.records import TOPICS

_ISSUED_AT = re.compile(rb'"issued_at":([^,]+),')
# The day of rows that were rejected before the clock had started.
_UNDATED = "1971"


def refuse_other_records(folder: Path) -> None:
    if (
        folder.is_dir()
        and not is_by_day(folder)
        and (found := filled_topic_files(folder) + day_folders(folder))
    ):
        raise RidecastError(
            f"{folder} holds {found[0].name}, from a run that is not kept by day; choose another --out"
        )


class DailyWriter:
    """Delivery: exactly once, as with `FileWriter`. DIR/NAME.jsonl is a link to today's file.

    A run with no stored state replaces the days that it reaches, and leaves the others.
    """

    name = "days"

    def __init__(
        self, folder: Path, positions: Positions, calendar: Calendar, keep_days: int, *, durable: bool
    ) -> None:
        self._folder, self._calendar, self._keep_days, self._durable = folder, calendar, keep_days, durable
        self._day, marks = positions.get(self.name, ("", {}))
        self._writer: FileWriter | None = None
        self._linked: set[str] = set()
        # The day of each recent snapshot. The newest may not be on the disk yet.
        self._snapshots = deque([self._day], maxlen=3)
        self._expired_before = ""
        refuse_other_records(folder)
        with writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
            if (lock := lock_folder(folder)) is None:
                raise RidecastError(f"{folder}: another run is writing here; choose another --out")
            self._lock = lock
            (folder / MARK).touch()
            if self._day:
                self._open(self._day, marks)
                for day in day_folders(folder):
                    if day.name > self._day:
                        remove_day(day)
                self._expire()

    def write(self, records: Sequence[Published]) -> None:
        start = 0
        # Records are in order of issue, but for scores, so most frames need no look at each one.
        if records and (records[-1][1] == "scores" or self._day_of(records[-1]) > self._day):
            for number, record in enumerate(records):
                if (day := self._day_of(record)) > self._day:
                    self._write(records[start:number])
                    start = number
                    self._open(day, {})
        self._write(records[start:])

    def confirm(self) -> tuple[str, Marks]:
        marks = self._writer.confirm() if self._writer else {}
        self._snapshots.append(self._day)
        with writing_to(self._folder):
            if self._durable:
                os.fsync(self._lock)
            self._expire()
        return self._day, marks

    def close(self) -> None:
        if self._writer:
            self._writer.close()
        os.close(self._lock)

    def _day_of(self, record: Published) -> str:
        found = _ISSUED_AT.search(record[3])
        # A window's scores are issued at its end, which for a day's last window is the next day.
        at = float(found[1]) - (record[1] == "scores") if found else 0.0
        return self._calendar.date_text(self._calendar.local(max(at, 0.0))[0])

    def _write(self, records: Sequence[Published]) -> None:
        if records:
            assert self._writer
            self._writer.write(records)
            for topic in {record[1] for record in records} - self._linked:
                self._link(topic)

    def _open(self, day: str, marks: Marks) -> None:
        if self._writer:
            self._writer.confirm()
            self._writer.close()
        self._day, self._linked = day, set()
        with writing_to(self._folder):
            (self._folder / day / COMPACTED).unlink(missing_ok=True)
            self._writer = FileWriter(self._folder / day, {FileWriter.name: marks}, durable=self._durable)
            for topic in TOPICS:
                if topic_file(self._folder / day, topic).exists():
                    self._link(topic)
                elif (link := topic_file(self._folder, topic)).is_symlink():
                    link.unlink()

    def _link(self, topic: str) -> None:
        self._linked.add(topic)
        draft = self._folder / ".link"
        # The links are a convenience, and not every file system has them.
        with suppress(OSError):
            draft.unlink(missing_ok=True)
            draft.symlink_to(topic_file(Path(self._day), topic))
            draft.replace(topic_file(self._folder, topic))

    def _expire(self) -> None:
        if self._day < _UNDATED:
            return
        first = (date.fromisoformat(self._day) - timedelta(self._keep_days)).isoformat()
        if self._durable:
            first = min(first, self._snapshots[0])
        if first > self._expired_before:
            self._expired_before, days = first, day_folders(self._folder)
            old = [day for day in days if day.name < first]
            # The undated day lasts as long as the first real one.
            for day in old if any(day.name > _UNDATED for day in old) else ():
                expire_day(day)
