"""Sorts a table as `sort_key` would sort its events."""

from collections.abc import Callable
from typing import Any

import numpy as np

from state.arrays import Array
from state.columns.coded import Coded, Column, as_coded
from state.columns.table import ColumnTable
from state.events import Event, Position, StopVisit, Tap

# The first fields of each `sort_key` after the time and the kind. Few events are equal in all of them.
_LEADING_FIELDS: dict[type, tuple[str, ...]] = {
    Tap: ("is_exit", "vehicle_id", "stop_id", "transaction_id"),
    StopVisit: ("arrival", "service_date", "trip_id"),
    Position: ("vehicle_id",),
}


def sorted_rows(table: ColumnTable, rows: Array, doubted_until: float) -> tuple[Array, Array, list[Event]]:
    """The rows in order, with equal ones left in theirs. Then the places and the events of possible repeats.

    Those are the ones that tie with another, or that are no later than `doubted_until`.
    """
    times: Any = table["time"][rows]
    order = times.argsort(kind="stable")
    rows, times = rows.take(order), times.take(order)
    # Whether each is equal so far to the one before it. There is one more at the end.
    follows = np.concatenate(([False], times[1:] == times[:-1], [False]))
    for name in _LEADING_FIELDS[table.kind]:
        tied = np.flatnonzero(follows[:-1] | follows[1:])
        if not len(tied):
            break
        own = rows.take(tied)
        keys = (~follows.take(tied)).cumsum() * len(tied) * 2 + _ranks(table[name][own])
        order = keys.argsort(kind="stable")
        rows[tied], keys = own.take(order), keys.take(order)
        follows[tied[1:]] = keys[1:] == keys[:-1]
    doubted = np.flatnonzero(follows[:-1] | follows[1:] | (times <= doubted_until))
    if not len(doubted):
        return rows, doubted, []
    events = table.take(rows.take(doubted)).rows()
    key_of: Callable[[int], Any] = list(map(table.kind.sort_key, events)).__getitem__
    by_key = sorted(range(len(events)), key=key_of)
    rows[doubted] = rows.take(doubted).take(by_key)
    return rows, doubted, [events[index] for index in by_key]


def _ranks(column: Column) -> Array:
    """Whole numbers in the order of the cells, none above their count."""
    if isinstance(column, Coded) or column.dtype == object:
        coded = as_coded(column).trimmed()
        values = coded.values.tolist()
        ranks = {value: rank for rank, value in enumerate(sorted(set(values)))}
        return np.fromiter(map(ranks.__getitem__, values), np.int64, len(values)).take(coded.codes)
    return column if column.dtype == bool else np.unique(column, return_inverse=True)[1]
