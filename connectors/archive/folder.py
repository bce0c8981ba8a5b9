"""The archive's folder: a tar for each day, the timetables, and a note of the time zone."""

import json
from pathlib import Path

from connectors.archive.entries import day_files, read_entry
from connectors.timetables.store import FOLDER, TimetableStore, store_at
from state.errors import RidecastError

NOTE = "archive.json"
FORMAT = 1


def archive_of(path: Path) -> Path | None:
    """The archive that this is, or is a day of."""
    folder = path.parent if path.suffix == ".tar" and path.is_file() else path
    return folder if (folder / NOTE).is_file() else None


def timetables_of(folder: Path) -> TimetableStore:
    return store_at(folder / FOLDER)


def timezone_of(folder: Path) -> str:
    try:
        note = json.loads((folder / NOTE).read_bytes())
        if note["format"] != FORMAT:
            raise RidecastError(f"{folder} has archive format {note['format']}, which needs a newer Ridecast")
        return str(note["timezone"])
    except (ValueError, KeyError, TypeError):
        raise RidecastError(f"{folder / NOTE} is damaged; restore it") from None


def days_of(path: Path) -> list[Path]:
    return day_files(path) if path.is_dir() else [path]


def first_editions(day: Path) -> tuple[str, ...]:
    """Each day begins with the timetables in force, if there are any."""
    with day.open("rb") as file:
        entry = read_entry(file, with_snapshot=False)
    return entry.editions if entry and entry.kind == "timetable" else ()
