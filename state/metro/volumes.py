"""How many riders entered for each pair in each past bin of `state.metro.loads`."""

import numpy as np

from state.arrays import Ints, totals
from state.metro.arrays import group_rows
from state.metro.gates import Entries
from state.metro.loads import BIN_S
from state.scoring.task import Floats
from state.stored import stored


@stored("metro.past_volumes")
class PastVolumes:
    """Works back from the riders who are still inside.

    The longer a rider has been in, the likelier a far destination, or a missed tap. Each rider is
    divided by their chance of being inside still, so that the ordinary travel times, applied to
    the result, bring out exactly those who remain.
    """

    def __init__(self, now: float, origin: Ints, shares: Floats, staying: Floats, lost_share: float) -> None:
        """By (pair, bin): `shares` of the origin's riders, and the share of those `staying` inside."""
        self._now = now
        self._origin = origin
        self._shares = shares
        self._staying = staying
        self._lost_share = lost_share

    def by_pair(
        self, inside: Entries, guessed: Ints, trust: Floats, anonymous: Entries, stations: int
    ) -> Floats:
        """`guessed` is the pair that each rider inside is thought to use, with the chance `trust`."""
        pairs, bins = self._shares.shape
        crowd_staying = group_rows(self._origin, self._shares * self._staying, stations)
        at = self._bins(inside)
        staying = trust * self._staying[guessed, at] + (1 - trust) * crowd_staying[inside.origin, at]
        weight = inside.riders / (self._lost_share + (1 - self._lost_share) * staying)
        crowd = totals(inside.origin * bins + at, weight * (1 - trust), stations * bins)
        crowd += totals(anonymous.origin * bins + self._bins(anonymous), anonymous.riders, stations * bins)
        habitual = totals(guessed * bins + at, weight * trust, pairs * bins).reshape(pairs, bins)
        return np.asarray(habitual + self._shares * crowd.reshape(stations, bins)[self._origin])

    def _bins(self, entries: Entries) -> Ints:
        bins = self._shares.shape[1]
        return np.asarray((bins + (entries.time - self._now) // BIN_S).clip(0, bins - 1).astype(np.int64))
