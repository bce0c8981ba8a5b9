"""The events that wait for the reorder window to pass, as tuples or by column."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, compress, repeat
from operator import itemgetter, methodcaller, not_
from typing import Any, NamedTuple

import numpy as np

from state.arrays import Array
from state.columns.coded import Coded, as_coded
from state.columns.table import ColumnTable
from state.events import UNNUMBERED, Event, Heartbeat, Row, StopVisit, TimetableChange
from state.ordering.incoming import FEWEST_IN_A_TABLE, TableRows, strands_of
from state.ordering.repeats import Repeats
from state.ordering.ties import sorted_rows

SIGNALS = frozenset([Heartbeat, TimetableChange])
_time, _sort_key = itemgetter(0), methodcaller("sort_key")
# The place in a batch of what came in an earlier one.
_EARLIER = -1

Placed = tuple[int, Event]


class Release(NamedTuple):
    """Events in their final order. A place is an index into `times`, and each list rises by place."""

    times: list[float]
    # These have a place and a time, and are in nothing below.
    repeats: list[int]
    signals: list[Placed]
    places: Sequence[int]
    events: list[Event]
    tables: list[tuple[Array, ColumnTable]]


class _Pile(NamedTuple):
    table: ColumnTable
    # Its rows, in the order of their arrival.
    rows: Array


class Held:
    """All events of one type are held in one form: that in which most of them came."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        self._events = list(events)
        self._piles: dict[type, _Pile] = {}

    def __len__(self) -> int:
        return len(self._events) + sum(len(pile.rows) for pile in self._piles.values())

    def events(self) -> list[Event]:
        return [*self._events, *chain(*(table.take(rows).rows() for table, rows in self._piles.values()))]

    def add(self, rows: Sequence[Row], instead: Mapping[int, list[Event]]) -> None:
        """Hold a batch. At some places, hold other events or none."""
        if isinstance(rows, list) and not self._piles:
            events: list[Any] = list(map(itemgetter(0), rows))
            start = 0
            for place, others in instead.items():
                self._events += events[start:place] + others
                start = place + 1
            self._events += events[start:]
            return
        is_kept = np.ones(len(rows) + 1, bool)
        is_kept[list(instead)] = False
        loose: list[Any] = [(place, event) for place, others in instead.items() for event in others]
        tables: dict[type, list[tuple[Array, ColumnTable]]] = {
            kind: [(np.full(len(own), _EARLIER), _trimmed(table.take(own)))]
            for kind, (table, own) in self._piles.items()
        }
        for places, some in strands_of(rows):
            kept = is_kept.take(places)
            if not isinstance(some, TableRows):
                loose += compress(zip(places.tolist(), map(itemgetter(0), some), strict=True), kept.tolist())
            elif kept.any():
                piece = (places, some.table) if kept.all() else (places[kept], some.table.take(kept))
                tables.setdefault(some.table.kind, []).append(piece)
        loose[:0] = zip(repeat(_EARLIER), self._events)
        self._piles = {}
        for kind, pieces in tables.items():
            loose = self._pile_up(kind, pieces, loose)
        self._events = list(map(itemgetter(1), sorted(loose, key=itemgetter(0))))

    def release(self, until: float, repeats: Repeats) -> Release:
        """Give up all that is earlier. `repeats` remembers it."""
        self._events.sort(key=_time)
        cut = bisect_left(self._events, until, key=_time)
        events, self._events = self._events[:cut], self._events[cut:]
        kinds: set[Any] = set(map(type, events))
        events.sort(key=next(iter(kinds)).sort_key if len(kinds) == 1 else _sort_key)
        tables = [found for kind in [*self._piles] if (found := self._release_pile(kind, until, repeats))]
        times: list[float] = list(map(_time, events))
        places: Sequence[int] = range(len(events))
        dropped, placed_tables = [], []
        if tables:
            times, (own, *others) = _merged(events, [table for table, _ in tables])
            places = own.tolist()
            for (table, again), its in zip(tables, others, strict=True):
                if len(again):
                    dropped += its.take(again).tolist()
                    its, table = np.delete(its, again), table.take(np.delete(np.arange(len(its)), again))
                if len(its):
                    placed_tables.append((its, table))
        signals: list[Placed] = []
        if kinds & SIGNALS:
            signals, places, events = _parted(places, events, [type(event) in SIGNALS for event in events])
        if found_again := set(repeats.among(events)):
            gone, places, events = _parted(places, events, [n in found_again for n in range(len(events))])
            dropped += map(itemgetter(0), gone)
        repeats.add_rows(events, places)
        for its, table in placed_tables:
            repeats.add_table(table, its)
        return Release(times, sorted(dropped), signals, places, events, placed_tables)

    def _pile_up(self, kind: type, pieces: list[tuple[Array, ColumnTable]], loose: list[Any]) -> list[Any]:
        """Gives what is loose after it."""
        own = [entry for entry in loose if type(entry[1]) is kind]
        if sum(len(places) for places, _ in pieces) >= max(FEWEST_IN_A_TABLE, len(own)):
            every = list(pieces)
            if own:
                places, events = zip(*own, strict=True)
                every.append((np.array(places), ColumnTable.of(kind, events)))
            table = ColumnTable.joined([table for _, table in every])
            if not _needs_numbering(table):
                arrival = np.concatenate([places for places, _ in every]).argsort(kind="stable")
                self._piles[kind] = _Pile(table, arrival)
                return [entry for entry in loose if type(entry[1]) is not kind] if own else loose
        return loose + [pair for at, table in pieces for pair in zip(at.tolist(), table.rows(), strict=True)]

    def _release_pile(self, kind: type, until: float, repeats: Repeats) -> tuple[ColumnTable, Array] | None:
        """The sorted table, and which of its rows are repeats."""
        table, rows = self._piles[kind]
        is_due = np.asarray(table["time"][rows]) < until
        if not is_due.any():
            return None
        if is_due.all():
            del self._piles[kind]
        else:
            self._piles[kind] = _Pile(table, rows[~is_due])
        due, doubted, events = sorted_rows(table, rows[is_due], repeats.latest)
        return table.take(due), doubted[repeats.among(events)]


def _parted(
    places: Sequence[int], events: list[Event], is_out: list[bool]
) -> tuple[list[Placed], list[int], list[Event]]:
    out, is_in = list(compress(zip(places, events, strict=True), is_out)), list(map(not_, is_out))
    return out, list(compress(places, is_in)), list(compress(events, is_in))


def _merged(events: list[Event], tables: list[ColumnTable]) -> tuple[list[float], list[Array]]:
    """All times in order, then the places of the events and of each table. No two of these share a type."""
    times = np.concatenate([np.array([*map(_time, events)], float), *(np.asarray(t["time"]) for t in tables)])
    places = np.arange(len(times))
    if events or len(tables) > 1:
        kinds = [np.array([event.sort_key()[1] for event in events], int)]
        kinds += [np.full(len(table), table.take(slice(1)).rows()[0].sort_key()[1]) for table in tables]
        order = np.lexsort((np.concatenate(kinds), times))
        places[order], times = places.copy(), times.take(order)
    return times.tolist(), np.split(places, np.cumsum([len(events), *map(len, tables)])[:-1])


def _trimmed(table: ColumnTable) -> ColumnTable:
    columns = table.columns.items()
    return ColumnTable(table.kind, {name: c.trimmed() if isinstance(c, Coded) else c for name, c in columns})


def _needs_numbering(table: ColumnTable) -> bool:
    """`VisitNumbering` takes one visit at a time."""
    if table.kind is not StopVisit:
        return False
    is_dated = as_coded(table["service_date"]).mapped(bool, bool).all()
    return not is_dated or bool((np.asarray(table["sequence"]) == UNNUMBERED).any())
