"""Blocks of cells into events and rejections."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import repeat

from connectors.rows.builders import BUILDERS, row_times
from connectors.rows.cells import Memo
from connectors.rows.columns import Columns, Times, first_given
from connectors.rows.converters import Converters
from connectors.rows.kinds import Kind
from connectors.rows.layout import find_layout
from connectors.rows.rejections import reject
from connectors.rows.repeated_hour import RepeatedHour
from connectors.rows.transaction_ids import TransactionIds
from connectors.tables.block import Block
from state.events import Row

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
        kind, positions, faults = self.kind, columns.block.positions, columns.faults
        if not all(times):
            clock = [name for name in kind.clock if name != "known_at"]
            columns.require(clock[0], times)
        for step in (*steps, *self._own_steps):
            step(columns, times)
        built = BUILDERS[kind.name](columns, times)
        self.remarks.update(columns.remarks())
        events: list[Row]
        if len(built) == 1 and not faults:
            events = list(zip(built[0], repeat(source), positions))
        else:
            events = [
                (event, source, positions[index])
                for index, row in enumerate(zip(*built, strict=True))
                if index not in faults
                for event in row
                if event is not None
            ]
        if not faults and not columns.block.malformed:
            return events, []
        rejected = [*columns.block.malformed, *((positions[i], reject(kind, columns, i)) for i in faults)]
        return events, [(rejection, source, at) for at, rejection in sorted(rejected, key=lambda r: r[0])]
