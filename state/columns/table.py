"""Many events or messages of one type, with a column for each field."""

import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, cached_property
from itertools import chain, repeat
from operator import itemgetter
from typing import Any, TypeVar, get_type_hints

import numpy as np

from state.arrays import Array
from state.columns.coded import Coded, Column, as_array, end_to_end, objects
from state.columns.lists import Field, Lists

# The place in the frame of the event or tick that caused it, the clock then, and the message.
Item = tuple[int, float, Any]
Ordered = TypeVar("Ordered", bound=tuple[Any, ...])
_DTYPES: dict[Any, Any] = {float: np.float64, int: np.int64, bool: np.bool_}
# Text that seldom repeats gains nothing from a `Coded`.
_UNIQUE_FIELDS = frozenset(["transaction_id"])
_hints: Callable[[Any], dict[str, Any]] = cache(get_type_hints)


class ColumnTable:
    """`kind` is a named tuple. Any field may be an array, a `Coded` or `Lists`. Never change one.

    >>> from state.events import Pickup
    >>> table = ColumnTable.of(Pickup, [Pickup(5.0, "a"), Pickup(6.0, "b", 3)])
    >>> table["time"], table.take(np.array([1])).rows()[0].zone_id
    (array([5., 6.]), 'b')
    """

    def __init__(self, kind: type[Any], columns: Mapping[str, Any]) -> None:
        self.kind, self.columns = kind, columns

    @classmethod
    def of(cls, kind: type[Any], rows: Sequence[tuple[Any, ...]]) -> "ColumnTable":
        return cls.of_fields(kind, zip(*rows, strict=True) if rows else repeat(()))

    @classmethod
    def of_fields(cls, kind: type[Any], fields: Iterable[Sequence[Any] | Coded]) -> "ColumnTable":
        """From the cells of each field in turn."""
        hints, cells = _hints(kind), iter(fields)
        return cls(kind, {name: _column(name, hints[name], next(cells)) for name in kind._fields})

    @classmethod
    def joined(cls, tables: Sequence["ColumnTable"]) -> "ColumnTable":
        if len(tables) == 1:
            return tables[0]
        names = tables[0].columns
        return cls(tables[0].kind, {name: _joined([table[name] for table in tables]) for name in names})

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    def take(self, rows: Array | slice) -> "ColumnTable":
        if isinstance(rows, np.ndarray) and rows.dtype != bool:
            return ColumnTable(self.kind, {name: column.take(rows) for name, column in self.columns.items()})
        return ColumnTable(self.kind, {name: column[rows] for name, column in self.columns.items()})

    def rows(self) -> list[Any]:
        cells = zip(*(self.columns[name].tolist() for name in self.kind._fields), strict=True)
        return list(map(tuple.__new__, repeat(self.kind), cells))


class Messages:
    """A table in a frame: for each row, what an `Item` has. `orders` never falls."""

    def __init__(self, orders: Array, nows: Array, table: ColumnTable) -> None:
        self.orders, self.nows, self.table = orders, nows, table

    @classmethod
    def of(cls, items: Sequence[Item]) -> "Messages":
        """There must be some, all of one type."""
        orders, nows, rows = zip(*items, strict=True)
        return cls(
            np.array(orders, np.int64), np.array(nows, np.float64), ColumnTable.of(type(rows[0]), rows)
        )

    @classmethod
    def merged(cls, parts: Sequence["Messages"], tie_break: str = "") -> "Messages":
        """A tie goes by the column of that name, and then to the earlier part."""
        if len(parts) == 1:
            return parts[0]
        orders, nows = np.concatenate([p.orders for p in parts]), np.concatenate([p.nows for p in parts])
        whole = cls(orders, nows, ColumnTable.joined([part.table for part in parts]))
        if tie_break:
            by_tie = whole.table[tie_break].argsort(kind="stable")
            return whole.take(by_tie.take(orders.take(by_tie).argsort(kind="stable")))
        return whole.take(orders.argsort(kind="stable")) if (orders[1:] < orders[:-1]).any() else whole

    def __len__(self) -> int:
        return len(self.orders)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._pickled,)

    def take(self, rows: Array | slice) -> "Messages":
        return Messages(self.orders[rows], self.nows[rows], self.table.take(rows))

    @cached_property
    def items(self) -> list[Item]:
        """For the stages that take one message at a time. They share the list."""
        return list(zip(self.orders.tolist(), self.nows.tolist(), self.table.rows(), strict=True))

    @cached_property
    def _pickled(self) -> bytes:
        """The engine pickles all that it sends twice, first to learn its size."""
        return pickle.dumps((self.orders, self.nows, self.table), pickle.HIGHEST_PROTOCOL)


def in_order(lists: Iterable[list[Ordered]]) -> list[Ordered]:
    """Merge lists that are each sorted by their first field. An earlier list wins a tie."""
    filled = [entries for entries in lists if entries]
    return filled[0] if len(filled) == 1 else sorted(chain(*filled), key=itemgetter(0))


def _joined(columns: list[Any]) -> Field:
    return Lists.joined(columns) if isinstance(columns[0], Lists) else end_to_end(columns)


def _unpickled(pickled: bytes) -> Messages:
    return Messages(*pickle.loads(pickled))


def _column(name: str, hint: Any, cells: Sequence[Any] | Coded) -> Column:
    if isinstance(cells, Coded):
        is_id = hint is str and name not in _UNIQUE_FIELDS
        return cells.trimmed() if is_id else as_array(cells.trimmed(), _DTYPES.get(hint, object))
    if hint in _DTYPES:
        return np.array(cells, _DTYPES[hint])
    return Coded.of(cells) if hint is str and name not in _UNIQUE_FIELDS else objects(cells)
