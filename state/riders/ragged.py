"""Many short lists in one flat array, so that NumPy handles a minute's boardings at once.

Every result for one list depends on that list alone, bit for bit. So it does not matter which
boardings happen to be handled together.
"""

import numpy as np
from numpy.typing import NDArray

from state.riders.places import Integers, Singles

_PLACE_MASK = 255


class Ragged:
    """The layout of lists that each hold 1 to 256 cells.

    >>> lists = Ragged(np.array([2, 3]))
    >>> values = np.array([1, 3, 2, 6, 2], np.float32)
    >>> lists.sums(values).tolist(), lists.largest(values, 2).tolist()
    ([4.0, 10.0], [[1, 3], [0, 2]])
    """

    def __init__(self, sizes: Integers) -> None:
        self.sizes = sizes
        self.ends = sizes.cumsum()
        self.starts = self.ends - sizes
        # Each cell's place within its list.
        self.places = np.arange(self.ends[-1]) - self.starts.repeat(sizes)

    def spread(self, values: NDArray[np.generic]) -> Singles:
        """From a value for each list to a value for each cell, along the last axis."""
        return values.repeat(self.sizes, axis=-1)  # type: ignore[return-value]

    def sums(self, values: Singles) -> Singles:
        return np.add.reduceat(values, self.starts, axis=-1)

    def counts(self, flags: NDArray[np.bool_]) -> Integers:
        return np.add.reduceat(flags, self.starts, dtype=np.intp)

    def shares(self, values: Singles) -> Singles:
        return values / self.spread(self.sums(values))

    def softmax(self, scores: Singles) -> Singles:
        return self.shares(np.exp(scores - self.spread(np.maximum.reduceat(scores, self.starts))))

    def largest(self, values: Singles, count: int = 1) -> Integers:
        """The cells of each list's largest values, none negative: a row a rank. Earlier cells win ties."""
        # Such floats order as their bits do, and the last eight bits can carry the place instead.
        keys = (values.view(np.int32) | _PLACE_MASK) - self.places.astype(np.int32)
        ranks = np.empty((count, *keys.shape[:-1], len(self.starts)), np.intp)
        for cells in ranks:
            best = np.maximum.reduceat(keys, self.starts, axis=-1)
            cells[:] = self.starts + (~best & _PLACE_MASK)
            np.put_along_axis(keys, cells, -1, axis=-1)
        return ranks
