"""One topic's records on their way into a table, in whichever form each was published."""

from collections.abc import Callable, Sequence
from itertools import compress
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from connectors.parquet_output.columns import to_table
from connectors.parquet_output.unencoded import table_of_blocks, table_of_records
from state.arrays import Array
from state.columns.records import Published, RecordBlock

# About the length of an `arrivals` record as JSON.
_UNENCODED_BYTES = 800
# So many are converted without waiting for more, which would push them out of the processor's cache.
_ENOUGH_UNENCODED = 2_000


class RecordBuffer:
    """Records of one form are converted together, and only then dealt among the others."""

    def __init__(self, schema: pa.Schema) -> None:
        self._schema = schema
        self.size_bytes = self._count = 0
        # By type, or for blocks by their fields: how to convert them, the records, and their rows.
        self._forms: dict[object, tuple[Callable[..., pa.Table], list[Any], list[Array]]] = {}
        self._converted: list[tuple[pa.Table, Array]] = []

    def add(self, sources: Sequence[Sequence[Published] | RecordBlock]) -> None:
        """Take one frame's records. An earlier source wins a tie."""
        orders = [
            some.orders if isinstance(some, RecordBlock) else np.array([*map(itemgetter(0), some)])
            for some in sources
        ]
        ranked = np.concatenate(orders).argsort(kind="stable")
        places, first = np.empty_like(ranked), 0
        places[ranked] = np.arange(self._count, self._count + len(ranked))
        self._count += len(ranked)
        for some, its_orders in zip(sources, orders, strict=True):
            rows, first = places[first : first + len(its_orders)], first + len(its_orders)
            if not isinstance(some, RecordBlock):
                self._add_records([*map(itemgetter(3), some)], rows)
            elif some.lines:
                self._add_records(some.lines.split(), rows)
            else:
                self._file(tuple(some.fields), table_of_blocks, [some], rows)
                self.size_bytes += _UNENCODED_BYTES * len(rows)
        if tuple in self._forms and len(self._forms[tuple][1]) >= _ENOUGH_UNENCODED:
            self._convert(tuple)

    def table(self) -> pa.Table | None:
        """Empties the buffer."""
        for form in [*self._forms]:
            self._convert(form)
        if not self._converted:
            return None
        tables, rows = zip(*self._converted, strict=True)
        self._converted, self.size_bytes, self._count = [], 0, 0
        table, places = pa.concat_tables(tables), np.concatenate(rows)
        return table.take(places.argsort(kind="stable")) if (places[1:] < places[:-1]).any() else table

    def _convert(self, form: object) -> None:
        convert, records, rows = self._forms.pop(form)
        self._converted.append((convert(records, self._schema), np.concatenate(rows)))

    def _add_records(self, records: list[Any], rows: Array) -> None:
        is_line = np.array([type(record) is bytes for record in records], bool)
        if lines := [*compress(records, is_line.tolist())]:
            self._file(bytes, to_table, lines, rows[is_line])
            self.size_bytes += sum(map(len, lines))
        if unencoded := [*compress(records, (~is_line).tolist())]:
            self._file(tuple, table_of_records, unencoded, rows[~is_line])
            self.size_bytes += _UNENCODED_BYTES * len(unencoded)

    def _file(self, form: object, convert: Callable[..., pa.Table], records: list[Any], rows: Array) -> None:
        _, earlier, places = self._forms.setdefault(form, (convert, [], []))
        earlier.extend(records)
        places.append(rows)
