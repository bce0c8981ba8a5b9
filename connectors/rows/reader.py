"""Blocks of cells into events and rejections."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import repeat

import numpy as np

from connectors.rows.builders import BUILDERS, Built, row_times
from connectors.rows.cells import Memo
from connectors.rows.columns import Columns, Times, first_given
from connectors.rows.converters import Converters
from connectors.rows.fields import EventFields
from connectors.rows.kinds import Kind
from connectors.rows.layout import find_layout
from connectors.rows.rejections import reject
from connectors.rows.repeated_hour import RepeatedHour
from connectors.rows.transaction_ids import TransactionIds
from connectors.tables.block import Block
from state.events import Row
from state.ordering.incoming import FEWEST_IN_A_TABLE, TableRows

# Looks at a block before its events are built. It may fill columns and mark rows as faulty.
Step = Callable[[Columns, Times], None]


def row_devices(kind: Kind, columns: Columns) -> Sequence[str]:
    return first_given(*(columns[name] for name in kind.device))


class RowReader:
    """Reads one input once through. It remembers the last times, to follow a change of the clocks."""

    def __init__(self, kind: Kind, converters: Converters, trusts_order: bool = True) -> None:
        self.kind = kind
        self._converters = converters
        self.hour = RepeatedHour(converters.settings.repeated_hour, trusts_order)
        self._layouts = Memo(lambda names: find_layout(names, converters.settings), size=64)
        # What the rows read so far have given rise to. Whoever counts it also clears it.
        self.remarks: Counter[str] = Counter()
        self._own_steps: list[Step] = []
        if "transaction_id" in kind.columns and not converters.exact:
            replaces_all = converters.settings.transaction_ids == "replace"
            self._own_steps.append(TransactionIds(replaces_all))

    def columns(self, block: Block) -> Columns:
        return Columns(self.kind, block, self._layouts[block.names], self._converters, self.hour)

    def read(self, block: Block, source: str, steps: Sequence[Step] = ()) -> tuple[list[Row], list[Row]]:
        columns = self.columns(block)
        return self.build(columns, row_times(self.kind, columns), source, steps)

    def build(
        self, columns: Columns, times: Times, source: str, steps: Sequence[Step] = ()
    ) -> tuple[list[Row], list[Row]]:
        """The events in the order of their rows, and the rejections."""
        built = self._checked(columns, times, steps)
        return _event_rows(built, columns, source), self._rejections(columns, source)

    def build_table(
        self, columns: Columns, times: Times, source: str, steps: Sequence[Step] = ()
    ) -> tuple[Sequence[Row], list[Row]]:
        """The same, with the events by column if they are enough."""
        built, faults = self._checked(columns, times, steps), columns.faults
        if not isinstance(built, EventFields) or columns.size - len(faults) < FEWEST_IN_A_TABLE:
            return _event_rows(built, columns, source), self._rejections(columns, source)
        given = columns.block.positions
        positions = np.arange(given.start, given.stop) if isinstance(given, range) else np.array(given)
        sound = np.delete(np.arange(columns.size), list(faults)) if faults else None
        events = TableRows(built.table(sound), source, positions if sound is None else positions.take(sound))
        return events, self._rejections(columns, source)

    def _checked(self, columns: Columns, times: Times, steps: Sequence[Step]) -> Built:
        if not all(times):
            clock = [name for name in self.kind.clock if name != "known_at"]
            columns.require(clock[0], times)
        for step in (*steps, *self._own_steps):
            step(columns, times)
        built = BUILDERS[self.kind.name](columns, times)
        self.remarks.update(columns.remarks())
        return built

    def _rejections(self, columns: Columns, source: str) -> list[Row]:
        block, faults = columns.block, columns.faults
        if not faults and not block.malformed:
            return []
        rejected = [*block.malformed, *((block.positions[i], reject(self.kind, columns, i)) for i in faults)]
        return [(rejection, source, at) for at, rejection in sorted(rejected, key=lambda r: r[0])]


def _event_rows(built: Built, columns: Columns, source: str) -> list[Row]:
    positions, faults = columns.block.positions, columns.faults
    lists = (built.events(),) if isinstance(built, EventFields) else built
    if len(lists) == 1 and not faults:
        return list(zip(lists[0], repeat(source), positions))
    return [
        (event, source, positions[index])
        for index, row in enumerate(zip(*lists, strict=True))
        if index not in faults
        for event in row
        if event is not None
    ]
