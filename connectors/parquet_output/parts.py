"""Where the files are: DIR/TOPIC/DAY/ROW.parquet, named after the number of its first row in that day."""

import re
from pathlib import Path

MARK = ".parquet-run"
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_PART = re.compile(r"\d{12}\.parquet")


def is_parquet_output(folder: Path) -> bool:
    return (folder / MARK).exists()


def part_path(day: Path, first_row: int) -> Path:
    return day / f"{first_row:012}.parquet"


def first_row(part: Path) -> int:
    return int(part.stem)


def days_of(folder: Path, topic: str) -> list[Path]:
    return sorted(day for day in (folder / topic).glob("*") if _DAY.fullmatch(day.name))


def parts_of(day: Path) -> list[Path]:
    return sorted(part for part in day.glob("*") if _PART.fullmatch(part.name))


def topic_parts(folder: Path, topic: str) -> list[Path]:
    return [part for day in days_of(folder, topic) for part in parts_of(day)]
