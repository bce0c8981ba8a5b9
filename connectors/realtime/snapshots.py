"""Saved GTFS-Realtime snapshots as an input."""

import hashlib
import logging
import lzma
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from connectors.gtfs.files import is_hidden
from connectors.own_files import input_files
from connectors.reading import Input, Reading
from connectors.realtime.json_feed import JSON_START
from connectors.realtime.messages import MAX_SNAPSHOT_BYTES, Snapshot, UnusableError, decode
from connectors.realtime.runs import UNNAMED
from connectors.realtime.tracker import STALE, Tracker
from connectors.tables.sources import ZIP_MAGIC, Source
from state.errors import RidecastError
from state.events import Rejection, Row
from state.matching.naming import NO_TRIP

log = logging.getLogger("ridecast")

_SNAPSHOT_NAME = re.compile(r"\.(pb|pbf|protobuf|gtfsrt|gtfs-rt)(\.gz|\.bz2|\.xz)?$", re.IGNORECASE)
# A message starts with its header, and the header with the version of the specification.
_SNAPSHOT_START = re.compile(rb"\n.{1,2}\n[\x01\x03][12]", re.DOTALL)
_JSON_START_BYTES = 2_000
# zipfile raises RuntimeError for passwords and unknown methods.
_READ_ERRORS = (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def open_snapshots(path: Path, reading: Reading) -> Input | None:
    """A snapshot file, or a folder or zip that holds mostly snapshots. None if the path is something else."""
    if path.is_dir():
        files = input_files(path)
        sources = [Source(file) for file in files if not is_hidden(file.relative_to(path).as_posix())]
    elif path.is_file() and _starts(Source(path)).startswith(ZIP_MAGIC):
        sources = [Source(path, name) for name in Source(path).archive_names() if not is_hidden(name)]
    else:
        sources = [Source(path)] if path.is_file() else []
    sample = sources[:: len(sources) // 9 + 1]
    found = sum(map(_is_snapshot, sample))
    return Snapshots(Source(path).name, sources, reading) if found and 2 * found >= len(sample) else None


def join_snapshots(inputs: Sequence[Input]) -> list[Input]:
    """Make one input of snapshots that continue each other. Other inputs stay as they are.

    Loose files, such as a shell pattern gives, are one feed. So are folders or zips that overlap in
    time, such as one of positions and one of trip updates.
    """
    sets = [source for source in inputs if isinstance(source, Snapshots)]
    if len(sets) < 2:
        return list(inputs)
    loose = [found for found in sets if len(found.sources) == 1]
    sets = [found for found in sets if len(found.sources) > 1] + ([_joined(loose)] if loose else [])
    groups: list[list[Snapshots]] = []
    end = 0.0
    for found in sorted(sets, key=lambda found: found.span):
        if found.span[0] > end:
            groups.append([])
        groups[-1].append(found)
        end = max(end, found.span[1])
    return [*(source for source in inputs if not isinstance(source, Snapshots)), *map(_joined, groups)]


def _joined(sets: list["Snapshots"]) -> "Snapshots":
    first, *others = sets
    sources = list(dict.fromkeys(source for found in sets for source in found.sources))
    return Snapshots(f"{first.name} and {len(others):,} more", sources, first.reading) if others else first


def _is_snapshot(source: Source) -> bool:
    if _SNAPSHOT_NAME.search(source.name):
        return True
    start = _starts(source)
    return bool(_SNAPSHOT_START.match(start) or JSON_START.match(start[:_JSON_START_BYTES]))


def _starts(source: Source) -> bytes:
    try:
        return source.head()
    except RidecastError:
        return b""


class _Survey(NamedTuple):
    ordered: list[Source]
    unreadable: list[tuple[Source, str]]
    kinds: frozenset[str]
    fingerprint: str
    span: tuple[float, float]


class Snapshots:
    """Snapshots are read in the order of their headers' times, whatever their names. A row is an entity."""

    def __init__(self, name: str, sources: list[Source], reading: Reading) -> None:
        self.name = name
        self.rows_read = 0
        self.progress = 0.0
        self.sources = sources
        self.reading = reading

    @property
    def kinds(self) -> frozenset[str]:
        return self._survey.kinds

    @property
    def fingerprint(self) -> str:
        return self._survey.fingerprint

    @property
    def span(self) -> tuple[float, float]:
        """The times of the first and last snapshot."""
        return self._survey.span

    def rows(self) -> Iterator[Row]:
        ordered, unreadable, *_ = self._survey
        tracker = Tracker(self.reading.network, self.reading.timezone)
        self.rows_read, self.progress = len(unreadable), 0.0
        for source, reason in unreadable:
            yield Rejection(reason, ""), source.name, 0
        for number, (source, _, snapshot) in enumerate(_read(ordered), 1):
            if isinstance(snapshot, str):
                raise RidecastError(f"{source.name}: changed while it was being read: {snapshot}.")
            self.rows_read += len(snapshot.entities)
            self.progress = number / len(ordered)
            yield from tracker.rows(snapshot, source.name)
        self._refuse_if_mostly_unusable(tracker.unusable)

    def _refuse_if_mostly_unusable(self, unusable: Counter[str]) -> None:
        # Vehicles out of service or switched off are no fault of the feed, unless it has no others.
        idle = Counter({reason: unusable[reason] for reason in (NO_TRIP, UNNAMED, STALE)})
        in_service = self.rows_read - idle.total()
        if in_service:
            unusable = unusable - idle
        if unusable.total() > self.reading.settings.max_rejected_share * in_service:
            raise RidecastError(
                f"{self.name}: {unusable.total():,} of its {self.rows_read:,} entities cannot be used. "
                f"The commonest cause: {unusable.most_common(1)[0][0]}."
            )

    @cached_property
    def _survey(self) -> _Survey:
        timed, unreadable, digests, has_updates = [], [], [], False
        for source, data, snapshot in _read(self.sources):
            digests.append(hashlib.sha256(data).digest())
            if isinstance(snapshot, str):
                unreadable.append((source, snapshot))
                continue
            is_updates = any(e.HasField("trip_update") or e.HasField("alert") for e in snapshot.entities)
            has_updates |= is_updates
            timed.append(((snapshot.time, is_updates, digests[-1]), source))
        if not timed or len(unreadable) > self.reading.settings.max_rejected_share * len(self.sources):
            source, reason = unreadable[0]
            others = f", like {len(unreadable) - 1:,} more files beside it" * (len(unreadable) > 1)
            raise RidecastError(f"{source.name}: cannot be read{others}: {reason}.")
        if len(timed) == 1:
            log.warning("%s is one snapshot. A visit needs two, so give a folder or zip of them.", self.name)
        timed.sort(key=lambda entry: entry[0])
        return _Survey(
            [source for _, source in timed],
            unreadable,
            frozenset(["positions", "stop_visits", "trip_updates"] if has_updates else ["positions"]),
            hashlib.sha256(b"".join(sorted(digests))).hexdigest(),
            (timed[0][0][0], timed[-1][0][0]),
        )


def _read(sources: Iterable[Source]) -> Iterator[tuple[Source, bytes, Snapshot | str]]:
    """Each file's bytes, with its snapshot or the reason that it has none. A zip is opened just once."""
    with ExitStack() as stack:
        archives: dict[Path, zipfile.ZipFile] = {}
        for source in sources:
            data = b""
            snapshot: Snapshot | str
            try:
                if source.member and source.path not in archives:
                    archives[source.path] = stack.enter_context(zipfile.ZipFile(source.path))
                archive = archives.get(source.path)
                with archive.open(source.member) if archive else source.path.open("rb") as stream:
                    data = stream.read(MAX_SNAPSHOT_BYTES + 1)
                snapshot = decode(data)
            except UnusableError as fault:
                snapshot = str(fault)
            except _READ_ERRORS as error:
                snapshot = getattr(error, "strerror", None) or "it is damaged or encrypted"
            yield source, data, snapshot
