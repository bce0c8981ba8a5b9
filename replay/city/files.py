"""A run written to a folder, one day at a time."""

from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq
from tqdm import tqdm

from replay.city.city import PICKUPS, City
from replay.city.gtfs import write_gtfs
from replay.city.json_lines import write_json_lines
from replay.city.parameters import CityParameters
from state.errors import RidecastError

KNOWN_EVENTS = "truth/events.csv"


def write_city(parameters: CityParameters, folder: Path) -> dict[str, int]:
    """Write every file, replacing those of an earlier run, and return the rows in each."""
    try:
        (folder / "truth").mkdir(parents=True, exist_ok=True)
        # A city without taxis must not inherit another's.
        (folder / PICKUPS).unlink(missing_ok=True)
        city = City(parameters)
        events = city.known_events()
        events.to_csv(folder / KNOWN_EVENTS, index=False, lineterminator="\n")
        write_gtfs(folder / "gtfs", city.network)
        return {**_write_days(city, folder), KNOWN_EVENTS: len(events)}
    except OSError as error:
        raise RidecastError(f"Cannot write {error.filename or folder}: {error.strerror or error}.") from error


def _write_days(city: City, folder: Path) -> Counter[str]:
    counts: Counter[str] = Counter()
    feeds: dict[str, BinaryIO] = {}
    truths: dict[str, pq.ParquetWriter] = {}
    with ExitStack() as files:

        def append(name: str, rows: pa.Table) -> None:
            if name.endswith(".jsonl"):
                if name not in feeds:
                    feeds[name] = files.enter_context((folder / name).open("wb"))
                write_json_lines(feeds[name], rows)
            else:
                if name not in truths:
                    truths[name] = files.enter_context(pq.ParquetWriter(folder / name, _stored(rows.schema)))
                for batch in rows.to_batches(250_000):
                    truths[name].write_batch(batch.cast(truths[name].schema))
            counts[name] += len(rows)

        for day in tqdm(range(city.parameters.days), unit="day", disable=None, leave=False):
            for table in city.tables(day):
                append(*table)
                del table  # before the next is made
    return counts


def _stored(schema: pa.Schema) -> pa.Schema:
    """Labels as plain text, which reads back the same whatever a day's labels were."""
    return pa.schema([f.with_type(pa.string()) if pa.types.is_dictionary(f.type) else f for f in schema])
