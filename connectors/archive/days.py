"""The archive as the input of a backtest."""

import hashlib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from connectors.archive.entries import read_entry
from connectors.archive.folder import archive_of, days_of
from connectors.archive.rows import DayRows
from connectors.reading import Input, Reading
from state.errors import RidecastError
from state.events import KINDS, Position, Row, StopVisit, TripUpdate


def open_archive(path: Path, reading: Reading) -> list[Input]:
    """Its days, or none if the path is no archive."""
    if not archive_of(path):
        return []
    if not (days := days_of(path)):
        raise RidecastError(f"{path}: the archive holds no polls yet.")
    return [ArchivedDay(day, reading) for day in days]


class ArchivedDay:
    """As far as it went when it was opened, since `ridecast live` may still be adding to it."""

    kinds = frozenset(KINDS[kind] for kind in (Position, StopVisit, TripUpdate))

    def __init__(self, path: Path, reading: Reading) -> None:
        self.name, self.rows_read, self.progress = str(path), 0, 0.0
        self._path, self._reading, self._size = path, reading, path.stat().st_size

    @cached_property
    def fingerprint(self) -> str:
        with self._path.open("rb") as file:
            return hashlib.sha256(repr((read_entry(file), self._size)).encode()).hexdigest()

    def rows(self) -> Iterator[Row]:
        try:
            day = DayRows(self._path, self._reading)
            with self._path.open("rb") as file:
                while (entry := read_entry(file)) and file.tell() <= self._size:
                    yield from day.rows(entry)
                    self.rows_read, self.progress = day.entities, file.tell() / self._size
        except OSError as error:
            raise RidecastError(f"{self._path}: cannot be read: {error.strerror}.") from None
