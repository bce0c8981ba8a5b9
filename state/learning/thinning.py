"""Learning from a share of the cases, where neighbouring ones are much alike."""

import numpy as np

from state.arrays import Array
from state.stored import stored


@stored("learning.thinning")
class Thinning:
    """Poisson sampling: each case gets a draw, and is kept if that is below its worth.

    Parameters: of cases whose worth is 1, `share` are kept, or about `most_cases` of a larger lesson.

    >>> draws = Thinning(share=0.5, most_cases=1_000).draws(50_000)
    >>> round(int((draws < 1).sum()), -2)
    1000
    """

    def __init__(self, share: float = 0.6, most_cases: int = 2_500, seed: int = 0) -> None:
        self.share, self.most_cases = share, most_cases
        self._random = np.random.default_rng(seed)

    def draws(self, cases: int) -> Array:
        return self._random.random(cases) / min(self.share, self.most_cases / max(cases, 1))
