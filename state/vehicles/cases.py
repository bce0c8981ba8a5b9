"""Predictions that wait for their outcomes, and the outcomes when they come."""

from collections.abc import Mapping
from itertools import accumulate, chain, count, pairwise
from typing import NamedTuple

import numpy as np

from state.arrays import Array
from state.compiling import compiled
from state.learning.model import Features
from state.stored import stored
from state.vehicles.row_pool import columns_of_rows, places_of
from state.vehicles.rows import CALL

# The table that says where each case stands on its run. Every other is a task's features and predictions.
VISIT = "visit"
_STOPS_IN_KEY = 2**24

# A table's name, and a column's.
Name = tuple[str, str]
Tables = dict[str, dict[str, Array]]


@stored("vehicles.cases")
class HeldCases(NamedTuple):
    """One row for each stop ahead of a visit. Named columns are packed, as they are moved often."""

    keys: Array  # names the run and the stop
    visited_at: Array
    names: tuple[Name, ...]
    values: Array  # each column is contiguous
    # Features with several numbers for each case.
    blocks: dict[Name, Array]

    @classmethod
    def of(cls, keys: Array, visited_at: Array, tables: Mapping[str, Features]) -> "HeldCases":
        columns = {(table, name): column for table in tables for name, column in tables[table].items()}
        blocks = {name: columns.pop(name) for name in [*columns] if columns[name].ndim > 1}
        return cls(keys, visited_at, (*columns,), np.array([*columns.values()], np.float32).T, blocks)

    def tables(self) -> Tables:
        tables: Tables = {}
        columns = zip(self.names, self.values.T, strict=True)
        for (table, name), column in (*columns, *self.blocks.items()):
            tables.setdefault(table, {})[name] = column
        return tables


def _gathered(parts: list[HeldCases], rows: Array) -> HeldCases:
    """Some rows of the parts laid end to end. They must rise.

    A column that some parts lack, as on a line with no loads or after a change of models, is unknown there.
    """
    kinds = dict.fromkeys(part.names for part in parts)
    names = (*dict.fromkeys(chain(*kinds)),) if len(kinds) > 1 else parts[0].names
    place_of = dict(zip(names, count()))
    places = {kind: np.array([*map(place_of.get, kind)]) for kind in kinds}
    keys, visited_at = np.empty(len(rows), np.int64), np.empty(len(rows))
    values = np.empty((len(names), len(rows)), np.float32)
    alike = {name: block for part in parts for name, block in part.blocks.items()}
    blocks = {name: np.empty((len(rows), like.shape[1]), like.dtype) for name, like in alike.items()}
    starts = [0, *accumulate(len(part.keys) for part in parts)]
    for part, start, (first, last) in zip(
        parts, starts, pairwise(rows.searchsorted(starts).tolist()), strict=False
    ):
        if first == last:
            continue
        its_rows = rows[first:last] - start
        keys[first:last], visited_at[first:last] = part.keys.take(its_rows), part.visited_at.take(its_rows)
        if len(part.names) < len(names):
            values[:, first:last] = np.nan
        _copy_rows(
            np.ascontiguousarray(part.values.T), its_rows.view(np.uint64), places[part.names], values, first
        )
        for name, block in blocks.items():
            if name in part.blocks:
                _copy_stretches(
                    _bytes(part.blocks[name].astype(block.dtype, copy=False)),
                    its_rows,
                    _bytes(block[first:last]),
                    block.strides[0],
                )
            else:
                block[first:last] = 0
    return HeldCases(keys, visited_at, names, values.T, blocks)


def _bytes(block: Array) -> Array:
    return block.ravel().view(np.uint8)


@compiled
def _copy_stretches(source: Array, rows: Array, target: Array, width: int) -> None:
    """Most rows follow on from the one before, and are copied with it."""
    first = 0
    for end in range(1, len(rows) + 1):
        if end == len(rows) or rows[end] != rows[end - 1] + 1:
            values, copies = source[rows[first] * width :], target[first * width :]
            for place in range((end - first) * width):
                copies[place] = values[place]
            first = end


@compiled
def _copy_rows(source: Array, rows: Array, places: Array, target: Array, first: int) -> None:
    for column in range(len(source)):
        values, copies = source[column], target[places[column]][first:]
        for row in range(len(rows)):
            copies[row] = values[rows[row]]


@stored("vehicles.observed_visits")
class ObservedVisits(NamedTuple):
    """Columns of calls, named as in `CALL`."""

    run: Array
    calls_before: Array
    stop: Array
    link: Array
    arrival: Array
    is_observed: Array
    scheduled: Array
    load: Array
    boardings: Array
    alightings: Array
    link_s: Array
    surprise_s: Array
    early_s: Array
    halts: Array
    headway_s: Array
    is_headway_observed: Array
    usual_headway_s: Array
    bunched_below_s: Array
    most_seated: Array
    most_uncrowded: Array


_PLACES_IN_CALL = places_of(CALL, ObservedVisits._fields)


def observed_visits(calls: Array) -> Array:
    """A row for each of `ObservedVisits`, from `CALL` rows."""
    return columns_of_rows(calls, _PLACES_IN_CALL)


def keys_of(runs: Array, stops: Array) -> Array:
    return runs.astype(np.int64) * _STOPS_IN_KEY + stops.astype(np.int64)


class MatchedPredictions:
    """Predictions beside the observed calls that they were about."""

    def __init__(self, held: HeldCases, rows: Array, visits: ObservedVisits, calls: Array) -> None:
        # The index of each among the waiting cases, and that of its call in `visits`.
        self.rows, self.calls, self.visits = rows, calls, visits
        self.tables, self.visited_at = held.tables(), held.visited_at
        self.lead_s: Array = self.spread(visits.arrival) - self.visited_at
        # A visit that is heard of late may be predicted from after the next one has happened.
        self.is_in_time: Array = self.tables["arrivals"]["issued_s"] <= self.lead_s.astype(np.float32)

    def spread(self, values: Array) -> Array:
        """From a value for each call to one for each prediction."""
        return values.take(self.calls)


@stored("vehicles.waiting")
class OpenPredictions:
    def __init__(self) -> None:
        self._parts: list[HeldCases] = []

    def add(self, cases: HeldCases) -> None:
        if self._parts and self._parts[-1].names == cases.names:
            # So that a snapshot holds the names once.
            cases = cases._replace(names=self._parts[-1].names)
        self._parts.append(cases)

    def match(self, visits: Array) -> MatchedPredictions | None:
        """The predictions that these calls settle."""
        if not self._parts:
            return None
        calls, waiting = ObservedVisits(*visits), self._keys()
        keys = np.where(calls.is_observed, keys_of(calls.run, calls.stop), -1)
        order = keys.argsort(kind="stable")
        found = np.empty(len(waiting), np.intp)
        _find(keys.take(order), waiting, found)
        if not len(rows := np.flatnonzero(found >= 0)):
            return None
        return MatchedPredictions(_gathered(self._parts, rows), rows, calls, order.take(found.take(rows)))

    def release(self, matched: MatchedPredictions | None, closed_runs: list[int]) -> Tables:
        """Drop what `match` has just settled. Drop too, and give, the predictions of closed runs."""
        if not (parts := self._parts):
            return {}
        keys = self._keys()
        is_open = np.ones(len(keys), bool)
        if matched:
            is_open[matched.rows] = False
        rows = np.flatnonzero(is_open)
        closed = np.empty(len(rows), np.intp)
        _find(
            np.array(sorted(closed_runs), np.int64) * _STOPS_IN_KEY, keys.take(rows) & -_STOPS_IN_KEY, closed
        )
        kept, lost = rows[closed < 0], rows[closed >= 0]
        self._parts = [_gathered(parts, kept)] if len(kept) else []
        return _gathered(parts, lost).tables() if len(lost) else {}

    def _keys(self) -> Array:
        return np.concatenate([part.keys for part in self._parts])


@compiled
def _find(keys: Array, wanted: Array, places: Array) -> None:
    """Write where each first stands among the sorted keys, or -1. Neighbours are mostly of one run."""
    run, first, end = -1, 0, 0
    for case in range(len(wanted)):
        if wanted[case] // _STOPS_IN_KEY != run:
            run, first, end = wanted[case] // _STOPS_IN_KEY, 0, len(keys)
            while first < end:
                middle = (first + end) // 2
                first, end = (middle + 1, end) if keys[middle] < run * _STOPS_IN_KEY else (first, middle)
            while end < len(keys) and keys[end] // _STOPS_IN_KEY == run:
                end += 1
        place = first
        for other in range(first, end):
            place += keys[np.uint64(other)] < wanted[case]
        places[case] = place if place < end and keys[place] == wanted[case] else -1
