"""Print every setting as YAML, with its meaning: the defaults, or what a configuration file makes of them."""

import argparse
import dataclasses
import json
import textwrap
from collections.abc import Iterator
from typing import Any

from connectors.rows.layout import check_mappings
from ridecast.commands.options import add_config_option, configure
from state.learning.recipes import Recipe

_WIDTH = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)


def main(args: argparse.Namespace) -> int:
    config = configure(args)
    check_mappings(config.input)
    for entry in config.input.files:
        check_mappings(dataclasses.replace(entry, columns=config.input.columns | entry.columns))
    print(*_lines(config), sep="\n")
    return 0


def _lines(section: Any, indent: str = "") -> Iterator[str]:
    entries = [(declared, getattr(section, declared.name)) for declared in dataclasses.fields(section)]
    for declared, value in sorted(entries, key=lambda entry: dataclasses.is_dataclass(entry[1])):
        if dataclasses.is_dataclass(value):
            yield f"\n{indent}{declared.name}:"
            yield from _lines(value, indent + "  ")
            continue
        doc = declared.metadata.get("doc", "") + " Fixed by a state folder." * declared.metadata.get(
            "shapes_state", False
        )
        yield from textwrap.wrap(doc, _WIDTH, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ")
        yield f"{indent}{declared.name}: {json.dumps(value, default=_plain, ensure_ascii=False)}"


def _plain(value: Any) -> Any:
    if isinstance(value, Recipe):
        return value.parts
    return vars(value) if dataclasses.is_dataclass(value) else str(value)
