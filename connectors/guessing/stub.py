"""Guesses as the YAML of a configuration."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

_PLAIN = re.compile(r"[^\W\d][\w/-]*")
_YAML_WORDS = ("null", "true", "false", "yes", "no", "on", "off")


class Verbatim(str):
    """Text that is YAML already, such as a number from an earlier configuration."""


def flow_text(value: object) -> str:
    """
    >>> flow_text(("Date", "Stop no.")), flow_text({"On": "Enter"})
    ('[Date, "Stop no."]', '{"On": Enter}')
    """
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(flow_text, value))}]"
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{flow_text(key)}: {flow_text(item)}' for key, item in value.items())}}}"
    text = str(value)
    if isinstance(value, Verbatim) or (_PLAIN.fullmatch(text) and text.lower() not in _YAML_WORDS):
        return text
    escaped = (c if c.isprintable() else f"\\U{ord(c):08x}" for c in json.dumps(text, ensure_ascii=False))
    return "".join(escaped)


def block_lines(section: Mapping[str, Any], by_values: Collection[str] = (), depth: int = 0) -> Iterator[str]:
    """`by_values` has the columns to mark as guessed from their values alone."""
    for key, value in section.items():
        start = "  " * depth + flow_text(key)
        if isinstance(value, Mapping) and value and key not in by_values and depth < 2:
            yield f"{start}:"
            yield from block_lines(value, by_values if key in ("input", "columns") else (), depth + 1)
        elif isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
            yield f"{start}:"
            for item in value:
                for number, line in enumerate(block_lines(item, by_values)):
                    yield "  " * (depth + 1) + ("  " if number else "- ") + line
        else:
            yield f"{start}: {flow_text(value)}" + "  # from its values alone" * (key in by_values)
