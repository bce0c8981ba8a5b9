"""Sums and shares within groups, such as the pairs of one origin."""

import numpy as np
from scipy.sparse import csc_array

from state.arrays import Ints, totals
from state.scoring.task import Floats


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
