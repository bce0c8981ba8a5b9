"""Reading a folder of Parquet records back as lines of JSON, also while a run writes it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from connectors.file_records import Line
from connectors.parquet_output.columns import to_lines
from connectors.parquet_output.parts import MARK, days_of, first_row, parts_of, topic_parts
from state.errors import RidecastError

_ROWS_A_TURN = 2_000


@contextmanager
def _opened(part: Path) -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(part) as file:
            yield file
    except FileNotFoundError:
        raise
    except (pa.ArrowException, OSError):
        raise RidecastError(f"{part}: is damaged; restore or delete it") from None


def _lines(topic: str, part: Path, row: int, rows: pa.Table | pa.RecordBatch) -> list[Line]:
    return [(topic, f"{part} row {number}", line) for number, line in enumerate(to_lines(rows), row)]


class ParquetFollower:
    """It keeps its place by day and row, so files may be merged under it."""

    def __init__(self, folder: Path, topic: str, recent: int | None) -> None:
        self._folder, self._topic = folder, topic
        self._run, self._day, self._row = (folder / MARK).read_text(), "", 0
        for part in reversed(topic_parts(folder, topic)) if recent is not None else ():
            with _opened(part) as file:
                rows = file.metadata.num_rows
            assert recent is not None
            self._day, self._row = part.parent.name, first_row(part) + max(rows - recent, 0)
            if (recent := recent - rows) <= 0:
                break
        self._turns: Iterator[list[Line]] = iter(())

    def more(self) -> list[Line]:
        while True:
            try:
                if not (lines := next(self._turns, None)):
                    self._turns = self._read_on()
                    lines = next(self._turns, [])
                return lines
            except FileNotFoundError:
                # It was merged, or a resumed run cut it off.
                self._turns = iter(())
                if not (self._folder / MARK).exists():
                    return []

    def _read_on(self) -> Iterator[list[Line]]:
        if (run := (self._folder / MARK).read_text()) != self._run:
            self._run, self._day, self._row = run, "", 0
        for day in days_of(self._folder, self._topic):
            if day.name > self._day:
                self._day, self._row = day.name, 0
            parts = parts_of(day) if day.name == self._day else []
            begun = sum(first_row(part) <= self._row for part in parts)
            for part in parts[max(begun - 1, 0) :]:
                yield from self._rest_of(part)

    def _rest_of(self, part: Path) -> Iterator[list[Line]]:
        with _opened(part) as file:
            row = first_row(part)
            if row + file.metadata.num_rows > self._row:
                for batch in file.iter_batches(_ROWS_A_TURN, use_threads=False):
                    skipped, row = max(self._row - row, 0), row + len(batch)
                    if skipped < len(batch):
                        self._row = row
                        yield _lines(self._topic, part, row - len(batch) + skipped, batch.slice(skipped))


def _row_groups(parts: list[Path]) -> Iterator[tuple[Path, int, float, float]]:
    """Each with its earliest and latest time of issue."""
    for part in parts:
        with _opened(part) as file:
            metadata, column = file.metadata, file.schema.names.index("issued_at")
        for number in range(metadata.num_row_groups):
            times = metadata.row_group(number).column(column).statistics
            yield part, number, times.min, times.max


def parquet_lines_between(
    folder: Path, topic: str, days: tuple[str, str], after: float, until: float, most_rows: float
) -> Iterator[Line]:
    """The last `most_rows` of those issued in (after, until], which lies within those days."""
    parts = [part for part in topic_parts(folder, topic) if days[0] <= part.parent.name <= days[1]]
    found: list[tuple[Path, pa.Table]] = []
    for part, number, earliest, latest in reversed(list(_row_groups(parts))):
        if latest > after and earliest <= until and most_rows > 0:
            with _opened(part) as file:
                rows = file.read_row_group(number, use_threads=False)
            rows = rows.filter((pc.field("issued_at") > after) & (pc.field("issued_at") <= until))
            found.append((part, rows.slice(int(max(len(rows) - most_rows, 0)))))
            most_rows -= len(rows)
    for part, rows in reversed(found):
        yield from ((topic, str(part), line) for line in to_lines(rows))


def parquet_times(folder: Path, topic: str, samples: int) -> list[float]:
    """Times of issue at even steps through a topic's rows, with each file's first and last."""
    parts, times = topic_parts(folder, topic), []
    step = sum(pq.read_metadata(part).num_rows for part in parts) // samples + 1
    for part in parts:
        with _opened(part) as file:
            issued = file.read(["issued_at"])["issued_at"].to_numpy()
        times += [*issued[::step].tolist(), float(issued[-1])]
    return times
