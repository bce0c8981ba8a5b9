"""The files of a GTFS feed, from a zip or a folder."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

import pyarrow as pa
import pyarrow.csv

from connectors.gtfs.table import Column, Table
from state.errors import RidecastError


def is_feed(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() == ".zip"


def read_lone_table(path: Path) -> Table:
    return _parse(str(path), path.read_bytes())


def _parse(name: str, data: bytes) -> Table:
    header = data[: data.find(b"\n")].decode("utf-8-sig").strip().split(",")
    options = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(header, pa.string()))
    parsed = pyarrow.csv.read_csv(pa.BufferReader(data), convert_options=options)
    table = Table(name, len(parsed))
    for column in parsed.column_names:
        coded = parsed[column].combine_chunks().dictionary_encode()
        table.columns[column] = Column(coded.indices.to_numpy(), coded.dictionary.to_pylist())
    return table


class FeedFiles:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.tables: list[Table] = []

    def optional(self, name: str, *columns: str) -> Table:
        if self.path.is_dir():
            if (self.path / name).exists():
                return _parse(name, (self.path / name).read_bytes())
        else:
            with zipfile.ZipFile(self.path) as archive:
                for member in archive.namelist():
                    if PurePosixPath(member).name == name:
                        return _parse(name, archive.read(member))
        return Table(name)

    def required(self, name: str, *columns: str) -> Table:
        table = self.optional(name, *columns)
        if not table.columns:
            raise RidecastError(f"{self.path}: it has no {name}.")
        return table


@contextmanager
def open_feed(path: Path) -> Iterator[FeedFiles]:
    yield FeedFiles(path)
