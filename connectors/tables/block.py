"""What every table format is read into."""

import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from connectors.tables.limits import MAX_COLUMNS
from state.errors import RidecastError
from state.events import Rejection

# Enough to spread the cost of a call over many rows, and few enough to stay in the processor's cache.
BLOCK_ROWS = 1024


class Block(NamedTuple):
    """Neighbouring rows, by column, so that a whole column is converted in one call."""

    names: tuple[str, ...]
    positions: Sequence[int]
    column: Callable[[int], Sequence[Any]]
    # Rows that could not be split into cells, with their positions.
    malformed: Sequence[tuple[int, Rejection]] = ()
    # Whether each cell came with its name, so that none can have slipped into the next column.
    is_keyed: bool = False

    @property
    def size(self) -> int:
        return len(self.positions) + len(self.malformed)


class Table(Protocol):
    name: str
    names: tuple[str, ...]
    unit: str  # what a position counts: line, row or item

    def describe(self) -> str:
        """The format, in words."""

    def blocks(self, skim: str = "") -> Iterator[Block]:
        """The same blocks on every call.

        With `skim`, the column of that name is quick to get and the others may be slow. A malformed row
        may then pass for an incomplete one.
        """


def name_key(name: object) -> str:
    """What is left of a name or keyword without its case, spaces and punctuation.

    >>> name_key(" Stop ID"), name_key("stop_id"), name_key("stopId")
    ('stopid', 'stopid', 'stopid')
    """
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", str(name)).casefold()))


def header_score(cells: Sequence[object], known: Collection[str]) -> tuple[int, int]:
    """The header is the row with most known names; failing that, the fullest."""
    keys = {name_key(cell) for cell in cells[: MAX_COLUMNS + 1] if cell is not None} - {""}
    found = sum(key in known for key in keys)
    return found, 0 if found else len(keys)


def header_names(table_name: str, cells: Iterable[object]) -> tuple[str, ...]:
    names = tuple("" if cell is None else str(cell).strip() for cell in cells)
    if len(names) > MAX_COLUMNS:
        raise RidecastError(f"{table_name}: has {len(names):,} columns; the limit is {MAX_COLUMNS:,}.")
    return names


def block_of_rows(
    names: tuple[str, ...],
    positions: Sequence[int],
    rows: Sequence[Sequence[Any]],
    malformed: Sequence[tuple[int, Rejection]] = (),
) -> Block:
    return Block(names, positions, lambda index: [row[index] for row in rows], malformed)
