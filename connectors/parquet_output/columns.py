"""Records as Arrow tables, and back."""

import re
from collections.abc import Iterator
from typing import Any

import orjson
import pyarrow as pa
import pyarrow.json

# Holds, as JSON, whatever a record has that its topic does not declare. It is null for built-in flows.
OTHER = "other_fields"
_SCALARS = {"integer": pa.int64(), "number": pa.float64(), "string": pa.string(), "boolean": pa.bool_()}
# In a field's metadata: it is stored as JSON text, and a null stands for a null and not for its absence.
_AS_JSON, _KEEPS_NULL = b"json", b"null"

Schema = dict[str, Any]


def arrow_schema(schema: Schema) -> pa.Schema:
    """A column for each field of any of a topic's kinds of record, from its JSON Schema."""
    choices: dict[str, list[Schema]] = {}
    for shape in schema.get("anyOf", [schema]):
        for name, field in shape["properties"].items():
            choices.setdefault(name, []).extend(field.get("anyOf", [field]))
    fields = []
    for name, its_choices in choices.items():
        kind = _arrow_type({"anyOf": its_choices}, schema.get("$defs", {}))
        marks = {_AS_JSON: kind is None, _KEEPS_NULL: {"type": "null"} in its_choices}
        fields.append(pa.field(name, kind or pa.string(), metadata={m: b"" for m in marks if marks[m]}))
    return pa.schema([*fields, pa.field(OTHER, pa.string())])


def _arrow_type(schema: Schema, definitions: Schema) -> pa.DataType | None:
    """None where there is no one type, as for a dictionary with any keys."""
    if "$ref" in schema:
        return _arrow_type(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    if "anyOf" in schema:
        kinds = {_arrow_type(one, definitions) for one in schema["anyOf"] if one != {"type": "null"}}
        return (
            pa.float64() if kinds == {pa.int64(), pa.float64()} else kinds.pop() if len(kinds) == 1 else None
        )
    if schema.get("type") == "array":
        return None if (item := _arrow_type(schema.get("items", {}), definitions)) is None else pa.list_(item)
    if "properties" in schema:
        parts = {name: _arrow_type(part, definitions) for name, part in schema["properties"].items()}
        return None if any(part is None for part in parts.values()) else pa.struct(parts)
    return _SCALARS.get(schema.get("type", ""))


def _has(field: pa.Field, mark: bytes) -> bool:
    return mark in (field.metadata or {})


def is_json(field: pa.Field) -> bool:
    return _has(field, _AS_JSON)


def to_table(lines: list[bytes], schema: pa.Schema) -> pa.Table:
    """Arrow parses the lines. Only those with a JSON field, or an odd one, pass through Python."""
    as_json = [field.name for field in schema if is_json(field)]
    if as_json:
        mention = re.compile(b'"(?:%b)":' % "|".join(as_json).encode()).search
        lines = [_with_json_as_text(line, as_json) if mention(line) else line for line in lines]
    try:
        return _parse(b"".join(lines), schema)
    except pa.ArrowInvalid:
        return _parse(b"".join(_with_misfits_apart(line, schema) for line in lines), schema)


def _parse(text: bytes, schema: pa.Schema) -> pa.Table:
    reading = pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 1)
    parsing = pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="error")
    return pyarrow.json.read_json(pa.BufferReader(text), reading, parsing).cast(schema)


def _with_json_as_text(line: bytes, names: list[str]) -> bytes:
    record = orjson.loads(line)
    texts = {name: orjson.dumps(record[name]).decode() for name in names if name in record}
    return orjson.dumps(record | texts, option=orjson.OPT_APPEND_NEWLINE)


def _with_misfits_apart(line: bytes, schema: pa.Schema) -> bytes:
    record = orjson.loads(line)
    misfits = [name for name, value in record.items() if not _fits(value, _type_of(schema, name))]
    if misfits:
        record[OTHER] = orjson.dumps({name: record.pop(name) for name in misfits}).decode()
    return orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE)


def _type_of(fields: pa.Schema | pa.StructType, name: str) -> pa.DataType | None:
    return fields.field(place).type if (place := fields.get_field_index(name)) >= 0 else None


def _fits(value: Any, kind: pa.DataType | None) -> bool:
    if kind is None or value is None:
        return kind is not None
    if isinstance(value, list):
        return pa.types.is_list(kind) and all(_fits(item, kind.value_type) for item in value)
    if isinstance(value, dict):
        return pa.types.is_struct(kind) and all(
            _fits(part, _type_of(kind, name)) for name, part in value.items()
        )
    if type(value) is int:
        return bool(kind == pa.float64() or (kind == pa.int64() and value < 2**63))
    return bool(kind == {float: pa.float64(), str: pa.string(), bool: pa.bool_()}[type(value)])


def to_lines(table: pa.Table | pa.RecordBatch) -> Iterator[bytes]:
    """The records as JSON again. A whole number in a column of fractions comes back as a fraction."""
    kept = {field.name for field in table.schema if _has(field, _KEEPS_NULL)}
    as_json = [field.name for field in table.schema if is_json(field)]
    for row in table.to_pylist():
        other = row.pop(OTHER, None)
        record = {name: value for name, value in row.items() if value is not None or name in kept}
        record |= {name: orjson.loads(row[name]) for name in as_json if row[name] is not None}
        yield orjson.dumps(record | orjson.loads(other) if other else record)
