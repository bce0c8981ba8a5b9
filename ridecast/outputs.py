"""A run's records, from its output folder or from Kafka."""

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import orjson

from connectors.days.folders import COMPACTED, is_by_day
from connectors.file_records import Line, file_lines
from connectors.file_writer import topic_file
from connectors.kafka.settings import KafkaSettings
from connectors.parquet_output.parts import is_parquet_output
from state.errors import RidecastError
from state.records import FORMAT_VERSION

log = logging.getLogger("ridecast")

Record = dict[str, Any]
# An output folder, or the brokers.
Outputs = Path | KafkaSettings

# A crash repeats at most one snapshot interval of records. This many ids, at least, are remembered.
_REMEMBERED_IDS = 1_000_000
_WARNINGS = 5


def read_records(outputs: Outputs, topic: str) -> Iterator[Record]:
    """Every record now on a topic, without repeats. Records with one Kafka key are in order."""
    return (found[1] for found in watch_records(outputs, [topic], follow=False) if found)


def watch_records(
    outputs: Outputs,
    topics: Iterable[str],
    *,
    follow: bool = True,
    recent: int | None = None,
    with_repeats: bool = False,
) -> Iterator[tuple[str, Record] | None]:
    """(topic, record) without repeats, and None whenever the reader has caught up.

    `recent` skips all but roughly that many records of each file or partition. A reader that follows for
    months, and to which a repeat does no harm, saves memory by taking them `with_repeats`.
    """
    if isinstance(outputs, KafkaSettings):
        from connectors.kafka.records import kafka_lines

        return _decoded(kafka_lines(outputs, topics, follow=follow, recent=recent), with_repeats)
    if not follow:
        require_output_folder(outputs)
    return _decoded(file_lines(outputs, topics, follow=follow, recent=recent), with_repeats)


def records_of(lines: Iterator[Line]) -> Iterator[Record]:
    """Those of the lines that are records, with any repeats."""
    return (found[1] for found in _decoded(lines, with_repeats=True) if found)


def require_output_folder(folder: Path) -> None:
    if not folder.is_dir():
        fault = "is not a folder" if folder.exists() else "does not exist"
        raise RidecastError(f"{folder} {fault}: give the --out folder of `ridecast run`")
    has_scores = topic_file(folder, "scores").is_file() or (folder / COMPACTED).is_file()
    if not (has_scores or is_by_day(folder) or is_parquet_output(folder)):
        raise RidecastError(f"{folder} has no scores.jsonl: give the --out folder of `ridecast run`")


def _decoded(lines: Iterator[Line | None], with_repeats: bool = False) -> Iterator[tuple[str, Record] | None]:
    recent: set[int] = set()
    older: set[int] = set()
    skipped = 0
    for found in lines:
        if found is None:
            yield None
            continue
        topic, place, line = found
        if (record := _record(line)) is None:
            skipped += 1
            if skipped <= _WARNINGS:
                log.warning(f"{place}: skipped, as it is not a Ridecast record")
            continue
        if record["v"] > FORMAT_VERSION:
            raise RidecastError(f"{place}: format version {record['v']} needs a newer Ridecast")
        if with_repeats:
            yield topic, record
            continue
        identity = hash((topic, record["id"]))
        if identity in recent or identity in older:
            continue
        if len(recent) >= _REMEMBERED_IDS:
            older, recent = recent, set()
        recent.add(identity)
        yield topic, record


def _record(line: bytes) -> Record | None:
    try:
        record = orjson.loads(line)
    except orjson.JSONDecodeError:
        return None
    kinds: dict[str, Any] = {"v": int, "id": str, "issued_at": int | float, "model": str}
    is_record = isinstance(record, dict) and all(isinstance(record.get(k), kind) for k, kind in kinds.items())
    return record if is_record else None
