"""The files of a GTFS feed, from a zip or a folder."""

from array import array
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath

import numpy as np

from connectors.gtfs.table import Column, Table
from connectors.tables.block import name_key
from connectors.tables.formats import is_workbook, open_tables
from connectors.tables.sources import ZIP_MAGIC, Source
from state.errors import RidecastError


def is_feed(path: Path) -> bool:
    """Whether this is a set of files rather than one table."""
    return path.is_dir() or (Source(path).head().startswith(ZIP_MAGIC) and not is_workbook(Source(path)))


def is_hidden(name: str) -> bool:
    """Whether a relative path is one of those that operating systems leave in folders and archives."""
    return any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)


def exact_text(cell: object) -> str:
    return "" if cell is None else str(cell).strip()


class _Coder(dict[object, int]):
    """Numbers the distinct values of a column. A cell seen before costs no Python call."""

    def __init__(self, tidy: Callable[[object], str]) -> None:
        super().__init__()
        self._tidy = tidy
        self.distinct: dict[str, int] = {}
        self.codes = array("i")

    def __missing__(self, cell: object) -> int:
        code = self[cell] = self.distinct.setdefault(self._tidy(cell), len(self.distinct))
        return code


def read_columns(source: Source, names: Sequence[str], tidy: Callable[[object], str] = exact_text) -> Table:
    """Those of the named columns that the file has, however its header spells them."""
    table = Table(source.name)
    wanted = {name_key(name): name for name in names}
    for opened in open_tables(source, wanted, short_rows=True)[:1]:
        coders = {key: _Coder(tidy) for key in map(name_key, opened.names) if key in wanted}
        for block in opened.blocks():
            for position, rejection in block.malformed:
                table.skip(rejection.reason, f"{opened.unit} {position}")
            indexes = {name_key(name): index for index, name in enumerate(block.names)}
            for key, coder in coders.items():
                cells = block.column(indexes[key]) if key in indexes else [None] * len(block.positions)
                try:
                    coder.codes.extend(map(coder.__getitem__, cells))
                except (TypeError, ValueError) as fault:
                    cause = fault if isinstance(fault, ValueError) else "is not text or a number"
                    raise RidecastError(f"{table.name}: a value of {wanted[key]} {cause}.") from None
            table.length += len(block.positions)
        for key, coder in coders.items():
            table.columns[wanted[key]] = Column(np.array(coder.codes, dtype=np.int32), list(coder.distinct))
    return table


class FeedFiles:
    """File names may be in any case, and in one folder inside the zip or folder."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._read: list[Table] = []
        if path.is_dir():
            files = [file for file in sorted([*path.glob("*"), *path.glob("*/*")]) if file.is_file()]
            sources = {file.relative_to(path).as_posix(): Source(file) for file in files}
        else:
            sources = {name: Source(path, name) for name in Source(path).archive_names()}
        found = {
            PurePosixPath(name.lower()): source for name, source in sources.items() if not is_hidden(name)
        }
        homes = sorted({name.parent for name in found if name.name == "stops.txt"})
        if not homes:
            raise RidecastError(f"{path}: is not a GTFS feed, as it has no stops.txt.")
        if len(homes) > 1 and homes[0].parts:
            raise RidecastError(f"{path}: holds {len(homes)} GTFS feeds. Give just one.")
        self._sources = {name.name: source for name, source in found.items() if name.parent == homes[0]}

    def __contains__(self, name: str) -> bool:
        return name in self._sources

    def read(self, name: str, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
        """A file that is absent, or has no rows, is an empty table."""
        if name not in self:
            return Table(f"{self._path}/{name}")
        table = read_columns(self._sources[name], [*required, *optional])
        if table.length:
            table.require(*required)
        self._read.append(table)
        return table

    def warn(self) -> None:
        for table in self._read:
            table.warn()
