"""Rows in the order of their arrival, of which some or all are held by column.

Whatever takes a `Sequence[Row]` takes these too, and then gets a tuple for each.
"""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, repeat
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

import numpy as np

from state.arrays import Array, rows_by
from state.columns.coded import Coded, as_array, as_coded, objects
from state.columns.table import ColumnTable
from state.events import Heartbeat, Position, Rejection, Remark, Row, StopVisit, Tap, TimetableChange

# The events that come in bulk, and that a `ColumnTable` gives back unchanged. Each one's `device` is the
# first of these fields that it fills.
_DEVICE_FIELDS: dict[type, tuple[str, str]] = {
    Tap: ("vehicle_id", "stop_id"),
    StopVisit: ("vehicle_id", "trip_id"),
    Position: ("vehicle_id", "trip_id"),
}
TABLE_KINDS = frozenset(_DEVICE_FIELDS)
_NOT_INPUTS = frozenset([Heartbeat, TimetableChange, Rejection, Remark])
# Fewer do not repay the fixed cost of each column.
FEWEST_IN_A_TABLE = 48


def _cell(column: Any, index: int) -> Any:
    return column.values.item(column.codes.item(index)) if type(column) is Coded else column.item(index)


class TableRows(Sequence[Row]):
    """Events of one type from one file or partition."""

    def __init__(self, table: ColumnTable, source: str, positions: Array) -> None:
        self.table, self.source, self.positions = table, source, positions

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, index: Any) -> Any:
        table = self.table
        if isinstance(index, slice):
            return TableRows(table.take(index), self.source, self.positions[index])
        event = table.kind._make([_cell(table.columns[name], index) for name in table.kind._fields])
        return event, self.source, self.positions.item(index)

    def __iter__(self) -> Iterator[Row]:
        return zip(self.table.rows(), repeat(self.source), self.positions.tolist())


class Strand(NamedTuple):
    # Where each row stands among all. They rise.
    places: Array
    rows: Sequence[Row]


class MixedRows(Sequence[Row]):
    """Lists and `TableRows`, woven together."""

    def __init__(self, strands: list[Strand]) -> None:
        self.strands = strands
        self._size = sum(len(strand.places) for strand in strands)

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, slice):
            numbers, indexes = self._index
            return self.strands[numbers.item(index)].rows[indexes.item(index)]
        start, stop, _ = index.indices(self._size)
        cuts = ((strand, slice(*strand.places.searchsorted((start, stop)))) for strand in self.strands)
        return MixedRows([Strand(s.places[c] - start, s.rows[c]) for s, c in cuts if c.stop > c.start])

    def __iter__(self) -> Iterator[Row]:
        strands = [iter(strand.rows) for strand in self.strands]
        return map(next, map(strands.__getitem__, self._index[0].tolist()))

    @cached_property
    def _index(self) -> tuple[Array, Array]:
        numbers, indexes = np.empty((2, self._size), np.intp)
        for number, (places, _) in enumerate(self.strands):
            numbers[places], indexes[places] = number, np.arange(len(places))
        return numbers, indexes


def strands_of(rows: Sequence[Row]) -> list[Strand]:
    return rows.strands if isinstance(rows, MixedRows) else [Strand(np.arange(len(rows)), rows)]


def times_of(rows: Sequence[Row]) -> Array:
    """A rejection's is 0."""
    if isinstance(rows, TableRows):
        return np.asarray(rows.table["time"])
    if not isinstance(rows, MixedRows):
        return np.fromiter(map(attrgetter("time"), map(itemgetter(0), rows)), np.float64, len(rows))
    times = np.empty(len(rows))
    for places, some in rows.strands:
        times[places] = times_of(some)
    return times


def input_times(rows: Sequence[Row]) -> list[float]:
    """NaN for a rejection or a signal."""
    if not isinstance(rows, MixedRows | TableRows):
        return [math.nan if type(row[0]) in _NOT_INPUTS else row[0].time for row in rows]
    times = np.empty(len(rows))
    for places, some in strands_of(rows):
        times[places] = times_of(some) if isinstance(some, TableRows) else input_times(some)
    listed: list[float] = times.tolist()
    return listed


def devices_of(rows: Sequence[Row]) -> Array:
    """A rejection has none."""
    devices = np.empty(len(rows), object)
    for places, some in strands_of(rows):
        if isinstance(some, TableRows):
            first, second = (as_coded(some.table[name]) for name in _DEVICE_FIELDS[some.table.kind])
            devices[places] = np.where(first.mapped(bool, bool), as_array(first), as_array(second))
        else:
            devices[places] = objects(
                ["" if isinstance(one, Rejection) else one.device() for one, _, _ in some]
            )
    return devices


def count_by_source(rows: Sequence[Row]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for _, some in strands_of(rows):
        counts.update({some.source: len(some)} if isinstance(some, TableRows) else map(itemgetter(1), some))
    return counts


def woven(strands: Sequence[Strand]) -> Sequence[Row]:
    """The strands' own rows may be of any form. Only lists give a list."""
    strands = [strand for strand in strands if len(strand.places)]
    if len(strands) <= 1:
        return strands[0].rows if strands else []
    whole = MixedRows([Strand(at.take(own), some) for at, rows in strands for own, some in strands_of(rows)])
    return list(whole) if all(isinstance(strand.rows, list) for strand in whole.strands) else whole


def chained(pieces: Sequence[Sequence[Row]]) -> Sequence[Row]:
    if len(pieces) == 1:
        return pieces[0]
    if all(isinstance(piece, list) for piece in pieces):
        return list(chain.from_iterable(pieces))
    ends = np.cumsum([len(piece) for piece in pieces]).tolist()
    return woven([Strand(np.arange(end - len(p), end), p) for p, end in zip(pieces, ends, strict=True)])


def with_inserted(rows: Sequence[Row], before: Sequence[int], others: list[Row]) -> Sequence[Row]:
    """Each of the others goes before the row of that index. The indexes never fall."""
    if not others:
        return rows
    places, is_own = np.add(before, np.arange(len(others))), np.ones(len(rows) + len(others), bool)
    is_own[places] = False
    return woven([Strand(np.flatnonzero(is_own), rows), Strand(places, others)])


def without_first(skipped: int, pieces: Iterator[Sequence[Row]]) -> Iterator[Sequence[Row]]:
    """The pieces without so many rows. None is empty."""
    for piece in pieces:
        if len(piece) > skipped:
            yield piece[skipped:] if skipped else piece
        skipped = max(skipped - len(piece), 0)


def by_column(rows: list[Row]) -> Sequence[Row]:
    """Rows of one source, with their commonest event as a table if that is worth while."""
    if len(rows) < FEWEST_IN_A_TABLE:
        return rows
    kinds = [type(row[0]) for row in rows]
    ((kind, size),) = Counter(kinds).most_common(1)
    if size < FEWEST_IN_A_TABLE or kind not in TABLE_KINDS:
        return rows
    is_alike = np.array([other is kind for other in kinds])
    alike, others = np.flatnonzero(is_alike), np.flatnonzero(~is_alike)
    events, sources, positions = zip(*map(rows.__getitem__, alike.tolist()), strict=True)
    table = TableRows(ColumnTable.of(kind, events), sources[0], np.array(positions))
    return woven([Strand(alike, table), Strand(others, [rows[place] for place in others.tolist()])])


class RowQueue:
    """Pieces go in at the back, and any number of rows come out at the front."""

    def __init__(self) -> None:
        self.pieces: deque[Sequence[Row]] = deque()

    def pop(self, size: int) -> Sequence[Row]:
        pieces, taken = self.pieces, []
        while size:
            piece = pieces.popleft()
            if len(piece) > size:
                pieces.appendleft(piece[size:])
                piece = piece[:size]
            taken.append(piece)
            size -= len(piece)
        return chained(taken)

    def last(self, back: int) -> Row:
        """The row so many from the end, counting from 1."""
        for piece in reversed(self.pieces):
            if back <= len(piece):
                return piece[len(piece) - back]
            back -= len(piece)
        raise IndexError(back)


def merge_order(times: Sequence[Array]) -> Array:
    """Indexes into all the times, end to end, that take the earliest head each time. The first wins a tie.

    >>> merge_order([np.array([1.0, 5.0, 0.0]), np.array([2.0, 5.0])]).tolist()
    [0, 3, 1, 2, 4]
    """
    return np.concatenate([np.maximum.accumulate(some) for some in times]).argsort(kind="stable")


def places_by_stream(order: Array, sizes: Sequence[int]) -> dict[int, Array]:
    """For the start of a `merge_order` of streams of these sizes, the places that each fills."""
    return rows_by(np.arange(len(sizes), dtype=np.min_scalar_type(len(sizes))).repeat(sizes).take(order))
