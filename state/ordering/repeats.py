"""Knows an event that has been seen before.

Equal events have equal times. So a table is remembered as it is, and only those of its events are ever made
into tuples that have the time of a late one.
"""

import math
from collections import OrderedDict, defaultdict, deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from state.arrays import Array
from state.columns.coded import Coded
from state.columns.table import ColumnTable
from state.events import Event
from state.stored.snapshots import RecordSet

# A repeat is recognised among at least this many of the latest events that came in time, and at most twice
# as many. It is also recognised among this many of the latest that came late.
REMEMBERED_EVENTS = 25_000


class _Remembered(NamedTuple):
    table: ColumnTable
    times: Array
    serials: Array
    # Times whose events are among the tuples already.
    opened: set[float]


class Repeats:
    """Events that come in time have serial numbers, which decide when they are forgotten."""

    def __init__(self) -> None:
        # The serial number of the next event to be passed on. Its owner moves it.
        self.passed = 0
        # No event with a later time is known.
        self.latest = -math.inf
        self._serials: dict[Event, int] = {}
        self._tables: defaultdict[type, deque[_Remembered]] = defaultdict(deque)
        self._late: OrderedDict[Event, None] = OrderedDict()
        self._forgotten_until = 0

    def among(self, events: list[Event]) -> list[int]:
        """The indexes of the repeats, among events in time order that are about to be released."""
        if not events or (events[0].time > self.latest and len(set(events)) == len(events)):
            return []
        firsts: dict[Event, int] = {}
        return [
            index
            for index, event in enumerate(events)
            if (firsts.setdefault(event, index) < index or self._has_passed(event))
            and event.is_identifiable()
        ]

    def has_seen_late(self, event: Event) -> bool:
        """It remembers the event, too."""
        if not event.is_identifiable():
            return False
        if event in self._late or self._has_passed(event):
            return True
        self._late[event] = None
        if len(self._late) > REMEMBERED_EVENTS:
            self._late.popitem(last=False)
        return False

    def add_rows(self, events: list[Event], places: Sequence[int]) -> None:
        """`places` count from the next event to be passed on."""
        if events:
            self._serials.update(zip(events, map(self.passed.__add__, places), strict=True))
            self.latest = max(self.latest, events[-1].time)

    def add_table(self, table: ColumnTable, places: Array) -> None:
        times: Any = table["time"]
        self._tables[table.kind].append(_Remembered(table, times, places + self.passed, set()))
        self.latest = max(self.latest, times.item(-1))

    def forget(self) -> None:
        """It frees memory, and changes no answer."""
        if (oldest := self._oldest) > self._forgotten_until:
            self._forgotten_until = oldest
            self._serials = {event: serial for event, serial in self._serials.items() if serial >= oldest}
            for tables in self._tables.values():
                while tables and tables[0].serials[-1] < oldest:
                    tables.popleft()

    def snapshot(self) -> dict[str, Any]:
        oldest, serials = self._oldest, self._serials
        newer = oldest + REMEMBERED_EVENTS
        recent = RecordSet(event for event, serial in serials.items() if serial >= newer)
        older = RecordSet(event for event, serial in serials.items() if oldest <= serial < newer)
        return {
            "remembered": [recent, older],
            "remembered_tables": [_stored(tables, oldest) for tables in self._tables.values() if tables],
            "passed": self.passed,
            "late": list(self._late),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        recent, older = snapshot["remembered"]
        self.passed = snapshot.get("passed", min(len(recent), REMEMBERED_EVENTS - 1))
        oldest = self._oldest
        self._serials = dict.fromkeys(older, oldest) | dict.fromkeys(recent, oldest + REMEMBERED_EVENTS)
        self.latest = max((event.time for event in self._serials), default=-math.inf)
        self._late = OrderedDict.fromkeys(snapshot.get("late", ()))
        for sample, serials, columns in snapshot.get("remembered_tables", ()):
            self.add_table(_restored(sample, len(serials), columns), serials - self.passed)

    @property
    def _oldest(self) -> int:
        return (self.passed // REMEMBERED_EVENTS - 1) * REMEMBERED_EVENTS

    def _has_passed(self, event: Event) -> bool:
        at = event.time
        if at > self.latest:
            return False
        for table, times, serials, opened in reversed(self._tables.get(type(event), ())):
            if times[-1] < at:
                break
            if times[0] <= at and at not in opened:
                rows = slice(times.searchsorted(at), times.searchsorted(at, "right"))
                if rows.stop > rows.start:
                    opened.add(at)
                    self._serials.update(zip(table.take(rows).rows(), serials[rows].tolist(), strict=True))
        return self._serials.get(event, -math.inf) >= self._oldest


def _stored(tables: deque[_Remembered], oldest: int) -> tuple[Event, Array, dict[str, Any]]:
    """One event, which names the type, then the serial numbers and the columns as plain arrays."""
    serials = np.concatenate([one.serials for one in tables])
    kept = slice(min(int(serials.searchsorted(oldest)), len(serials) - 1), None)
    table = ColumnTable.joined([one.table for one in tables]).take(kept)
    columns = {
        name: ((used := column.trimmed()).codes, used.values) if isinstance(column, Coded) else column
        for name, column in table.columns.items()
    }
    return table.take(slice(1)).rows()[0], serials[kept], columns


def _restored(sample: Event, size: int, columns: dict[str, Any]) -> ColumnTable:
    """A field that was added since has its default in the sample."""
    fields = {name: columns.get(name, Coded.repeated(cell, size)) for name, cell in sample._asdict().items()}
    return ColumnTable(type(sample), {n: Coded(*c) if isinstance(c, tuple) else c for n, c in fields.items()})
