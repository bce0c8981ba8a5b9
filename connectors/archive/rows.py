"""Entries of the archive as events. A live run and its backtest both read through this."""

from connectors.archive.entries import Entry
from connectors.realtime.messages import UnusableError, decode
from connectors.realtime.tracker import Tracker
from connectors.timetables.store import TimetableStore
from state.calendar import HOUR_S
from state.events import Heartbeat, Rejection, Row, TimetableChange
from state.network import Network


class DayRows:
    """Takes one day's entries in order.

    What it remembers is dropped on the hour, so a restart reads at most an hour again to rebuild it.
    """

    def __init__(self, day: str, timetables: TimetableStore, network: Network, timezone: str) -> None:
        self.entities = 0
        self._day, self._timetables, self._network, self._timezone = day, timetables, network, timezone
        self._editions: tuple[str, ...] = ()
        self._hour = -1.0
        self._tracker: Tracker | None = None

    def rows(self, entry: Entry) -> list[Row]:
        at, source = entry.time, f"{self._day}/{entry.name}"
        if entry.kind == "damage":
            return [(Rejection("the archive is damaged just before this time", f"{at:.3f}"), self._day, 0)]
        if entry.kind == "timetable":
            self._editions, self._tracker = entry.editions, None
            return [(TimetableChange(at, entry.editions), source, 0)]
        rows = self._read(entry, source) if entry.kind == "snapshot" else []
        return [(Heartbeat(at, "opens"), source, 0), *rows, (Heartbeat(at, "closes"), source, 0)]

    def pass_over(self, entry: Entry, resume_time: float) -> None:
        """An entry that a run has taken already."""
        if entry.kind == "timetable" or entry.time // HOUR_S == resume_time // HOUR_S:
            self.rows(entry)

    def _read(self, entry: Entry, source: str) -> list[Row]:
        if self._tracker is None or entry.time // HOUR_S != self._hour:
            network = self._timetables.network(self._editions) if self._editions else self._network
            self._tracker, self._hour = Tracker(network, self._timezone), entry.time // HOUR_S
        try:
            snapshot = decode(entry.content, fetched_at=entry.time)
        except UnusableError as fault:
            return [(Rejection(str(fault), ""), source, 0)]
        self.entities += len(snapshot.entities)
        return self._tracker.rows(snapshot, source, entry.time)
