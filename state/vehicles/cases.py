"""Predictions that wait for their outcomes, and the outcomes when they come."""

import struct
from collections.abc import Mapping
from itertools import starmap
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from state.arrays import Array, rows_by
from state.learning.model import Features
from state.stored import stored
from state.vehicles.run import Call

# The table that says where each case stands on its run. Every other is a task's features and predictions.
VISIT = "visit"
_STOPS_IN_KEY = 2**24
_NO_ROWS = np.empty(0, np.intp)

# A table's name, and a column's.
Name = tuple[str, str]
Tables = dict[str, dict[str, Array]]


@stored("vehicles.cases")
class HeldCases(NamedTuple):
    """One row for each stop ahead of a visit. Named columns are packed, as they are moved often."""

    keys: Array  # names the run and the stop
    visited_at: Array
    names: tuple[Name, ...]
    values: Array
    # Features with several numbers for each case.
    blocks: dict[Name, Array]

    @classmethod
    def of(cls, keys: Array, visited_at: Array, tables: Mapping[str, Features]) -> "HeldCases":
        columns = {(table, name): column for table in tables for name, column in tables[table].items()}
        blocks = {name: columns.pop(name) for name in [*columns] if columns[name].ndim > 1}
        return cls(keys, visited_at, (*columns,), np.array([*columns.values()], np.float32).T.copy(), blocks)

    def take(self, rows: Array) -> "HeldCases":
        blocks = {name: block.take(rows, 0) for name, block in self.blocks.items()}
        keys, visited_at, values = (part.take(rows, 0) for part in (self.keys, self.visited_at, self.values))
        return HeldCases(keys, visited_at, self.names, values, blocks)

    def tables(self) -> Tables:
        tables: Tables = {}
        columns = zip(self.names, self.values.T.copy(), strict=True)
        for (table, name), column in (*columns, *self.blocks.items()):
            tables.setdefault(table, {})[name] = column
        return tables


def _joined(parts: list[HeldCases]) -> HeldCases:
    """A column that some lack, as on a line with no loads or after a change of models, is unknown there."""
    if len(parts) == 1:
        return parts[0]
    names = (*dict.fromkeys(name for names in dict.fromkeys(part.names for part in parts) for name in names),)
    keys = np.concatenate([part.keys for part in parts])
    if all(part.names == names for part in parts):
        values = np.concatenate([part.values for part in parts])
    else:
        values, places, first = np.full((len(keys), len(names)), np.nan, np.float32), {}, 0
        for part in parts:
            if part.names not in places:
                places[part.names] = np.array([names.index(name) for name in part.names])
            values[first : first + len(part.keys), places[part.names]] = part.values
            first += len(part.keys)
    blocks = {name: block for part in parts for name, block in part.blocks.items()}
    for name, like in blocks.items():
        blank = np.zeros((len(keys), like.shape[1]), like.dtype)
        blocks[name] = np.concatenate([part.blocks.get(name, blank[: len(part.keys)]) for part in parts])
    return HeldCases(keys, np.concatenate([part.visited_at for part in parts]), names, values, blocks)


@stored("vehicles.observed_visits")
class ObservedVisits(NamedTuple):
    """Columns of calls, named as in `Call`."""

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


_FIELDS_OF_CALL = attrgetter(*ObservedVisits._fields)
_pack_visit = struct.Struct(f"{len(ObservedVisits._fields)}d").pack


def observed_visits(calls: list[Call]) -> Array:
    """A row for each of `ObservedVisits`."""
    packed = b"".join(starmap(_pack_visit, map(_FIELDS_OF_CALL, calls)))
    return np.frombuffer(packed).reshape(-1, len(ObservedVisits._fields)).T.copy()


def keys_of(runs: Array, stops: Array) -> Array:
    return runs.astype(np.int64) * _STOPS_IN_KEY + stops.astype(np.int64)


class MatchedPredictions:
    """Predictions beside the observed calls that they were about."""

    def __init__(self, held: HeldCases, rows: Array, visits: Array, calls: Array) -> None:
        # The index of each among the waiting cases, and that of its call.
        self.rows, self.calls = rows, calls
        held = held.take(rows)
        self.tables, self.visited_at = held.tables(), held.visited_at
        self.visit = ObservedVisits(*visits.take(calls, 1))
        self.lead_s: Array = self.visit.arrival - self.visited_at
        # A visit that is heard of late may be predicted from after the next one has happened.
        self.is_in_time: Array = self.tables["arrivals"]["issued_s"] <= self.lead_s.astype(np.float32)
        self._by_line = rows_by(self.tables[VISIT]["line"])

    def on_line(self, number: int) -> Array:
        """The indexes of one line's predictions."""
        return self._by_line.get(number, _NO_ROWS)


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
        cases = _joined(self._parts)
        self._parts, calls = [cases], ObservedVisits(*visits)
        keys = np.where(calls.is_observed, keys_of(calls.run, calls.stop), -1)
        order = keys.argsort(kind="stable")
        keys = keys.take(order)
        found = keys.searchsorted(cases.keys)
        rows = np.flatnonzero(np.append(keys, -1).take(found) == cases.keys)
        return MatchedPredictions(cases, rows, visits, order.take(found.take(rows))) if len(rows) else None

    def release(self, matched: MatchedPredictions | None, closed_runs: list[int]) -> Tables:
        """Drop what `match` has just settled. Drop too, and give, the predictions of closed runs."""
        if not self._parts:
            return {}
        (cases,) = self._parts
        is_open = np.ones(len(cases.keys), bool)
        if matched:
            is_open[matched.rows] = False
        is_lost = is_open & np.isin(cases.keys // _STOPS_IN_KEY, closed_runs)
        kept = np.flatnonzero(is_open & ~is_lost)
        self._parts = [cases.take(kept)] if len(kept) else []
        return cases.take(np.flatnonzero(is_lost)).tables() if is_lost.any() else {}
