"""Joins the guesses for several tables into one configuration, and saves it."""

import glob
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from connectors.guessing.draft import Draft
from connectors.guessing.refusal import PLACEHOLDER
from connectors.guessing.stub import Verbatim, block_lines
from connectors.input_settings import FileSettings, InputSettings
from connectors.tables.sources import Source
from ridecast.config import Config
from ridecast.config_file import all_settings
from state.errors import RidecastError

_HEADING = "# Guessed by `ridecast check`. Correct what is wrong, and check again with --config."


class Proposal(NamedTuple):
    source: Source
    draft: Draft


def stub(draft: Draft | None) -> str:
    """YAML to paste, or nothing."""
    entries = draft.entries() if draft else {}
    if draft and draft.missing() and "wide" not in entries:
        unknown = {choice.split()[0]: PLACEHOLDER for choice in draft.missing()}
        entries["columns"] = unknown | entries.get("columns", {})
    return (
        "".join(f"{line}\n" for line in block_lines({"input": entries}, draft.by_values))
        if draft and entries
        else ""
    )


def _pattern(source: Source, others: Sequence[Source]) -> str:
    """The shortest end of its path that names no other file."""
    parts = source.location.parts
    for count in range(1, len(parts)):
        if all(other == source or other.location.parts[-count:] != parts[-count:] for other in others):
            return glob.escape("/".join(parts[-count:]))
    return glob.escape(source.name)


def input_section(proposals: Sequence[Proposal]) -> dict[str, Any]:
    """One mapping if it serves every table, so that it also serves next month's file. Else one for each."""
    entries = [proposal.draft.entries() for proposal in proposals]
    if all(own == entries[0] for own in entries):
        return entries[0] if entries else {}
    sources = [proposal.source for proposal in proposals]
    files = [{"match": _pattern(s, sources), **own} for s, own in zip(sources, entries, strict=True) if own]
    return {"files": files}


def with_section(settings: InputSettings, section: dict[str, Any]) -> InputSettings:
    added = [FileSettings(**entry) for entry in section.get("files", [section])]
    return replace(settings, files=(*settings.files, *added))


def _plain(node: yaml.Node) -> Any:
    if isinstance(node, yaml.MappingNode):
        return {key.value: _plain(value) for key, value in node.value}
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item) for item in node.value]
    is_typed = isinstance(node, yaml.ScalarNode) and not node.tag.endswith(":str")
    return Verbatim(node.value or "null") if is_typed else node.value


def _merged(old: Any, new: Any) -> Any:
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {key: _merged(old.get(key), value) for key, value in new.items()}
    return [*old, *new] if isinstance(old, list) and isinstance(new, list | tuple) else new


def _from_folder(path: Path, folder: Path) -> str:
    """A path in a configuration starts from its folder."""
    path, folder = Path(os.path.abspath(path)), Path(os.path.abspath(folder))  # noqa: PTH100 (links stay links)
    return str(path.relative_to(folder) if path.is_relative_to(folder) else path)


def config_text(config: Config, earlier: Path | None, proposals: Sequence[Proposal], folder: Path) -> str:
    """The earlier file's settings, then those of the command line, then the guesses."""
    root = yaml.compose(earlier.read_bytes(), yaml.SafeLoader) if earlier else None
    whole = _plain(root) if isinstance(root, yaml.MappingNode) else {}
    whole |= {"timezone": config.timezone} if config.timezone else {}
    for name, _, value in all_settings(config):
        paths = [
            _from_folder(p, folder)
            for p in (value if isinstance(value, tuple) else [value])
            if isinstance(p, Path)
        ]
        if paths:
            *sections, key = name.split(".")
            section = whole
            for part in sections:
                section = section.setdefault(part, {})
            section[key] = paths if isinstance(value, tuple) else paths[0]
    if added := input_section(proposals):
        whole = _merged(whole, {"input": added})
    by_values = {column for proposal in proposals for column in proposal.draft.by_values}
    return "".join(f"{line}\n" for line in (_HEADING, *block_lines(whole, by_values)))


def refuse_replacing(path: Path, text: str | None = None) -> None:
    """A file is replaced only by one that has all of its lines."""
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise RidecastError(
            f"--write-config: {path} does not end in .yaml. Put the inputs before this option."
        )
    if text is not None and path.exists():
        lines = (
            path.read_text(encoding="utf-8", errors="replace").splitlines() if path.is_file() else [path.name]
        )
        if not set(text.splitlines()).issuperset(lines):
            raise RidecastError(
                f"{path}: is there already, with other content. Delete it, or name another file."
            )
