"""Many clean rows at once, as columns in which each distinct value is converted once.

Blocks are cut from a slab where they would have been without it, and give the same cells. Text that is at
all odd makes no slab, so every rejection and remark comes from the readers that go line by line.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import chain, islice, repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from connectors.tables.text import LineRun
from state.arrays import Array
from state.columns.coded import Coded, objects
from state.errors import RidecastError

if TYPE_CHECKING:
    from connectors.tables.json_scan import ObjectScanner

# Gives the value of each of some cells, or None if any is faulty.
ConvertAll = Callable[[list[Any]], Array | None]

# About two megabytes, but less at first, so that a look at the top of a file stays quick.
_RUNS_A_SLAB, _FIRST_RUNS_A_SLAB = 32, (1, 1, 4)
# A small file is read sooner than the compiled scan is loaded.
_FEWEST_RUNS_SCANNED = 4


def in_slabs(runs: Iterator[LineRun]) -> Iterator[list[LineRun]]:
    """Neighbouring runs of lines, more at a time as reading goes on."""
    for size in chain(_FIRST_RUNS_A_SLAB, repeat(_RUNS_A_SLAB)):
        some: list[LineRun] = []
        try:
            some.extend(islice(runs, size))
        except RidecastError:
            # What was read before a fault in the file is still given.
            yield from filter(None, [some])
            raise
        if not some:
            return
        yield some


def _is_plain(data: bytes) -> bool:
    """Whether it is UTF-8 from which `Text` would take nothing out."""
    if b"\x00" in data:
        return False
    try:
        return data.isascii() or "\ufeff" not in data.decode()
    except UnicodeDecodeError:
        return False


class CodedCells(list[Any]):
    """The cells of a `Coded`, which a table can take as it is. Change only a copy."""

    def __init__(self, coded: Coded) -> None:
        super().__init__(coded.tolist())
        self.coded = coded


class Slab:
    """It serves one pass over a table, as it keeps what was converted."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._values: dict[tuple[int, str], Coded | None] = {}

    def cells(self, index: int, rows: slice) -> list[Any]:
        raise NotImplementedError

    def coded(self, index: int) -> Coded | None:
        raise NotImplementedError

    def values(self, index: int, name: str, convert: ConvertAll) -> Coded | None:
        """The column read as Ridecast's column `name`, or None if it must be read cell by cell."""
        if (index, name) not in self._values:
            cells = self.coded(index)
            values = convert(cells.values.tolist()) if cells else None
            self._values[index, name] = Coded(cells.codes, values) if cells and values is not None else None
        return self._values[index, name]


class ArrowSlab(Slab):
    def __init__(self, array: Callable[[int], Any], size: int) -> None:
        super().__init__(size)
        self._array = array

    def cells(self, index: int, rows: slice) -> list[Any]:
        cells: list[Any] = self._array(index)[rows].to_pylist()
        return cells

    def coded(self, index: int) -> Coded | None:
        array = self._array(index)
        if str(array.type) not in ("string", "large_string", "int64", "int32", "double"):
            return None
        coded = array.dictionary_encode(null_encoding="encode")
        try:
            distinct = objects(coded.dictionary.to_pylist())
        except UnicodeDecodeError:
            return None
        return Coded(np.frombuffer(coded.indices.buffers()[1], np.int32, len(array)).copy(), distinct)


class JsonSlab(Slab):
    """A column's code is 0 where a line lacks its key."""

    def __init__(self, columns: Mapping[int, Coded], size: int) -> None:
        super().__init__(size)
        self.columns = columns

    def cells(self, index: int, rows: slice) -> list[Any]:
        return self.columns[index][rows].tolist()

    def coded(self, index: int) -> Coded | None:
        column = self.columns.get(index)
        return Coded(column.codes - 1, column.values[1:]) if column and column.codes.all() else column


def delimited_slab(runs: list[LineRun], delimiter: str, width: int) -> Slab | None:
    """Gives None unless each line has `width` cells, not all blank, and no quote."""
    data = b"\n".join(run.data for run in runs)
    if b'"' in data or width < 2 or not delimiter.isascii() or not _is_plain(data):
        return None
    if re.search(b"\n[%b \t]*\n" % re.escape(delimiter.encode()), b"\n%b\n" % data):
        return None
    import pyarrow as pa
    from pyarrow import csv

    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter, quote_char=False),
            csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowException:
        return None
    if table.num_rows != _line_count(runs):
        return None
    return ArrowSlab([column.combine_chunks() for column in table.columns].__getitem__, table.num_rows)


class JsonSlabs:
    """Makes them for one pass over a file."""

    @cached_property
    def _scanner(self) -> "ObjectScanner":
        from connectors.tables.json_scan import ObjectScanner

        return ObjectScanner()

    def of(self, runs: list[LineRun], keys: Mapping[int, str], *, skims: bool = False) -> JsonSlab | None:
        """`keys` has each column's by its index. `ObjectScanner` says which lines make a slab."""
        if len(runs) < _FEWEST_RUNS_SCANNED:
            return None
        lines = _line_count(runs)
        columns = self._scanner.scan([run.data for run in runs], lines, list(keys.values()), skims)
        return JsonSlab(dict(zip(keys, columns, strict=True)), lines) if columns else None


def _line_count(runs: list[LineRun]) -> int:
    return runs[-1].numbers.stop - runs[0].numbers.start
