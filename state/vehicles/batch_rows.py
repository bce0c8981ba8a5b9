"""A batch of visits as compiled loops read it: arrays of rows, whose fields are named as its columns."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from state.arrays import Array
from state.compiled_state import row_type
from state.compiling import compiled_part

if TYPE_CHECKING:
    from state.vehicles.batch import VisitBatch


class BatchRows(NamedTuple):
    # A row for each visit. `buses` also has its `stops_left`, `history_lost_s` and `history_delay_s`.
    buses: Array
    here: Array
    # A row for each stop ahead, in single precision.
    ahead: Array
    residuals: Array

    @classmethod
    def of(cls, batch: "VisitBatch") -> "BatchRows":
        more = {"stops_left": batch.sizes, "history_lost_s": batch.history_lost_s}
        more["history_delay_s"] = batch.history_delay_s
        buses = _rows((*batch.bus._fields, *more), (*batch.bus, *more.values()), np.float64)
        tables = batch.here, batch.ahead, batch.residuals
        return cls(buses, *(_rows(table._fields, table, np.float32) for table in tables))


def _rows(names: tuple[str, ...], columns: Sequence[Array], dtype: type) -> Array:
    return np.array(columns, dtype).T.copy().view(_row_type(names, dtype))[:, 0]


@cache
def _row_type(names: tuple[str, ...], dtype: type) -> np.dtype[Any]:
    return row_type(**dict.fromkeys(names, dtype))


@compiled_part
def at_most(value: float, limit: float) -> float:
    """NaN stays NaN."""
    return limit if value > limit else value


@compiled_part
def known(value: float) -> float:
    """0 for NaN."""
    return value if value == value else 0.0
