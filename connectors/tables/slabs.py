"""Many clean rows at once, as Arrow columns in which each distinct value is converted once.

Blocks are cut from a slab where they would have been without it, and give the same cells. Text that is at
all odd makes no slab, so every rejection and remark comes from the readers that go line by line.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, islice, repeat
from typing import Any

import numpy as np

from connectors.tables.text import LineRun
from state.columns.coded import Coded, objects
from state.errors import RidecastError

# Gives the value of each of some cells, or None if any is faulty.
ConvertAll = Callable[[list[Any]], Sequence[Any] | None]

# About two megabytes, but less at first, so that a look at the top of a file stays quick.
_RUNS_A_SLAB, _FIRST_RUNS_A_SLAB = 32, (1, 1, 4)
_LARGEST_EXACT = 2.0**53
_PLAIN_TEXT = bytes(range(32, 127)).translate(None, b'"\\')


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
    """It serves one pass over a table, as it keeps what was converted. `array` may give None."""

    def __init__(self, array: Callable[[int], Any], size: int) -> None:
        self.array, self.size = array, size
        self._values: dict[tuple[int, str], Coded | None] = {}

    def values(self, index: int, name: str, convert: ConvertAll) -> Coded | None:
        """The column read as Ridecast's column `name`, or None if it must be read cell by cell."""
        if (index, name) not in self._values:
            self._values[index, name] = _converted(self.array(index), convert)
        return self._values[index, name]


def _converted(array: Any, convert: ConvertAll) -> Coded | None:
    if array is None or str(array.type) not in ("string", "large_string", "int64", "int32", "double"):
        return None
    coded = array.dictionary_encode(null_encoding="encode")
    try:
        distinct = coded.dictionary.to_pylist()
    except UnicodeDecodeError:
        return None
    values = convert(distinct)
    codes = np.frombuffer(coded.indices.buffers()[1], np.int32, len(array)).copy()
    return None if values is None else Coded(codes, objects(values))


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
    return _whole(table, runs)


def json_slab(runs: list[LineRun], types: Mapping[str, str]) -> Slab | None:
    """Gives None unless each line is one object, with no other keys than these and no other types."""
    data = b"\n".join(run.data for run in runs)
    if data[:1] + data[-1:] != b"{}" or b"\\" in data or not _is_plain(data):
        return None
    characters = np.frombuffer(data, np.uint8)
    breaks = np.flatnonzero(characters == ord("\n"))
    if (characters[breaks - 1] != ord("}")).any() or (characters[breaks + 1] != ord("{")).any():
        return None
    import pyarrow as pa
    from pyarrow import json

    schema = pa.schema([(name, pa.type_for_alias(alias)) for name, alias in types.items()])
    try:
        table = json.read_json(
            pa.BufferReader(data),
            json.ReadOptions(use_threads=False, block_size=len(data) + 1),
            json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="error"),
        )
    except pa.ArrowException:
        return None
    slab = _whole(table, runs)
    floats = [slab.array(n) for n, alias in enumerate(types.values()) if alias == "double"] if slab else []
    # A longer whole number has lost digits, and Arrow takes spellings of infinity that JSON lacks.
    known = (array.drop_null() for array in floats if array.null_count < len(array))
    numbers = (np.frombuffer(array.buffers()[1], np.float64, len(array)) for array in known)
    return slab if all((abs(some) < _LARGEST_EXACT).all() for some in numbers) else None


def first_key_slab(runs: list[LineRun], key: str, index: int) -> Slab | None:
    """Only that column, without parsing. Each line must start with the key, and text of one length."""
    data = b"\n".join(run.data for run in runs)
    first = re.match(rb'(\{"%b": ?")([^"\n]+)"' % re.escape(key.encode()), data)
    if not first:
        return None
    characters = np.frombuffer(data, np.uint8)
    starts = np.concatenate(([0], np.flatnonzero(characters == ord("\n")) + 1))
    if starts[-1] + first.end() > len(data):
        return None
    heads = np.lib.stride_tricks.sliding_window_view(characters, first.end())[starts]
    texts = heads[:, first.end(1) : -1].tobytes()
    is_alike = (
        heads[:, : first.end(1)].tobytes() == first[1] * len(heads) and (heads[:, -1] == ord('"')).all()
    )
    if not is_alike or texts.translate(None, _PLAIN_TEXT):
        return None
    import pyarrow as pa

    edges = np.arange(len(heads) + 1) * len(first[2])
    array = pa.LargeStringArray.from_buffers(len(heads), pa.py_buffer(edges), pa.py_buffer(texts))
    return Slab({index: array}.get, len(heads))


def _whole(table: Any, runs: list[LineRun]) -> Slab | None:
    if table.num_rows != sum(len(run.numbers) for run in runs):
        return None
    return Slab([column.combine_chunks() for column in table.columns].__getitem__, table.num_rows)
