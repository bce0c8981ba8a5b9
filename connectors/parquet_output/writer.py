"""Records as Parquet files, by topic and day."""

import os
import secrets
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import pyarrow as pa

from connectors.disk import replace_file, writing_to
from connectors.folder_lock import lock_folder
from connectors.parquet_output.columns import Schema, arrow_schema
from connectors.parquet_output.parts import MARK, days_of, topic_parts
from connectors.parquet_output.topic import TopicParts, remove_day
from connectors.source import Positions
from state.calendar import Calendar
from state.columns.records import as_records
from state.errors import RidecastError
from state.outbox import Published


class ParquetWriter:
    """Delivery: exactly once. On resuming, each topic is cut back to its rows at the snapshot.

    A run with no stored state replaces an earlier run's records. One with state goes on in its own folder,
    which it knows by the name in `MARK`, or starts in an empty one.
    """

    name = "parquet"

    def __init__(
        self,
        folder: Path,
        positions: Positions,
        schemas: Mapping[str, Schema],
        calendar: Calendar,
        keep_days: int | None,
        *,
        durable: bool,
    ) -> None:
        self._folder, self._keep_days = folder, keep_days
        self._topics = {
            topic: TopicParts(folder, topic, arrow_schema(schema), calendar, durable=durable)
            for topic, schema in schemas.items()
        }
        with writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
            if (lock := lock_folder(folder)) is None:
                raise RidecastError(f"{folder}: another run is writing here; choose another --out")
            self._lock = lock
            self._run, marks = self._claim(positions.get(self.name))
            for topic, parts in self._topics.items():
                self._cut_back(topic, parts, *marks.get(topic, ("", 0)))

    def write(self, records: Sequence[Published]) -> None:
        with writing_to(self._folder):
            for topic, sources in as_records(records).sources.items():
                self._topics[topic].add(sources)

    def confirm(self) -> dict[str, Any]:
        with writing_to(self._folder):
            for parts in self._topics.values():
                parts.finish()
            self._expire()
        marks = {topic: (parts.day, parts.rows) for topic, parts in self._topics.items() if parts.day}
        return {"run": self._run, "marks": marks}

    def close(self) -> None:
        self.confirm()
        os.close(self._lock)

    def _claim(self, position: dict[str, Any] | None) -> tuple[str, dict[str, tuple[str, int]]]:
        mark = self._folder / MARK
        found = mark.read_text() if mark.exists() else ""
        is_empty = not any(topic_parts(self._folder, topic) for topic in self._topics)
        if position and found == position["run"] and not is_empty:
            return found, position["marks"]
        # The same again after a crash that came before the first snapshot in this folder.
        run = (
            f"{position['run'][:16]} from {sorted(position['marks'].items())}"
            if position
            else secrets.token_hex(8)
        )
        if position and not is_empty and found != run:
            raise RidecastError(
                f"{self._folder} is not as this state folder left it; give the last --out, or an empty folder"
            )
        replace_file(mark, run.encode())
        return run, {}

    def _cut_back(self, topic: str, parts: TopicParts, day: str, rows: int) -> None:
        try:
            is_whole = parts.cut_back(day, rows) or bool(self._keep_days)
        except pa.ArrowInvalid:
            is_whole = False
        if not is_whole:
            raise RidecastError(
                f"{self._folder / topic / day} lacks records that this state folder wrote; "
                "restore them, or give an empty --out"
            )

    def _expire(self) -> None:
        if self._keep_days and (today := max(parts.day for parts in self._topics.values())):
            first = (date.fromisoformat(today) - timedelta(self._keep_days)).isoformat()
            for topic in self._topics.keys() - {"scores"}:
                for day in days_of(self._folder, topic):
                    if day.name < first:
                        remove_day(day)
