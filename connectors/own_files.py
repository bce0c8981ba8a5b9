"""Tells the files that Ridecast wrote from the user's, by content, so that a copied folder is known too."""

import re
from pathlib import Path

import orjson

from connectors.parquet_output.parts import is_parquet_output
from connectors.snapshot_files import FOLDER as SNAPSHOTS
from state.records import TOPICS

_TOPIC_FILES = frozenset(f"{topic}.jsonl" for topic in TOPICS)
_STATE_FILE = re.compile(r"(ridecast\.json|card\.key)(\.draft)?|part-\d+\.sqlite3(-\w+)?")
_ENVELOPE = re.compile(rb'\{"v":\d+,"id":"[^"]*","issued_at":')
_EXAMPLE = b'{"v":1,"id":"","issued_at":'
_FIRST_LINE_BYTES = 2**20


def filled_topic_files(folder: Path) -> list[Path]:
    """What a fresh run into this folder would replace."""
    paths = (folder / name for name in sorted(_TOPIC_FILES))
    return [path for path in paths if path.is_file() and path.stat().st_size]


def holds_records(path: Path) -> bool:
    """Whether it starts with a record of Ridecast's, or with as much of one as a crash left."""
    with path.open("rb") as file:
        line = file.readline(_FIRST_LINE_BYTES).rstrip(b"\0")
    endings = [b""] if line.endswith(b"\n") else [_EXAMPLE[cut:] for cut in range(len(_EXAMPLE) + 1)]
    if any(_ENVELOPE.match(line + ending) for ending in endings):
        return True
    try:
        record = orjson.loads(line)
    except orjson.JSONDecodeError:
        return False
    return isinstance(record, dict) and {"v", "id", "issued_at"} <= record.keys()


def input_files(folder: Path) -> list[Path]:
    """The files in a folder and below, less the output and state of earlier runs."""
    return [path for path in sorted(folder.rglob("*")) if path.is_file() and not _is_ours(path)]


def _is_ours(path: Path) -> bool:
    if path.name in _TOPIC_FILES:
        return holds_records(path)
    if path.parent.parent.name in TOPICS and is_parquet_output(path.parent.parent.parent):
        return True
    if path.parent.name == SNAPSHOTS:
        return (path.parent.parent / "part-0.sqlite3").exists()
    return bool(_STATE_FILE.fullmatch(path.name)) and (path.parent / "part-0.sqlite3").exists()
