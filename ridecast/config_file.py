"""Reads the YAML configuration.

Values are typed by the setting that takes them, not by YAML's guesses, so that route `007` stays
`007` and stop `NO` does not become false.
"""

import dataclasses
import math
import os
import re
import types
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NoReturn, get_args, get_origin, get_type_hints

import yaml

from ridecast.config import Config
from ridecast.text import suggestion
from state.errors import RidecastError
from state.learning.recipes import Recipe

MAX_CONFIG_BYTES = 2**20
_NULL = "tag:yaml.org,2002:null"


def load_config(path: Path) -> Config:
    """Relative paths in the file start from its folder."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_CONFIG_BYTES + 1)
        if len(content) > MAX_CONFIG_BYTES:
            raise RidecastError(f"{path}: a configuration may have at most {MAX_CONFIG_BYTES:,} bytes")
        root = yaml.compose(content, yaml.SafeLoader)
    except OSError as error:
        raise RidecastError(f"{path}: cannot read the configuration: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise RidecastError(f"{path} line {line}: not valid YAML: {error.problem}") from None
    except yaml.YAMLError:
        raise RidecastError(f"{path}: not YAML text; save it as UTF-8") from None
    except RecursionError:
        raise RidecastError(f"{path}: the configuration is nested too deeply") from None
    config: Config = Config() if root is None else _Reader(path).value(root, Config, "")
    return config


def all_settings(section: Any, prefix: str = "") -> Iterator[tuple[str, dataclasses.Field[Any], Any]]:
    """Each setting's dotted name, declaration and value."""
    for declared in dataclasses.fields(section):
        value = getattr(section, declared.name)
        if dataclasses.is_dataclass(value):
            yield from all_settings(value, f"{prefix}{declared.name}.")
        else:
            yield prefix + declared.name, declared, value


def _with_exponents(value: Any) -> Any:
    """YAML 1.1 takes 1e-3 for text."""
    if isinstance(value, dict):
        return {name: _with_exponents(part) for name, part in value.items()}
    if isinstance(value, list):
        return [_with_exponents(part) for part in value]
    return float(value) if isinstance(value, str) and re.fullmatch(r"-?[\d.]+[eE][-+]?\d+", value) else value


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path = path

    def value(self, node: yaml.Node, kind: Any, name: str) -> Any:
        origin, parts = get_origin(kind), get_args(kind)
        if origin in (types.UnionType, typing.Union):
            return self._either(node, parts, name)
        if kind is Recipe:
            return self._recipe(node, name)
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            return self._section(node, kind, name)
        if origin is dict:
            entries = self._entries(node, name)
            return {
                self.value(k, parts[0], name): self.value(v, parts[1], f"{name}.{k.value}")
                for k, v in entries
            }
        if origin in (tuple, list):
            items = node.value if isinstance(node, yaml.SequenceNode) else [] if node.tag == _NULL else [node]
            kinds = parts[:1] * len(items) if origin is list or parts[-1] is ... else parts
            if len(kinds) != len(items):
                self._fail(node, f"{name} takes {len(kinds)} values")
            return origin(self.value(item, part, name) for item, part in zip(items, kinds, strict=True))
        if not isinstance(node, yaml.ScalarNode):
            self._fail(node, f"{name} takes a single value")
        return self._scalar(node, kind, name)

    def _recipe(self, node: yaml.Node, name: str) -> Recipe:
        """A learner's parameters have no declared types, so here YAML's guesses stand."""
        try:
            parts = _with_exponents(yaml.SafeLoader("").construct_document(node))
            recipe = Recipe(parts, str(self._path.parent.resolve()))
            recipe.build()
        except (RidecastError, yaml.YAMLError, ValueError, RecursionError) as error:
            self._fail(node, f"{name}: {str(error).splitlines()[0]}")
        return recipe

    def _either(self, node: yaml.Node, kinds: tuple[Any, ...], name: str) -> Any:
        if node.tag == _NULL and type(None) in kinds:
            return None
        *others, last = [kind for kind in kinds if kind is not type(None)]
        for kind in others:
            try:
                return self.value(node, kind, name)
            except RidecastError:
                continue
        return self.value(node, last, name)

    def _section(self, node: yaml.Node, kind: Any, name: str) -> Any:
        declared, hints, values = {f.name: f for f in dataclasses.fields(kind)}, get_type_hints(kind), {}
        for key, given in self._entries(node, name or "the configuration"):
            dotted = f"{name}.{key.value}".lstrip(".")
            if key.value not in declared:
                elsewhere = [n for n, _, _ in all_settings(Config()) if n.endswith(f".{key.value}")]
                hint = f"; did you mean {elsewhere[0]}?" if elsewhere else suggestion(key.value, declared)
                self._fail(key, f"there is no setting {dotted}{hint}")
            values[key.value] = value = self.value(given, hints[key.value], dotted)
            low, high = (declared[key.value].metadata.get(bound) for bound in ("low", "high"))
            several = (
                value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else [value]
            )
            for amount in (v for v in several if isinstance(v, int | float)):
                if low is not None and amount < low:
                    self._fail(given, f"{dotted} must be at least {low:g}, not {amount:g}")
                if high is not None and amount > high:
                    self._fail(given, f"{dotted} must be at most {high:g}, not {amount:g}")
        for field in declared.values():
            if field.name not in values and field.default is field.default_factory:
                self._fail(node, f"{name} needs {field.name}")
        try:
            return kind(**values)
        except (RidecastError, ValueError) as error:
            self._fail(node, str(error))

    def _entries(self, node: yaml.Node, name: str) -> list[tuple[yaml.Node, yaml.Node]]:
        if node.tag == _NULL:
            return []
        if not isinstance(node, yaml.MappingNode):
            self._fail(node, f"{name} takes lines of `name: value`")
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                self._fail(key, f"a name in {name} is not plain text")
            if key.value in seen:
                self._fail(key, f"{key.value} is given twice in {name}")
            seen.add(key.value)
        return list(node.value)

    def _scalar(self, node: yaml.ScalarNode, kind: Any, name: str) -> Any:
        from pydantic import TypeAdapter, ValidationError

        text: str = node.value
        if kind is str:
            return text
        if kind is Path:
            if "\0" in text:
                self._fail(node, f"{name} is not a path")
            if name == "network" and "://" in text:
                self._fail(node, "network takes a path; give a URL as timetable.url")
            return self._path.parent / os.path.expanduser(text)  # noqa: PTH111 (Path's raises for an unknown user)
        if get_origin(kind) is Literal:
            choices = {str(choice): choice for choice in get_args(kind)}
            if text not in choices:
                self._fail(node, f"{name} cannot be {text!r}; choose from {', '.join(map(repr, choices))}")
            return choices[text]
        try:
            value = TypeAdapter(kind).validate_python(text)
            if not isinstance(value, int | float) or math.isfinite(value):
                return value
        except (ValidationError, OverflowError):
            pass
        wanted = {"int": "a whole number", "float": "a number", "bool": "true or false", "date": "YYYY-MM-DD"}
        return self._fail(
            node, f"{name} must be {wanted.get(kind.__name__, kind.__name__)}, not {text[:40]!r}"
        )

    def _fail(self, node: yaml.Node, problem: str) -> NoReturn:
        raise RidecastError(f"{self._path} line {node.start_mark.line + 1}: {problem}")
