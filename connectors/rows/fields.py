"""The events of a block, field by field, which can become tuples or a table."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any, NamedTuple

from connectors.tables.slabs import CodedCells
from state.arrays import Array
from state.columns.table import ColumnTable


class EventFields(NamedTuple):
    kind: Any
    # In the order of the event's own fields.
    cells: Sequence[Sequence[Any]]

    def events(self) -> list[Any]:
        """As `map(kind, *cells)`, without a Python call for each row."""
        return list(map(tuple.__new__, repeat(self.kind), zip(*self.cells, strict=True)))

    def table(self, rows: Array | None) -> ColumnTable:
        """Of these rows, or of all."""
        fields: list[Any] = [one.coded if isinstance(one, CodedCells) else one for one in self.cells]
        if rows is not None:
            indexes = rows.tolist()
            fields = [
                [one[n] for n in indexes] if isinstance(one, Sequence) else one.take(rows) for one in fields
            ]
        return ColumnTable.of_fields(self.kind, fields)
