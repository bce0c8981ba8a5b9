"""A batch of visits as compiled loops read it: arrays of rows with named fields."""

from typing import NamedTuple

from state.arrays import Array
from state.compiling import compiled_part


class BatchRows(NamedTuple):
    # For each visit: a `BUS`, and a `PLANNED_STOP`.
    buses: Array
    here: Array
    # For each stop ahead: a `PLANNED_STOP`, and a `RESIDUAL_SUMS`.
    ahead: Array
    residuals: Array


@compiled_part
def at_most(value: float, limit: float) -> float:
    """NaN stays NaN."""
    return limit if value > limit else value


@compiled_part
def known(value: float) -> float:
    """0 for NaN."""
    return value if value == value else 0.0
