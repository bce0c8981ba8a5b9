"""Which files of a folder, a zip archive or a data package may be tables of events."""

from pathlib import Path, PurePosixPath
from urllib.parse import unquote

import orjson

from connectors.own_files import input_files
from connectors.tables.sources import Source
from state.errors import RidecastError

PACKAGE_FILE = "datapackage.json"
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".psv", ".jsonl", ".ndjson", ".json", ".parquet", ".pq", ".xlsx"}
_PACKED_SUFFIXES = {".gz", ".bz2", ".xz"}
# What the simulator writes beside its tables, and what archivers leave.
_OTHER_FOLDERS = {"gtfs", "truth", "__macosx"}
# The rest of GTFS and of TIDES.
_OTHER_TABLES = {
    *("agency", "stops", "routes", "trips", "stop_times", "calendar", "calendar_dates", "shapes", "lines"),
    *("frequencies", "transfers", "feed_info", "fare_attributes", "fare_rules", "pathways", "levels"),
    *("passenger_events", "station_activities", "devices", "operators", "vehicles"),
    *("train_cars", "vehicle_train_cars", "datapackage"),
}


def may_be_table(relative: PurePosixPath) -> bool:
    parts = [part.casefold() for part in relative.parts]
    if any(part.startswith((".", "_", "~$")) for part in parts) or _OTHER_FOLDERS.intersection(parts[:-1]):
        return False
    name = PurePosixPath(parts[-1])
    if name.suffix in _PACKED_SUFFIXES:
        name = PurePosixPath(name.stem)
    return (
        name.suffix in _TABLE_SUFFIXES
        and name.stem not in _OTHER_TABLES
        and not name.stem.startswith(("readme", "licen"))
        and ".schema" not in name.suffixes
    )


def _tables_among(names: list[str]) -> list[str]:
    """With no table there, one XML file, so that the refusal names its format."""
    tables = [name for name in names if may_be_table(PurePosixPath(name))]
    return tables or [name for name in names if name.lower().endswith((".xml", ".xml.gz"))][:1]


def folder_sources(folder: Path) -> list[Source]:
    names = [path.relative_to(folder).as_posix() for path in input_files(folder)]
    return [Source(folder / name) for name in _tables_among(names)]


def archive_sources(archive: Source) -> list[Source]:
    return [Source(archive.path, name) for name in _tables_among(archive.archive_names())]


def package_sources(descriptor: Path) -> list[Source]:
    """The files that a Frictionless descriptor lists. They must be in its own folder or below."""
    try:
        resources = orjson.loads(b"".join(Source(descriptor).chunks()).removeprefix(b"\xef\xbb\xbf"))[
            "resources"
        ]
        paths = [resource["path"] for resource in resources if resource.get("name") not in _OTHER_TABLES]
        names = [
            PurePosixPath(name) for path in paths for name in ([path] if isinstance(path, str) else path)
        ]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise RidecastError(f"{descriptor}: is not a data package with a path for each resource.") from None
    for name in names:
        if name.is_absolute() or ".." in name.parts or ":" in str(name):
            raise RidecastError(
                f"{descriptor}: {str(name)!r} is outside the package. Put the file beside it."
            )
    return [Source(descriptor.parent / name) for name in names]


def partition_values(source: Source) -> dict[str, str]:
    """Columns that a partitioned data set keeps in its folder names, such as service_date=2024-03-04."""
    pairs = (part.partition("=") for part in source.location.parts[:-1])
    return {name: unquote(value) for name, _, value in pairs if value and not value.startswith("__HIVE")}
