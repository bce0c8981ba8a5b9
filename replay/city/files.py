"""A run written to a folder, one day at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path
from typing import BinaryIO

import pyarrow.parquet as pq
from tqdm import tqdm

from replay.city.city import (
    PICKUPS,
    POSITIONS,
    STOP_VISITS,
    TAPS,
    TRUE_METRO_LOADS,
    TRUE_RIDES,
    TRUE_VISITS,
    City,
    Table,
)
from replay.city.gtfs import write_gtfs
from replay.city.json_lines import write_json_lines
from replay.city.metro import gate_table, true_loads
from replay.city.parameters import CityParameters
from replay.city.tables import plain_schema
from replay.metro.simulator import MetroSimulator
from state.errors import RidecastError

KNOWN_EVENTS = "truth/events.csv"
_TABLES = (TAPS, STOP_VISITS, POSITIONS, PICKUPS, TRUE_RIDES, TRUE_VISITS, TRUE_METRO_LOADS, KNOWN_EVENTS)
_ROW_GROUP = 250_000


def write_city(parameters: CityParameters, folder: Path) -> dict[str, int]:
    """Write every file, replacing those of an earlier run, and return the rows in each."""
    with _writing(folder):
        city = City(parameters)
        events = city.known_events()
        events.to_csv(folder / KNOWN_EVENTS, index=False, lineterminator="\n")
        write_gtfs(folder / "gtfs", city.network)
        return {**_write_tables(city.tables(), folder, parameters.days), KNOWN_EVENTS: len(events)}


def write_metro(metro: MetroSimulator, dates: list[date], timezone: str, folder: Path) -> dict[str, int]:
    """A metro alone, such as one whose riders come from real counts."""

    def tables() -> Iterator[Table]:
        for day, (taps, journeys) in zip(dates, metro.days(dates), strict=True):
            yield Table(TAPS, gate_table(taps, timezone))
            yield Table(TRUE_METRO_LOADS, true_loads(journeys, day, timezone))

    with _writing(folder):
        return _write_tables(tables(), folder, len(dates))


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        _clear(folder)
        yield
    except OSError as error:
        raise RidecastError(f"Cannot write {error.filename or folder}: {error.strerror or error}.") from error


def _clear(folder: Path) -> None:
    """Remove an earlier run's tables, so that no stale one is left. Real feeds have the same names."""
    if not (folder / "truth").is_dir():
        for name in (*_TABLES, "gtfs"):
            if (folder / name).exists():
                raise RidecastError(
                    f"{folder / name} was not written by the simulator. Choose another --out."
                )
    (folder / "truth").mkdir(parents=True, exist_ok=True)
    for name in _TABLES:
        (folder / name).unlink(missing_ok=True)


def _write_tables(tables: Iterable[Table], folder: Path, days: int) -> Counter[str]:
    counts: Counter[str] = Counter()
    feeds: dict[str, BinaryIO] = {}
    truths: dict[str, pq.ParquetWriter] = {}
    with ExitStack() as files, tqdm(total=days, unit="day", disable=None, leave=False) as progress:
        for name, rows in tables:
            if name.endswith(".jsonl"):
                if name not in feeds:
                    feeds[name] = files.enter_context((folder / name).open("wb"))
                write_json_lines(feeds[name], rows)
            else:
                if name not in truths:
                    truths[name] = files.enter_context(
                        pq.ParquetWriter(folder / name, plain_schema(rows.schema))
                    )
                for batch in rows.to_batches(_ROW_GROUP):
                    truths[name].write_batch(batch.cast(truths[name].schema))
            counts[name] += len(rows)
            progress.update(name == TAPS)
            del rows  # before the next table is made
    return counts
