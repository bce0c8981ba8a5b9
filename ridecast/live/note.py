"""What `ridecast live` tells the readers of its output folder: its clock, and how its source is."""

import json
from pathlib import Path
from typing import NamedTuple

from connectors.disk import replace_file

_NOTE = ".live.json"


class LiveNote(NamedTuple):
    clock: float
    wall_time: float
    # What fails the health check: a short status, and its cause.
    problems: dict[str, str]
    warnings: list[str]
    # No URL has given anything new for `live.stale_s`, so no prediction is to be shown.
    is_blind: bool
    has_ended: bool = False


def write_live_note(folder: Path, note: LiveNote) -> None:
    replace_file(folder / _NOTE, json.dumps(note._asdict()).encode(), durable=False)


def read_live_note(folder: Path) -> LiveNote | None:
    try:
        return LiveNote(**json.loads((folder / _NOTE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None
