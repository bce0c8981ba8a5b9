"""Reads counts that have one column for each zone, hour or date, as if they had one row for each count."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from typing import Any

from connectors.input_settings import TableSettings
from connectors.rows.cells import is_missing
from connectors.rows.kinds import COLUMNS
from connectors.rows.layout import mapped_names
from connectors.tables.block import Block, Table, name_key
from connectors.tables.masking import looks_like_moment

# The names of the two columns that the wide ones turn into.
HEADING, COUNT = "column heading", "pickups"
_HOURS = re.compile(r"(?:h|hr|hour)?[_ ]?(\d\d?)(?:[:.h](\d\d))?\D{0,3}(?:[-~\u2013].{1,10})?", re.IGNORECASE)
_SUMS = ("total", "totals", "grand total", "sum", "all")
_BLOCK_CELLS = 8192
_EMPTY = "count read as unknown: it is empty"


def heading_time(name: str) -> str:
    """The date or time of day that a column's name stands for, if any. Of a span, its start.

    >>> heading_time("05-06"), heading_time("h7"), heading_time("7:30 - 7:45"), heading_time("Total")
    ('05:00', '7:00', '7:30', '')
    """
    if looks_like_moment(name) and not re.search(r":\d\d ?-", name):
        return name
    found = _HOURS.fullmatch(name)
    return f"{found[1]}:{found[2] or '00'}" if found else ""


def long_columns(settings: TableSettings) -> dict[str, str | tuple[str, ...]]:
    """The mapping for the long form."""
    if settings.wide == "zones":
        return settings.columns | {"zone_id": HEADING, "pickups": COUNT}
    day = [name for name in mapped_names(settings.columns.get("event_timestamp", ())) if name != HEADING]
    return settings.columns | {"event_timestamp": (*day, HEADING), "pickups": COUNT}


class Unpivot:
    def __init__(self, names: Sequence[str], settings: TableSettings) -> None:
        mapped = (name for given in settings.columns.values() for name in mapped_names(given))
        others = set(map(name_key, (*mapped, *settings.ignore, *COLUMNS, *_SUMS)))
        headings = [
            "" if name_key(name) in others else name if settings.wide == "zones" else heading_time(name)
            for name in names
        ]
        self.headings = {index: heading for index, heading in enumerate(headings) if heading}
        self._kept = [n for n, name in enumerate(names) if n not in self.headings and name_key(name) != COUNT]
        self.names = (*(names[index] for index in self._kept), HEADING, COUNT)

    def blocks(self, block: Block) -> Iterator[Block]:
        """An empty cell is no count, so it gives no row."""
        kept = [block.column(index) for index in self._kept]
        counts = [(heading, block.column(index)) for index, heading in self.headings.items()]
        step, malformed = max(_BLOCK_CELLS // max(len(counts), 1), 1), block.malformed
        for start in range(0, max(len(block.positions), 1), step):
            rows: list[tuple[Any, ...]] = [
                (block.positions[row], *(column[row] for column in kept), heading, cells[row])
                for row in range(start, min(start + step, len(block.positions)))
                for heading, cells in counts
                if not is_missing(cells[row])
            ]
            positions, *columns = zip(*rows, strict=True) if rows else repeat((), len(self.names) + 1)
            empty = min(step, len(block.positions) - start) * len(counts) - len(rows)
            remarks = [(_EMPTY, empty)] if empty else []
            yield Block(self.names, positions, columns.__getitem__, malformed, block.is_keyed, remarks)
            malformed = ()


class LongTable:
    def __init__(self, table: Table, settings: TableSettings) -> None:
        self.name, self.unit = table.name, table.unit
        self._table, self._settings = table, settings
        unpivot = Unpivot(table.names, settings)
        self.names, self._width = unpivot.names, len(unpivot.headings)

    def describe(self) -> str:
        return (
            f"{self._table.describe()}, {self._width} columns of {self._settings.wide}, a row for each count"
        )

    def blocks(self, skim: str = "", *, every_column: bool = False) -> Iterator[Block]:
        blocks = self._table.blocks(every_column=True)
        return chain.from_iterable(Unpivot(block.names, self._settings).blocks(block) for block in blocks)
