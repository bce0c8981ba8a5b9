"""A first, quick pass over a table: how it spells dates, and whether it is in time order."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import accumulate, islice
from typing import Any

import numpy as np

from connectors.input_settings import InputSettings
from connectors.rows import dates
from connectors.rows.cells import CellError, number
from connectors.rows.columns import Times
from connectors.rows.kinds import COLUMNS, Kind
from connectors.rows.layout import find_layout
from connectors.rows.repeated_hour import STRAGGLE_S
from connectors.tables.block import Block, Table
from state.calendar import HOUR_S

_SAMPLE_CELLS = 200
# A table grouped by trip or by vehicle steps back far less often than this. A shuffled one does so more.
_MOST_STEPS_BACK = 0.2


def _cells(block: Block, kind: Kind, settings: InputSettings, types: tuple[str, ...]) -> Iterator[Any]:
    """Cells of the columns of these types, and of the dates that go with times of day."""
    for name, place in find_layout(block.names, settings).items():
        if name in kind.columns and COLUMNS[name].type in types:
            for index in (*place.indexes, *(place.date_indexes if "date" in types else ())):
                yield block.column(index)


def _is_day_number(cell: object) -> bool:
    try:
        value = number(cell) if isinstance(cell, str | float) else None
    except CellError:
        return False
    return bool(
        value
        and value % 1
        and (0 < value < 1 or dates.SPREADSHEET_DAYS[0] < value < dates.SPREADSHEET_DAYS[1])
    )


def settle_spelling(table: Table, kind: Kind, settings: InputSettings) -> InputSettings:
    """The settings, with what the table itself shows of `date_order` and `time_format`."""
    first = next((block for block in table.blocks() if block.positions), None)
    if first is None:
        return settings
    if not settings.time_format:
        sample = [
            c for column in _cells(first, kind, settings, ("time",)) for c in column[:_SAMPLE_CELLS] if c
        ]
        # Seconds after midnight have the same size, but seldom a long fraction.
        if 2 * sum(_is_day_number(cell) and len(str(cell)) > 9 for cell in sample) > len(sample):
            settings = replace(settings, time_format="spreadsheet")
    both = ("time", "date")
    sample = [cell for column in _cells(first, kind, settings, both) for cell in column[:_SAMPLE_CELLS]]
    if settings.date_order or not dates.orders_shown(sample):
        return settings
    votes: Counter[str] = Counter()
    for block in table.blocks():
        for column in _cells(block, kind, settings, both):
            votes.update(
                dates.orders_shown({cell[:24].partition(":")[0] for cell in column if isinstance(cell, str)})
            )
    if votes["day_first"] != votes["month_first"]:
        is_day_first = votes["day_first"] > votes["month_first"]
        return replace(settings, date_order="day_first" if is_day_first else "month_first")
    return settings


@dataclass
class Survey:
    """What the times of a table are like."""

    rows: int = 0
    timed_rows: int = 0
    steps_back: int = 0  # by more than a straggler would
    longest_step_back_s: float = 0.0
    by_hour: Counter[int] = field(default_factory=Counter)
    _block_minimums: list[float] = field(default_factory=list)
    _last: float = -math.inf

    def add(self, block: Block, times: Times) -> None:
        self.rows += block.size
        known = np.array(times if all(times) else [at for at in times if at], dtype=float)
        self._block_minimums.append(float(known.min(initial=math.inf)))
        if not known.size:
            return
        self.timed_rows += known.size
        steps = np.diff(known, prepend=self._last)
        self._last = known[-1]
        if steps.min() < 0:
            self.longest_step_back_s = max(self.longest_step_back_s, -float(steps.min()))
            self.steps_back += int((steps < -STRAGGLE_S).sum())
        hours, counts = np.unique((known // HOUR_S).astype(int), return_counts=True)
        self.by_hour.update(dict(zip(hours.tolist(), counts.tolist(), strict=True)))

    @property
    def is_sorted(self) -> bool:
        return self.longest_step_back_s == 0

    @property
    def is_shuffled(self) -> bool:
        return self.steps_back > max(1, _MOST_STEPS_BACK * self.timed_rows)

    def floors(self) -> Iterator[float]:
        """For each block, the earliest time in the blocks after it."""
        from_each = list(accumulate(reversed(self._block_minimums), min, initial=math.inf))
        return islice(reversed(from_each), 1, None)
