"""Reads a list of events that are known to have happened."""

import csv
import math
from pathlib import Path
from typing import NamedTuple

from connectors.input_settings import TableSettings
from connectors.rows.cells import CellError
from connectors.rows.times import Clock, TimeOfDay
from state.errors import RidecastError

_MAX_BYTES = 5_000_000
_COLUMNS = "name, start_time, lat and lon (or stop_id), and optionally end_time and size"


class KnownEvent(NamedTuple):
    name: str
    start: float
    end: float
    position: tuple[float, float] | None
    stop_id: str
    size: str


def read_known_events(path: Path, timezone: str) -> list[KnownEvent]:
    clock = Clock(timezone, TableSettings())
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise RidecastError(f"{path}: is larger than the {_MAX_BYTES:,} bytes allowed a list of events.")
        with path.open(encoding="utf-8-sig", newline="") as lines:
            rows = csv.DictReader(lines, restval="", strict=True)
            rows.fieldnames = [name.strip().lower() for name in rows.fieldnames or ()]
            if "start_time" not in rows.fieldnames:
                raise RidecastError(f"{path}: has no start_time column. It must be a CSV file of {_COLUMNS}.")
            try:
                return [_event(row, clock, rows.line_num) for row in rows]
            except (CellError, csv.Error) as error:
                raise RidecastError(f"{path}, line {rows.reader.line_num}: {error}.") from None
    except OSError as error:
        raise RidecastError(f"{path}: cannot be read: {error.strerror}.") from None
    except (UnicodeDecodeError, csv.Error):
        raise RidecastError(f"{path}: is not a CSV file in UTF-8. It must hold {_COLUMNS}.") from None


def _event(row: dict[str, str], clock: Clock, line: int) -> KnownEvent:
    if any(row.get(None, ())):  # type: ignore[call-overload]
        raise CellError("has more cells than the header; put quotes round a name with a comma")
    start, end = _time(row, "start_time", clock), _time(row, "end_time", clock)
    if start is None:
        raise CellError("start_time is empty")
    if end is not None and end < start:
        raise CellError("end_time is before start_time")
    has_position = row.get("lat", "").strip() or row.get("lon", "").strip()
    position = (_degrees(row, "lat", 90), _degrees(row, "lon", 180)) if has_position else None
    stop_id = (row.get("stop_id") or row.get("zone_id", "")).strip()
    if position is None and not stop_id:
        raise CellError("has no place; give lat and lon, or stop_id")
    name = row.get("name", "").strip() or f"line {line}"
    return KnownEvent(name, start, end or start, position, stop_id, row.get("size", "").strip())


def _time(row: dict[str, str], column: str, clock: Clock) -> float | None:
    cell = row.get(column, "").strip()
    try:
        at = clock.time(cell)
    except CellError as error:
        raise CellError(f"{column} {cell[:60]!r} {error}") from None
    if isinstance(at, TimeOfDay):
        raise CellError(f"{column} {cell[:60]!r} has no date")
    return None if at is None else float(at)


def _degrees(row: dict[str, str], column: str, limit: int) -> float:
    cell = row.get(column, "")
    try:
        degrees = float(cell)
    except ValueError:
        degrees = math.nan
    if not abs(degrees) <= limit:
        raise CellError(f"{column} {cell[:60]!r} is not a number from -{limit} to {limit}")
    return degrees
