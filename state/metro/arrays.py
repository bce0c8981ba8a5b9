"""Array helpers for tables that grow as stations and pairs appear."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from state.scoring.task import Floats

Ints = NDArray[np.int64]


def widened(table: NDArray[Any], size: int) -> NDArray[Any]:
    """The table, with zeros added to bring its last axis to `size`."""
    if table.shape[-1] == size:
        return table
    wider = np.zeros((*table.shape[:-1], size), table.dtype)
    wider[..., : table.shape[-1]] = table
    return wider


def totals(groups: Ints, values: Floats, size: int = 0) -> Floats:
    """The sum of the values in each group."""
    return np.bincount(groups, values, size).astype(np.float64, copy=False)


def group_rows(groups: Ints, table: Floats, size: int) -> Floats:
    """The sum of the rows in each group."""
    members = csc_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)), shape=(size, len(groups)))
    return np.asarray(members @ table)


def shrunk(counts: Floats, groups: Ints, prior: Floats, strength: float) -> Floats:
    """Shares within each group: the mean of a Dirichlet posterior whose prior is worth `strength` trips."""
    return (counts + strength * prior) / (totals(groups, counts)[groups] + strength)


def normalised(weights: Floats, groups: Ints) -> Floats:
    """Shares within each group, and zeros for a group with no weight."""
    return weights / np.maximum(totals(groups, weights), 1e-300)[groups]
