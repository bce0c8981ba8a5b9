"""Parquet files, a batch at a time and only the columns that are used."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from connectors.rows.names import is_card_name
from connectors.tables.block import BLOCK_ROWS, Block, Cut, header_names, name_key
from connectors.tables.slabs import ArrowSlab
from connectors.tables.sources import Source
from state.errors import RidecastError

_BLOCKS_A_SLAB = 8
_TICKS_PER_S = {"s": 1, "ms": 1e3, "us": 1e6}


def _plain(column: Any) -> Any:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_timestamp(kind) and kind.tz:
        unit = "us" if kind.unit == "ns" else kind.unit
        ticks = column.cast(pa.timestamp(unit, kind.tz), safe=False).cast(pa.int64())
        column = pc.divide(ticks.cast(pa.float64(), safe=False), float(_TICKS_PER_S[unit]))
    elif pa.types.is_decimal(kind) or (pa.types.is_temporal(kind) and not pa.types.is_duration(kind)):
        # As text, because Python's dates end at the year 9999 and stray ones do not.
        column = column.cast(pa.string())
    return column


class ParquetTable:
    unit = "row"

    def __init__(self, source: Source, known: Collection[str]) -> None:
        self.name = source.name
        self._source = source
        with self._opened() as file:
            self.names = header_names(self.name, file.schema_arrow.names)
            # An unread card is still kept out of transaction ids and rejections.
            self._used = [n for n in file.schema_arrow.names if name_key(n) in known or is_card_name(n)]

    def describe(self) -> str:
        return "Parquet"

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            raise RidecastError(
                f"{self.name}: is not a readable Parquet file. It may be damaged or cut short "
                f"({type(error).__name__})."
            ) from error

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with self._source.seekable() as stream, self._explained():
            yield pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)

    def _array(self, batch: Any, index: int) -> Any:
        with self._explained():
            return _plain(batch.column(index))

    def _column(self, cut: Cut, index: int) -> list[Any]:
        with self._explained():
            return cut.cells(index)

    def blocks(self, skim: str = "", *, every_column: bool = False) -> Iterator[Block]:
        first = 1
        with self._opened() as file:
            columns = None if every_column else self._used
            for batch in file.iter_batches(_BLOCKS_A_SLAB * BLOCK_ROWS, columns=columns, use_threads=False):
                names, slab = (
                    tuple(batch.schema.names),
                    ArrowSlab(cache(partial(self._array, batch)), batch.num_rows),
                )
                positions = range(first, first + batch.num_rows)
                for start in range(0, batch.num_rows, BLOCK_ROWS):
                    cut = Cut(slab, slice(start, start + BLOCK_ROWS), range(len(names)))
                    yield Block(names, positions[cut.rows], cache(partial(self._column, cut)), cut=cut)
                first += batch.num_rows
