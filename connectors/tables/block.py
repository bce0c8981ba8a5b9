"""What every table format is read into."""

import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cache
from itertools import chain
from typing import Any, NamedTuple, Protocol

from connectors.tables.limits import MAX_COLUMNS, MAX_TITLE_ROWS
from connectors.tables.slabs import CodedCells, ConvertAll, Slab
from state.errors import RidecastError
from state.events import Rejection

# Enough to spread the cost of a call over many rows, and few enough to stay in the processor's cache.
BLOCK_ROWS = 1024
# How far down a header is looked for, if only to say that it is too far down.
ROWS_SEARCHED = 500


class Cut(NamedTuple):
    """Where a block lies in a slab."""

    slab: Slab
    rows: slice
    # The slab's column for each of the block's.
    indexes: Sequence[int]

    def cells(self, index: int) -> list[Any]:
        return self.slab.cells(self.indexes[index], self.rows)

    def values(self, index: int, name: str, convert: ConvertAll) -> Sequence[Any] | None:
        values = self.slab.values(self.indexes[index], name, convert)
        return None if values is None else CodedCells(values[self.rows])


class Block(NamedTuple):
    """Neighbouring rows, by column, so that a whole column is converted in one call."""

    names: tuple[str, ...]
    positions: Sequence[int]
    column: Callable[[int], Sequence[Any]]
    # Rows that could not be split into cells, with their positions.
    malformed: Sequence[tuple[int, Rejection]] = ()
    # Whether each cell came with its name, so that none can have slipped into the next column.
    is_keyed: bool = False
    # What the table has to say of cells that gave no row, and how often.
    remarks: Sequence[tuple[str, int]] = ()
    # A quicker way to the values of `column`. Leave it out of a block whose cells have been changed.
    cut: Cut | None = None
    # Where each of the blocks begins that were joined to make this one.
    starts: Sequence[int] = (0,)

    @property
    def size(self) -> int:
        return len(self.positions) + len(self.malformed)


class Table(Protocol):
    name: str
    names: tuple[str, ...]
    unit: str  # what a position counts: line, row or item

    def describe(self) -> str:
        """The format, in words."""

    def blocks(self, skim: str = "", *, every_column: bool = False) -> Iterator[Block]:
        """The same blocks on every call.

        With `skim`, the column of that name is quick to get and the others may be slow. A malformed row
        may then pass for an incomplete one. Without `every_column`, those of unknown names may be left out.
        """


def neighbours(blocks: Iterator[Block]) -> Iterator[list[Block]]:
    """Blocks in groups that can be `joined`: those of one slab that have the same columns."""
    group: list[Block] = []
    for block in blocks:
        if group and block.names != group[0].names:
            yield group
            group = []
        group.append(block)
        if block.cut is None or block.cut.rows.stop >= block.cut.slab.size:
            yield group
            group = []


def joined(blocks: list[Block]) -> Block:
    first, last = blocks[0], blocks[-1]
    if first is last or not first.cut or not last.cut:
        return first
    start = first.positions[0]
    return first._replace(
        positions=range(start, last.positions[-1] + 1),
        column=cache(lambda index: list(chain.from_iterable(block.column(index) for block in blocks))),
        cut=first.cut._replace(rows=slice(first.cut.rows.start, last.cut.rows.stop)),
        starts=[block.positions[0] - start for block in blocks],
    )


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
    # A row of data is as full as its header, or fuller, but has numbers in it.
    return found, 0 if found else len(keys) + sum(not key[0].isdigit() for key in keys)


def refuse_late_header(
    table_name: str,
    header: Sequence[object],
    later: Iterable[tuple[int, Sequence[object]]],
    known: Collection[str],
) -> None:
    """`header` is the best of the rows within the limit, and `later` has the rows after them."""
    found, fullness = header_score(header, known)
    for number, cells in later if found < 2 else ():
        later_found, later_fullness = header_score(cells, known)
        if later_found > 2 or (not found and fullness <= 2 and max(later_found, later_fullness) > 4):
            raise RidecastError(
                f"{table_name}: its header seems to be on row {number}, and the limit is "
                f"{MAX_TITLE_ROWS} rows above the header. Delete the rows above it."
            )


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
