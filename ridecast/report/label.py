"""A caveat left in an output folder, which every report of that run repeats."""

import json
from pathlib import Path

from connectors.file_writer import topic_file

_FILE = ".label.json"


def write_label(folder: Path, label: str) -> None:
    (folder / _FILE).write_text(json.dumps({"label": label, "scores_bytes": _scores_bytes(folder)}))


def read_label(folder: Path) -> str:
    """Empty if there is none, or if another run has since written to the folder."""
    try:
        found = json.loads((folder / _FILE).read_bytes())
        return str(found["label"]) if found["scores_bytes"] == _scores_bytes(folder) else ""
    except (OSError, ValueError, KeyError, TypeError):
        return ""


def _scores_bytes(folder: Path) -> int:
    return topic_file(folder, "scores").stat().st_size
