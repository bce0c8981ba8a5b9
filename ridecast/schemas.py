"""JSON Schemas for every input and output record, generated from their declarations."""

import inspect
import pkgutil
from collections import defaultdict
from importlib import import_module
from importlib.util import find_spec
from typing import Any, get_args

from pydantic import TypeAdapter

import state
from connectors.rows.kinds import COLUMNS, INPUT_KINDS, Column, Kind
from connectors.tables.limits import MAX_ID_CHARS, MAX_STOPS_PER_TRIP
from state.records import TOPICS, Envelope, RejectedFields
from state.scoring.records import ScoreFields

Schema = dict[str, Any]

_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_ID: Schema = {"type": ["string", "integer"], "maxLength": MAX_ID_CHARS}
_LIST: Schema = {"type": ["array"], "maxItems": MAX_STOPS_PER_TRIP}
_COUNT: Schema = {"type": ["integer"], "minimum": 0}
_CELLS: dict[str, Schema] = {
    "time": {"type": ["string", "number"], "examples": ["2024-03-04T08:15:00+01:00", 1709536500]},
    "date": {"type": ["string"], "format": "date"},
    "id": _ID,
    "serial": _ID,
    "card": _ID,
    "count": {"type": ["number"], "minimum": 0},
    "amount": {"type": ["number"], "minimum": 0},
    "degrees": {"type": ["number"]},
    "ids": _LIST | {"items": _ID},
    "times": _LIST | {"items": {"type": "number"}},
    "categories": _LIST
    | {"items": {"type": "array", "prefixItems": [_ID, _COUNT, _COUNT], "minItems": 3, "maxItems": 3}},
}


def _cell_schema(column: Column, is_required: bool) -> Schema:
    if column.type == "word":
        words: list[object] = [True, False] if "true" in column.words else list(column.words)
        words += [""] * (column.default == "")
        return {"description": column.doc, "enum": words if is_required else [*words, None]}
    number = {"type": ["integer" if column.type == "whole" else "number"]}
    cell = _CELLS.get(column.type) or {**number, "minimum": column.bounds[0], "maximum": column.bounds[1]}
    return {"description": column.doc, **cell, "type": cell["type"] + ([] if is_required else ["null"])}


def input_schema(kind: Kind) -> Schema:
    """The plain form. The readers also take other spellings, and whatever a mapping describes."""
    required = [choice[0] for choice in kind.required if len(choice) == 1]
    schema = {
        "$schema": _DIALECT,
        "title": kind.name,
        "description": kind.doc,
        "type": "object",
        "properties": {name: _cell_schema(COLUMNS[name], name in required) for name in kind.columns},
        "required": required,
    }
    choices = [
        {"anyOf": [{"required": [name], "properties": {name: {"not": {"type": "null"}}}} for name in choice]}
        for choice in kind.required
        if len(choice) > 1
    ]
    return schema | {"allOf": choices} if choices else schema


def record_types() -> dict[str, list[Any]]:
    """For each topic, the types that the subjects declare in their `records.RECORDS`."""
    types: dict[str, list[Any]] = defaultdict(list, scores=[ScoreFields], rejected=[RejectedFields])
    for subject in pkgutil.iter_modules(state.__path__):
        module = f"state.{subject.name}.records"
        if subject.ispkg and find_spec(module):
            for topic, declared in getattr(import_module(module), "RECORDS", {}).items():
                types[topic] += [
                    kind for kind in get_args(declared) or [declared] if kind not in types[topic]
                ]
    return {topic: types[topic] for topic in TOPICS if types[topic]}


def output_schema(topic: str, kinds: list[Any]) -> Schema:
    envelope = TypeAdapter(Envelope).json_schema()
    definitions: Schema = {}
    shapes = []
    for kind in kinds:
        shape = TypeAdapter(kind).json_schema()
        definitions |= shape.pop("$defs", {})
        fields = envelope["properties"] | shape["properties"]
        shapes.append(
            {
                "description": inspect.cleandoc(kind.__doc__ or ""),
                "type": "object",
                "properties": {
                    name: {key: value for key, value in field.items() if key != "title"}
                    for name, field in fields.items()
                },
                "required": envelope["required"] + shape.get("required", []),
            }
        )
    body = shapes[0] if len(shapes) == 1 else {"anyOf": shapes}
    return {"$schema": _DIALECT, "title": topic, **body, **({"$defs": definitions} if definitions else {})}


def output_schemas() -> dict[str, Schema]:
    return {topic: output_schema(topic, kinds) for topic, kinds in record_types().items()}


def all_schemas() -> dict[str, Schema]:
    """By the name of the record, such as `input/taps` or `output/arrivals`."""
    inputs = {f"input/{name}": input_schema(kind) for name, kind in INPUT_KINDS.items()}
    return inputs | {f"output/{topic}": schema for topic, schema in output_schemas().items()}
