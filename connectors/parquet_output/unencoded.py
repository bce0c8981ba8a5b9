"""Records that were never written as JSON, as the Arrow tables that their JSON would give.

Whatever Arrow cannot take as it is goes the long way, through JSON.
"""

from collections.abc import Sequence
from functools import partial
from itertools import chain, repeat
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from connectors.parquet_output.columns import is_json, to_table
from state.arrays import Array
from state.columns.coded import Coded, as_array, as_coded, end_to_end
from state.columns.json_lines import as_json
from state.columns.lists import Field, Lists
from state.columns.records import RecordBlock, Unencoded, line_of
from state.records import FORMAT_VERSION

_MISFITS = (pa.ArrowException, TypeError, ValueError, OverflowError)
_NUMBERS = pa.list_(pa.float64())
_LISTS_WITHOUT_NAN = pa.list_(pa.string()), pa.list_(pa.int64())
# So many records stay in the processor's cache while one field after another is read from them.
_CACHED_RECORDS = 512


def table_of_records(records: list[Unencoded], schema: pa.Schema) -> pa.Table:
    ids, nows, models, fields = zip(*records, strict=True)
    envelope = {"v": np.full(len(ids), FORMAT_VERSION, float), "id": ids, "issued_at": nows, "model": models}
    kinds = {field.name: _reading(field) for field in schema}
    try:
        starts = range(0, len(fields), _CACHED_RECORDS)
        parts = [_columns_of(fields[first : first + _CACHED_RECORDS], kinds) for first in starts]
        columns = {}
        for name in {name for part in parts for name in part}:
            kind = next(part[name].type for part in parts if name in part)
            sizes = (min(len(fields) - first, _CACHED_RECORDS) for first in starts)
            pieces = zip(parts, sizes, strict=True)
            columns[name] = pa.concat_arrays([p[name] if name in p else pa.nulls(n, kind) for p, n in pieces])
            if kind == pa.float64():
                columns[name] = _numbers(columns[name].to_numpy(zero_copy_only=False))
        for name, cells in envelope.items():
            given = _arrow(cells, _as_read(schema.field(name).type))
            columns[name] = pc.coalesce(columns[name], given) if name in columns else given
        return _table(columns, len(records), schema)
    except _MISFITS:
        return to_table([*map(line_of, records)], schema)


def _reading(field: pa.Field) -> Any:
    """The type for Arrow to read a field as, or else the function that converts its cells."""
    if is_json(field):
        return _json_texts
    if field.type == _NUMBERS:
        return _lists_of_numbers
    is_nested = field.type.num_fields and field.type not in _LISTS_WITHOUT_NAN
    return partial(_arrow, kind=field.type) if is_nested else _as_read(field.type)


def _columns_of(records: Sequence[Any], kinds: dict[str, Any]) -> dict[str, pa.Array]:
    """`kinds` has each field's `_reading`."""
    names = set().union(*records)
    if not names <= kinds.keys():
        raise ValueError("a field has no column of its own")
    # In the order of the schema, which is near that of the records' memory.
    plain = {name: kind for name, kind in kinds.items() if name in names and not callable(kind)}
    # Arrow would take half as long again if it looked for NaN in each cell.
    columns = dict(zip(plain, pa.array(records, pa.struct(plain)).flatten(), strict=True))
    return columns | {name: kinds[name]([*map(dict.get, records, repeat(name))]) for name in names - {*plain}}


def table_of_blocks(blocks: list[RecordBlock], schema: pa.Schema) -> pa.Table:
    """They all have the same fields."""
    names = set(blocks[0].fields)
    try:
        columns = {
            field.name: _column(_joined([block.fields[field.name] for block in blocks]), field.type)
            for field in schema
            if field.name in names and not is_json(field)
        }
        if columns.keys() != names:
            raise ValueError("a field has no column of its own")
        return _table(columns, sum(len(block.orders) for block in blocks), schema)
    except _MISFITS:
        return to_table([line for block in blocks for line in block.json().split()], schema)


def _table(columns: dict[str, pa.Array], size: int, schema: pa.Schema) -> pa.Table:
    filled = [columns[f.name].cast(f.type) if f.name in columns else pa.nulls(size, f.type) for f in schema]
    return pa.Table.from_arrays(filled, schema=schema)


def _joined(parts: Sequence[Any]) -> Field:
    if len(parts) == 1:
        return parts[0]  # type: ignore[no-any-return]
    if not all(isinstance(part, Lists) for part in parts):
        if any(isinstance(part, Lists) for part in parts):
            raise TypeError("only some are lists")
        if any(isinstance(part, Coded) for part in parts):
            return end_to_end([*map(as_coded, parts)])
        return np.concatenate([*map(_as_written, parts)])
    cells: Any = _joined([part.cells[part.edges[0] : part.edges[-1]] for part in parts])
    return Lists(np.concatenate([[0], *(part.edges[1:] - part.edges[:-1] for part in parts)]).cumsum(), cells)


def _column(cells: Field, kind: pa.DataType) -> pa.Array:
    if isinstance(cells, Lists):
        if not pa.types.is_list(kind):
            raise TypeError("a list is in the place of one value")
        return pa.ListArray.from_arrays(
            _arrow(cells.edges, pa.int32()), _column(cells.cells, kind.value_type)
        )
    if isinstance(cells, Coded):
        used = cells.trimmed()
        return _column(used.values, kind).take(_arrow(used.codes, pa.int64()))
    if cells.dtype.hasobject:
        return _arrow(cells.tolist(), _as_read(kind)).cast(kind)
    if kind == pa.float64():
        return _numbers(as_array(_as_written(cells), float))
    return _arrow(cells, kind)


def _as_read(kind: pa.DataType) -> pa.DataType:
    """Arrow would drop a Python number's fraction in silence, which a cast refuses to do."""
    return pa.float64() if kind == pa.int64() else kind


def _as_written(cells: Array) -> Array:
    """JSON has a 32-bit float as its shortest decimal, which is another 64-bit float."""
    return cells.astype(str).astype(float) if cells.dtype == np.float32 else cells


def _lists_of_numbers(cells: list[Any]) -> pa.Array:
    """Joining the bytes of short arrays is several times as fast as `np.concatenate`."""
    kind = next((cell.dtype for cell in cells if type(cell) is np.ndarray), np.dtype(float))
    try:
        parts = [c.tobytes() if getattr(c, "dtype", None) is kind else _as_bytes(c, kind) for c in cells]
    except TypeError:  # some are null, hold a null, or have fractions among whole numbers
        return _arrow([cell.tolist() if type(cell) is np.ndarray else cell for cell in cells], _NUMBERS)
    edges = np.fromiter(chain([0], map(len, cells)), np.int32, len(cells) + 1).cumsum(dtype=np.int32)
    numbers = _as_written(np.frombuffer(b"".join(parts), kind)).astype(float, casting="safe", copy=False)
    return pa.ListArray.from_arrays(edges, _numbers(numbers))


def _as_bytes(numbers: Any, kind: np.dtype[Any]) -> bytes:
    return np.asarray(numbers).astype(kind, casting="safe").tobytes() if len(numbers) else b""


def _json_texts(cells: list[Any]) -> pa.Array:
    return _arrow([None if cell is None else as_json(cell).decode() for cell in cells], pa.string())


def _numbers(values: Array) -> pa.Array:
    is_finite = np.isfinite(values)
    return pa.array(values, pa.float64(), mask=None if is_finite.all() else ~is_finite)


def _arrow(cells: Any, kind: pa.DataType) -> pa.Array:
    """NaN becomes null."""
    return pa.array(cells, kind, from_pandas=True)
