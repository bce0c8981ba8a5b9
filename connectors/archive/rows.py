"""Entries of the archive as events. A live run and its backtest both read through this."""

from collections import defaultdict, deque
from pathlib import Path

from connectors.archive.entries import Entry, day_files, read_entry
from connectors.archive.folder import timetables_of
from connectors.reading import Reading
from connectors.realtime.messages import UnusableError, decode
from connectors.realtime.tracker import Tracker
from state.calendar import HOUR_S
from state.events import Heartbeat, Rejection, Row, TimetableChange

# A new tracker first reads this many snapshots of each URL, in silence, to pick up the running trips.
_WARMING_SNAPSHOTS = 3


class DayRows:
    """Takes one day's entries in order.

    Its tracker is replaced on the hour, so a restart can rebuild it exactly from at most an hour of polls.
    """

    def __init__(self, day: Path, reading: Reading) -> None:
        self.entities = 0
        self._day, self._reading = day, reading
        self._editions: tuple[str, ...] = ()
        self._hour = -1.0
        self._tracker: Tracker | None = None
        self._recent: dict[int, deque[Entry]] = defaultdict(lambda: deque(maxlen=_WARMING_SNAPSHOTS))
        for before in [path for path in day_files(day.parent) if path < day][-1:]:
            self._recall_end(before)

    def rows(self, entry: Entry) -> list[Row]:
        at, source = entry.time, f"{self._day.name}/{entry.name}"
        if entry.kind == "damage":
            return [
                (Rejection("the archive is damaged just before this time", f"{at:.3f}"), self._day.name, 0)
            ]
        if entry.kind == "timetable":
            self._editions, self._tracker = entry.editions, None
            return [(TimetableChange(at, entry.editions), source, 0)]
        rows: list[Row] = []
        if entry.kind == "snapshot":
            if self._tracker is None or at // HOUR_S != self._hour:
                self._tracker, self._hour = self._warm_tracker(at), at // HOUR_S
            rows, entities = _read(self._tracker, entry, source)
            self.entities += entities
            self._recent[entry.number].append(entry)
        return [(Heartbeat(at, "opens"), source, 0), *rows, (Heartbeat(at, "closes"), source, 0)]

    def pass_over(self, entry: Entry, resume_time: float) -> None:
        """An entry that a run has taken already."""
        if entry.kind == "timetable" or entry.time // HOUR_S == resume_time // HOUR_S:
            self.rows(entry)
        elif entry.kind == "snapshot":
            self._recent[entry.number].append(entry)

    def _warm_tracker(self, at: float) -> Tracker:
        editions, reading = self._editions, self._reading
        network = timetables_of(self._day.parent).network(editions) if editions else reading.network
        tracker = Tracker(network, reading.timezone)
        for entry in sorted(entry for entries in self._recent.values() for entry in entries):
            if entry.time > at - HOUR_S:
                _read(tracker, entry, "")
        return tracker

    def _recall_end(self, day: Path) -> None:
        starts: dict[int, deque[int]] = defaultdict(lambda: deque(maxlen=_WARMING_SNAPSHOTS))
        with day.open("rb") as file:
            start = 0
            while entry := read_entry(file, with_snapshot=False):
                if entry.kind == "snapshot":
                    starts[entry.number].append(start)
                start = file.tell()
            for number, offsets in starts.items():
                for start in offsets:
                    file.seek(start)
                    self._recent[number].extend(filter(None, [read_entry(file)]))


def _read(tracker: Tracker, entry: Entry, source: str) -> tuple[list[Row], int]:
    try:
        snapshot = decode(entry.content, fetched_at=entry.time)
    except UnusableError as fault:
        return [(Rejection(str(fault), ""), source, 0)], 1
    return tracker.rows(snapshot, source, entry.time), len(snapshot.entities)
