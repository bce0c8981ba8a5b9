"""Opens whatever the user points at: files, folders, archives, TIDES packages and realtime snapshots."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from connectors.archive.days import open_archive
from connectors.reading import Input, Reading
from connectors.realtime.snapshots import join_snapshots, open_snapshots
from connectors.rows.idle_mappings import idle_mappings
from connectors.rows.kinds import COLUMNS, STOP_VISITS, TAPS, TLC_TIMEZONE, TRIPS_PERFORMED, Kind
from connectors.rows.layout import (
    Layout,
    check_mappings,
    find_layout,
    known_keys,
    nearest_kind,
    refuse_unread_actions,
    unrecognised,
)
from connectors.tables import folders
from connectors.tables.block import Table, name_key
from connectors.tables.formats import is_workbook, open_tables
from connectors.tables.sources import ZIP_MAGIC, Source
from connectors.tables.table_input import TableInput
from connectors.tables.tides import Package
from state.errors import RidecastError

log = logging.getLogger("ridecast.inputs")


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


def find_inputs(path: Path, reading: Reading) -> Sequence[FoundTable | Input]:
    """What is at one path. Of a table, only the header has been read."""
    if not path.exists():
        raise RidecastError(f"{path}: there is no such file or folder.")
    if not path.is_dir() and not path.is_file():
        raise RidecastError(f"{path}: is a pipe or a device. Save it to a file, since input is read twice.")
    if days := open_archive(path, reading):
        return days
    if snapshots := open_snapshots(path, reading):
        return [snapshots]
    skipped: list[RidecastError] = []
    found = [table for source in _sources(path) for table in _recognise(source, reading, skipped)]
    if not found:
        if skipped:
            raise skipped[0]
        raise RidecastError(
            f"{path}: holds no taps, rides, stop visits, pick-ups or realtime snapshots. "
            "If it is a GTFS feed or a list of stops, give it with --network."
        )
    for error in skipped:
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


def _recognise(source: Source, reading: Reading, skipped: list[RidecastError]) -> Iterator[FoundTable]:
    settings = reading.settings.for_table(source.name)
    check_mappings(settings)
    from_path = {name: value for name, value in folders.partition_values(source).items() if name in COLUMNS}
    settings = replace(settings, defaults=settings.defaults | from_path)
    zone = reading.timezone or reading.network.timezone
    for table in open_tables(source, known_keys(settings), settings, zone):
        layout = find_layout(table.names, settings)
        kind, missing = nearest_kind(layout, settings)
        if missing and _lists_trips(layout):
            kind, missing = TRIPS_PERFORMED, []
        if kind is TAPS and not missing:
            refuse_unread_actions(table.name, table.names, settings)
        if missing:
            error = unrecognised(table.name, table.names, settings)
            # A near miss is meant as input, and leaving it out would lose rows.
            if len(kind.required) + bool(kind.marks) - len(missing) >= max(2, len(missing)):
                raise error
            skipped.append(error)
            continue
        own = settings
        if _is_tlc(table) and not settings.local_timezone:
            own = replace(settings, local_timezone=TLC_TIMEZONE)
        yield FoundTable(table, source, kind, layout, replace(reading, settings=own))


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
