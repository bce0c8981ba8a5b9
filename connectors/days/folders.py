"""Where each day's records are, and what becomes of them when they are old."""

import gzip
import os
import re
from contextlib import suppress
from pathlib import Path

import orjson

from connectors.days.compaction import compact
from connectors.disk import replace_file
from connectors.file_writer import topic_file
from state.records import TOPICS

MARK = ".by-day"
COMPACTED = "scores.jsonl.gz"
_DAY = re.compile(r"\d{4}-\d\d-\d\d")


def is_by_day(folder: Path) -> bool:
    return (folder / MARK).exists()


def day_folders(folder: Path) -> list[Path]:
    return sorted(folder / name for name in os.listdir(folder) if _DAY.fullmatch(name))  # noqa: PTH208 (quicker)


def record_folders(folder: Path) -> list[Path]:
    """Those that hold a run's files, oldest first."""
    return day_folders(folder) if is_by_day(folder) else [folder]


def expire_day(day: Path) -> None:
    """Leaves only its scores, compacted. A crash may come at any point: the compacted file decides."""
    scores = topic_file(day, "scores")
    if scores.exists() and not (day / COMPACTED).exists():
        with scores.open("rb") as file:
            lines = [orjson.dumps(record) + b"\n" for record in compact(file)]
        replace_file(day / COMPACTED, gzip.compress(b"".join(lines), mtime=0))
    for topic in TOPICS:
        topic_file(day, topic).unlink(missing_ok=True)


def remove_day(day: Path) -> None:
    """Files of the user's stay."""
    for path in (day / COMPACTED, *(topic_file(day, topic) for topic in TOPICS), *day.glob(".started-from")):
        path.unlink(missing_ok=True)
    with suppress(OSError):
        day.rmdir()
