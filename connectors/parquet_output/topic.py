"""The Parquet files of one topic, as they are written."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from connectors.disk import sync_folder
from connectors.parquet_output.buffer import RecordBuffer
from connectors.parquet_output.parts import days_of, first_row, part_path, parts_of
from state.calendar import Calendar
from state.columns.records import Published, RecordBlock

_BUFFERED_BYTES = 8 * 2**20
_CELLS_AT_ONCE = 16_384
# Each snapshot ends a file. This many small ones in a row are made one.
_SMALL_BYTES, _MERGED_AT = 2**18, 16
# Readers of a folder pass over a name that starts with a dot.
_DRAFT = ".draft"
# Every time zone's midnight falls on one.
_QUARTER_HOUR_S = 900


def _open(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    """Times differ in their last bytes, and much else repeats, so each gets the encoding that suits it."""
    leaves = {field.name + ".list.element" * pa.types.is_list(field.type): field for field in schema}
    times = [name for name, field in leaves.items() if _is_time(field)]
    repeating = [name for name in leaves if name not in times and name != "id"]
    encodings = dict.fromkeys(times, "BYTE_STREAM_SPLIT")
    return pq.ParquetWriter(
        path,
        schema,
        compression="zstd",
        use_dictionary=repeating,
        column_encoding=encodings,
        # No reader passes over rows by the least and greatest in their lists.
        write_statistics=[field.name for field in schema if not pa.types.is_list(field.type)],
        write_batch_size=_CELLS_AT_ONCE,
    )


def _is_time(field: pa.Field) -> bool:
    is_number = field.type in (pa.float64(), pa.list_(pa.float64()))
    return is_number and field.name.endswith(("_at", "_times", "_lows", "_highs"))


class TopicParts:
    """`day` and `rows` say how far its finished files go."""

    def __init__(
        self, folder: Path, topic: str, schema: pa.Schema, calendar: Calendar, *, durable: bool
    ) -> None:
        self._folder, self._topic, self._schema = folder, topic, schema
        self._calendar, self._durable = calendar, durable
        self.day, self.rows = "", 0
        self._buffer, self._drafted = RecordBuffer(schema), 0
        self._draft: pq.ParquetWriter | None = None

    @property
    def _place(self) -> Path:
        return self._folder / self._topic / self.day

    def add(self, sources: Sequence[Sequence[Published] | RecordBlock]) -> None:
        self._buffer.add(sources)
        if self._buffer.size_bytes >= _BUFFERED_BYTES:
            self._write_buffer()

    def finish(self) -> None:
        self._write_buffer()
        self._finish_draft()

    def cut_back(self, day: str, rows: int) -> bool:
        """Go on after that row of that day, and delete what is later. False if the files stop short of it."""
        self.day, self.rows, end = day, rows, 0
        for place in days_of(self._folder, self._topic):
            if place.name > day:
                remove_day(place)
        for part in parts_of(self._place) if day else ():
            # A crash can leave both a merged file and its pieces.
            if not end <= first_row(part) < rows:
                part.unlink()
            elif (end := first_row(part) + pq.read_metadata(part).num_rows) > rows:
                self._replace(part, pq.read_table(part).slice(0, rows - first_row(part)))
        return end >= rows

    def _write_buffer(self) -> None:
        if (table := self._buffer.table()) is None:
            return
        # A window's scores are issued at its end, which for a day's last window is the next day.
        times = np.maximum.accumulate(table["issued_at"].to_numpy() - (self._topic == "scores")).clip(0)
        quarters, starts = np.unique(times // _QUARTER_HOUR_S, return_index=True)
        written = 0
        for quarter, start in zip(quarters.tolist(), starts.tolist(), strict=True):
            day = self._calendar.date_text(self._calendar.local(quarter * _QUARTER_HOUR_S)[0])
            if day > self.day:
                self._write(table.slice(written, start - written))
                self._finish_draft()
                self.day, self.rows, written = day, 0, start
        self._write(table.slice(written))

    def _write(self, table: pa.Table) -> None:
        if len(table):
            if self._draft is None:
                self._place.mkdir(parents=True, exist_ok=True)
                self._draft = _open(self._place / _DRAFT, self._schema)
            self._draft.write_table(table)
            self._drafted += len(table)

    def _finish_draft(self) -> None:
        if self._draft is None:
            return
        self._draft.close()
        self._rename_draft(part_path(self._place, self.rows))
        self._draft, self.rows, self._drafted = None, self.rows + self._drafted, 0
        last = parts_of(self._place)[-_MERGED_AT:]
        if len(last) == _MERGED_AT and all(part.stat().st_size < _SMALL_BYTES for part in last):
            self._replace(last[0], pa.concat_tables(map(pq.read_table, last), promote_options="default"))
            for part in last[1:]:
                part.unlink()

    def _replace(self, part: Path, table: pa.Table) -> None:
        with _open(part.with_name(_DRAFT), table.schema) as draft:
            draft.write_table(table)
        self._rename_draft(part)

    def _rename_draft(self, part: Path) -> None:
        draft = part.with_name(_DRAFT)
        if self._durable:
            with draft.open("rb") as file:
                os.fsync(file.fileno())
        draft.replace(part)
        for folder in part.parents[:3] if self._durable else ():
            sync_folder(folder)


def remove_day(day: Path) -> None:
    """Files of the user's stay."""
    for path in (*parts_of(day), day / _DRAFT):
        path.unlink(missing_ok=True)
    for folder in day, day.parent:
        with suppress(OSError):
            folder.rmdir()
