"""The archive as the feed of a live run, read as it is written."""

import logging
import threading
from collections import deque
from pathlib import Path
from typing import IO

from connectors.archive.entries import START, Entry, Place, day_files, read_entry
from connectors.archive.rows import DayRows
from connectors.archive.writer import ArchiveWriter
from connectors.progress import Progress
from connectors.reading import Reading
from connectors.source import Positions
from state.calendar import HOUR_S
from state.errors import RidecastError
from state.events import Row

log = logging.getLogger("ridecast")


class ArchiveFeed:
    """Delivery: each poll enters the state exactly once. It stops when `ended` is set and all is read."""

    name = "archive"
    is_live = True

    def __init__(
        self,
        archive: ArchiveWriter,
        reading: Reading,
        progress: Progress,
        ended: threading.Event,
        positions: Positions,
    ) -> None:
        self._archive, self._reading, self._progress, self._ended = archive, reading, progress, ended
        self._day, self._place = positions.get(self.name, ("", START))
        self._resumed_at: Place = self._place
        # The newest snapshots may not be on the disk yet.
        self._snapshots = deque([self._place[0]], maxlen=3)
        self._file: IO[bytes] | None = None
        self._rows: DayRows | None = None
        if self._place > archive.safe_until:
            log.warning(
                f"{archive.folder} lacks polls that the state has learned, so its backtest will differ"
            )

    @property
    def needed_from(self) -> float:
        """The earliest time from which a restart could have to read."""
        return float(self._snapshots[0]) - 2 * HOUR_S

    def read(self, limit: int) -> list[Row] | None:
        has_ended = self._ended.is_set()
        rows: list[Row] = []
        try:
            while len(rows) < limit and self._place < self._archive.safe_until and (entry := self._next()):
                assert self._rows
                if entry.place <= self._resumed_at:
                    self._rows.pass_over(entry, self._resumed_at[0])
                    continue
                entities = self._rows.entities
                rows += self._rows.rows(entry)
                self._progress.rows_read += self._rows.entities - entities
                # Damage has the time of the entry after it, which is then read in the same batch.
                if entry.kind == "damage":
                    limit = len(rows) + 1
                else:
                    self._place = entry.place
        except OSError as error:
            raise RidecastError(
                f"{error.filename or self._archive.folder}: cannot read: {error.strerror}"
            ) from None
        self._progress.has_backlog = self._place < self._archive.safe_until
        if has_ended and not rows:
            self._progress.stop.set()
        return rows

    def position(self) -> tuple[str, Place]:
        self._snapshots.append(self._place[0])
        return self._day, self._place

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _next(self) -> Entry | None:
        while not (self._file and (entry := read_entry(self._file))):
            days = day_files(self._archive.folder)
            later = [
                day for day in days if day.name > self._day or (day.name == self._day and not self._file)
            ]
            if not later:
                return None
            self._open(later[0])
        return entry

    def _open(self, day: Path) -> None:
        self.close()
        self._file, self._day = day.open("rb"), day.name
        self._rows = DayRows(day, self._reading)
