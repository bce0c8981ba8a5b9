"""GTFS-Realtime that is published as JSON, as a protobuf message.

The reference defines no JSON, so each publisher has its own: snake, camel or Pascal case, enums as names or
numbers, numbers as text, a lone item for a list, and a wrapper around it all.
"""

import re
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

import orjson

# How a file of it starts, as opposed to a table in JSON.
JSON_START = re.compile(
    rb'\A(\xef\xbb\xbf)?\s*\{.*?("gtfs_?realtime_?version"|"entity"\s*:\s*\[)', re.I | re.S
)
_PLURALS = {"entities": "entity", "stoptimeupdates": "stoptimeupdate", "informedentities": "informedentity"}
_PLURALS["activeperiods"] = "activeperiod"


def parse_json(data: bytes, message: Any) -> None:
    """Fill an empty `FeedMessage`. It stays empty if this is no feed. An unfit value is left out."""
    try:
        content = orjson.loads(data.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError:
        return
    for feed in (content, *content.values()) if isinstance(content, dict) else ():
        if isinstance(feed, dict) and "header" in map(_plain, feed):
            _fill(message, feed)
            return


def _fill(message: Any, content: dict[str, Any]) -> None:
    fields = _fields(message.DESCRIPTOR)
    for key, value in content.items():
        field = fields.get(_plain(key))
        if field is None or value is None:
            continue
        if field.message_type is None:
            with suppress(TypeError, ValueError, KeyError, AttributeError, OverflowError):
                setattr(message, field.name, _scalar(field, value))
            continue
        part = getattr(message, field.name)
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, dict):
                _fill(part.add() if hasattr(part, "add") else part, item)


def _scalar(field: Any, value: Any) -> Any:
    if field.type == field.TYPE_STRING:
        return str(value) if type(value) is int else value
    if field.enum_type is not None and isinstance(value, str) and not value.isdecimal():
        return {_plain(choice.name): choice.number for choice in field.enum_type.values}[_plain(value)]
    if field.type == field.TYPE_BOOL:
        return value in (True, "true")
    if isinstance(value, dict):
        # JavaScript gives a 64-bit number in two halves.
        return (int(value["high"]) << 32) + int(value["low"]) % 2**32
    return float(value) if field.type in (field.TYPE_FLOAT, field.TYPE_DOUBLE) else int(float(value))


@cache
def _fields(descriptor: Any) -> dict[str, Any]:
    return {_plain(field.name): field for field in descriptor.fields}


@lru_cache(maxsize=1_024)
def _plain(name: str) -> str:
    plain = name.replace("_", "").lower()
    return _PLURALS.get(plain, plain)
