"""Opens whatever the user points at: files, folders, archives, TIDES packages and realtime snapshots."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from connectors.archive.days import open_archive
from connectors.guessing.kind import guess
from connectors.guessing.refusal import UnknownTableError, unrecognised
from connectors.guessing.sample import read_sample
from connectors.input_settings import InputSettings
from connectors.reading import Input, Reading
from connectors.realtime.snapshots import join_snapshots, open_snapshots
from connectors.rows.idle_mappings import idle_mappings
from connectors.rows.kinds import COLUMNS, STOP_VISITS, TAPS, TLC_TIMEZONE, TRIPS_PERFORMED, Kind
from connectors.rows.layout import (
    Layout,
    check_mappings,
    find_layout,
    known_keys,
    mapped_names,
    nearest_kind,
    unused_names,
)
from connectors.rows.names import SURE, likeness
from connectors.tables import folders
from connectors.tables.block import Table, name_key
from connectors.tables.formats import is_workbook, open_tables
from connectors.tables.sources import ZIP_MAGIC, Source
from connectors.tables.table_input import TableInput
from connectors.tables.tides import Package
from connectors.tables.wide import LongTable, long_columns
from state.errors import RidecastError

log = logging.getLogger("ridecast.inputs")

_POSITION_KEYS = {"vehicleid", "latitude", "longitude", "currentstatus"}


class FoundTable(NamedTuple):
    table: Table
    source: Source
    kind: Kind
    layout: Layout
    reading: Reading  # with the settings for this table


def open_inputs(paths: Sequence[Path], reading: Reading) -> list[Input]:
    """Every table is surveyed here, so that what the user must mend is known before the run starts."""
    tables, snapshots = sort_out(
        [item for path in dict.fromkeys(paths) for item in find_inputs(path, reading)]
    )
    joiner = Joiner(tables)
    opened = [joiner.open(found) for found in tables if found.kind is not TRIPS_PERFORMED]
    warn_of_idle_mappings(tables, reading)
    return [*opened, *snapshots]


def warn_of_idle_mappings(tables: Sequence[FoundTable], reading: Reading) -> None:
    for message in idle_mappings(reading.settings, [(found.source.name, found.table) for found in tables]):
        log.warning("%s", message)


def implied_timezone(paths: Sequence[Path], reading: Reading) -> str:
    """New York's if every table is a TLC trip record, or else nothing. Only headers are read."""
    zone = ""
    # Warnings and faults are for when the input is opened in earnest.
    logging.disable(logging.WARNING)
    try:
        for path in paths:
            if not path.is_dir() and not path.is_file():
                return ""
            for found in (table for source in _sources(path) for table in _recognise(source, reading, [])):
                if not _is_tlc(found.table):
                    return ""
                zone = TLC_TIMEZONE
    except RidecastError:
        return ""
    finally:
        logging.disable(logging.NOTSET)
    return zone


def sort_out(found: Sequence[FoundTable | Input]) -> tuple[list[FoundTable], list[Input]]:
    """The tables, and the snapshots with those that continue each other made one input."""
    tables = [item for item in found if isinstance(item, FoundTable)]
    return tables, join_snapshots([item for item in found if not isinstance(item, FoundTable)])


def find_inputs(
    path: Path,
    reading: Reading,
    refused: list[UnknownTableError] | None = None,
    *,
    wants_guessed: bool = False,
) -> Sequence[FoundTable | Input]:
    """What is at one path. Tables that need a mapping are added to `refused`, or else the first is raised.

    With `wants_guessed`, so are those that a run would skip, if a whole mapping can be guessed for them.
    """
    if not path.exists():
        raise RidecastError(f"{path}: there is no such file or folder.")
    if not path.is_dir() and not path.is_file():
        raise RidecastError(f"{path}: is a pipe or a device. Save it to a file, since input is read twice.")
    if days := open_archive(path, reading):
        return days
    if snapshots := open_snapshots(path, reading):
        return [snapshots]
    skipped: list[UnknownTableError] = []
    found = [table for source in _sources(path) for table in _recognise(source, reading, skipped)]
    if not found and not skipped:
        raise RidecastError(
            f"{path}: holds no taps, rides, stop visits, positions, pick-ups or realtime snapshots. "
            "If it is a GTFS feed or a list of stops, give it with --network."
        )
    # A near miss is meant as input, and leaving it out would lose rows.
    errors = [error for error in skipped if error.is_near_miss or (wants_guessed and error.is_guessed)]
    errors = errors or ([] if found else skipped[:1])
    if errors and refused is None:
        raise errors[0]
    if refused is not None:
        refused += errors
    for error in skipped:
        if error not in errors:
            log.warning("Skipped %s", error)
    return found


def _sources(path: Path) -> list[Source]:
    source = Source(path)
    if path.is_dir():
        return folders.folder_sources(path)
    if path.name == folders.PACKAGE_FILE:
        return folders.package_sources(path)
    if source.head().startswith(ZIP_MAGIC) and not is_workbook(source):
        return folders.archive_sources(source)
    return [source]


def _is_tlc(table: Table) -> bool:
    return "pulocationid" in map(name_key, table.names)


def _recognise(source: Source, reading: Reading, skipped: list[UnknownTableError]) -> Iterator[FoundTable]:
    settings = reading.settings.for_table(source.name)
    check_mappings(settings)
    from_path = {name: value for name, value in folders.partition_values(source).items() if name in COLUMNS}
    settings = replace(settings, defaults=settings.defaults | from_path)
    zone = reading.timezone or reading.network.timezone
    for table in open_tables(source, known_keys(settings), settings, zone):
        own = settings
        if _is_tlc(table) and not settings.local_timezone:
            own = replace(own, local_timezone=TLC_TIMEZONE)
        if "pickuplatitude" in map(name_key, table.names):
            own = replace(own, kind=own.kind or "pickups")
        if settings.wide:
            table, own = LongTable(table, own), replace(own, kind="pickups", columns=long_columns(own))
        own = _as_positions(table, own)
        layout, own_reading = find_layout(table.names, own), replace(reading, settings=own)
        kind, missing = nearest_kind(layout, own)
        if missing and _lists_trips(layout) and not _has_calls(table):
            kind, missing = TRIPS_PERFORMED, []
        if missing or (kind is TAPS and _hides_tap_offs(table, layout, own_reading)):
            skipped.append(unrecognised(table, own_reading, source))
        else:
            yield FoundTable(table, source, kind, layout, own_reading)


def _hides_tap_offs(table: Table, layout: Layout, reading: Reading) -> bool:
    """Taps with no fare_action are all tap-ons, which must not happen to tap-offs under another name."""
    if "fare_action" in layout or "fare_action" in reading.settings.defaults:
        return False
    return bool(unused_names(table.names, reading.settings)) and "fare_action" in guess(
        read_sample(table), reading
    )


def _as_positions(table: Table, settings: InputSettings) -> InputSettings:
    """A report names the stop that its vehicle is bound for, so its time is no arrival there."""
    arrival = mapped_names(settings.columns.get("actual_arrival_time", ()))
    keys = set(map(name_key, table.names))
    if settings.kind or tuple(map(name_key, arrival)) != ("eventtimestamp",) or not keys >= _POSITION_KEYS:
        return settings
    log.warning("%s holds vehicle positions, so input.columns.actual_arrival_time is not used.", table.name)
    return replace(
        settings, columns={k: v for k, v in settings.columns.items() if k != "actual_arrival_time"}
    )


def _has_calls(table: Table) -> bool:
    return any(likeness(name, "stop_id") >= SURE for name in table.names)


def _lists_trips(layout: Layout) -> bool:
    of_events = ("stop_id", "trip_stop_sequence", "event_timestamp", "fare_action", "token_id", "board_time")
    return {"service_date", "trip_id_performed"} <= set(layout) and layout.keys().isdisjoint(of_events)


class Joiner:
    """Opens tables, each joined to the `trips_performed` in its own folder or, failing that, to all."""

    def __init__(self, tables: Sequence[FoundTable]) -> None:
        self._tables = tables
        self._packages: dict[tuple[str, ...], Package] = {}
        if tables and all(found.kind is TRIPS_PERFORMED for found in tables):
            raise RidecastError(
                f"{tables[0].table.name}: lists trips, which are not events. "
                "Give it together with stop visits or fare transactions."
            )

    def open(self, found: FoundTable) -> TableInput:
        package = self._package(found)
        return TableInput(found.table, found.source, found.kind, found.reading, package, len(self._tables))

    def _beside(self, found: FoundTable, kind: Kind) -> list[FoundTable]:
        tables = [other for other in self._tables if other.kind is kind]
        folder = found.source.location.parent
        return [other for other in tables if other.source.location.parent == folder] or tables

    def _package(self, found: FoundTable) -> Package | None:
        if "trip_id_performed" not in found.layout or found.kind.topic not in (
            "taps",
            "stop_visits",
            "positions",
        ):
            return None
        trips = self._beside(found, TRIPS_PERFORMED)
        by_sequence = found.kind is TAPS and "trip_stop_sequence" in found.layout
        visits = self._beside(found, STOP_VISITS) if by_sequence else []
        key = tuple(other.table.name for other in trips + visits)
        if key and key not in self._packages:
            package = self._packages[key] = Package()
            for other in trips:
                if unusable := package.add_trips(other.table, other.reading):
                    log.warning(
                        "%s: %d rows cannot be read, so they are not joined.", other.table.name, unusable
                    )
            for other in visits:
                package.add_stops(other.table, other.reading)
        return self._packages.get(key)
