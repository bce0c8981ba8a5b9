"""Where early buses wait for their timetabled time, as learned from the buses themselves."""

import numpy as np

from state.arrays import Array, rising_within, widened
from state.stored import stored

# A bus that seems earlier than this is more likely on another trip.
LONGEST_WAIT_S = 600
_SUMS = _CASES, _EARLY, _EARLY_SQUARED, _SURPRISE, _PRODUCT = range(5)


@stored("vehicles.timepoints")
class Timepoints:
    """For each link, a least-squares line of its surprise on how early the bus was at the link's first stop.

    The slope is the share of its earliness that a bus waits out. Usual link times already hold the mean
    wait, so only the difference from that is added to them.

    Parameters
    ----------
    doubt_s
        A link starts as if a bus this early had been seen not to wait.
    least_share
        A smaller slope is taken for chance.
    cases_kept
        A link remembers about this many buses.

    Examples
    --------
    >>> timepoints, early_s = Timepoints(), np.tile([0.0, 200.0], 50)
    >>> timepoints.learn_many(np.zeros(100, int), early_s, surprises_s=early_s - 100)
    >>> links, buses = np.array([0, 1, 0]), np.array([0, 0, 1])
    >>> timepoints.predict_many(links, np.array([0.0, 0.0, 200.0]), buses).round(-1)
    array([-90., -90.,  90.])
    """

    def __init__(self, doubt_s: float = 300.0, least_share: float = 0.25, cases_kept: float = 500) -> None:
        self.doubt_s, self.least_share, self.cases_kept = doubt_s, least_share, cases_kept
        self._sums = np.zeros((len(_SUMS), 1))
        # By link, with a 0 at the end for any beyond.
        self._shares, self._mean_waits_s = np.zeros((2, 1))

    def __bool__(self) -> bool:
        """Whether buses have been seen to wait anywhere."""
        return bool(self._shares.any())

    def reset(self, link: int) -> None:
        if link < len(self._shares):
            self._sums[:, link] = self._shares[link] = self._mean_waits_s[link] = 0

    def predict_many(self, links: Array, early_s: Array, buses: Array) -> Array:
        """Seconds to add up to the end of each link. Each bus's links are in order, and `buses` rises.

        `early_s` is how early usual times would bring it to the link's first stop, or NaN. A wait uses up
        that earliness, so the longest wait so far is what counts.
        """
        is_known = early_s == early_s
        shares, means_s = (
            table.take(links, mode="clip") * is_known for table in (self._shares, self._mean_waits_s)
        )
        totals_s = means_s.cumsum()
        earlier_s = totals_s - means_s
        first_s = earlier_s.take(buses.searchsorted(buses))
        waits_s = np.rint(shares * np.fmax(early_s + (earlier_s - first_s), 0))
        seconds: Array = rising_within(waits_s, buses) - (totals_s - first_s)
        return seconds

    def learn_many(self, links: Array, early_s: Array, surprises_s: Array) -> None:
        sums = widened(self._sums, links.max() + 2)
        sums *= np.exp(-np.bincount(links, minlength=sums.shape[1]) / self.cases_kept)
        terms = {_CASES: None, _EARLY: early_s, _EARLY_SQUARED: early_s**2}
        for row, values in (terms | {_SURPRISE: surprises_s, _PRODUCT: early_s * surprises_s}).items():
            sums[row] += np.bincount(links, values, sums.shape[1])
        mean_s = sums[_EARLY] / np.maximum(sums[_CASES], 1)
        variance = sums[_EARLY_SQUARED] - mean_s * sums[_EARLY] + self.doubt_s**2
        slopes = (sums[_PRODUCT] - mean_s * sums[_SURPRISE]) / variance
        self._sums, self._shares = sums, np.minimum(slopes, 1) * (slopes >= self.least_share)
        # Whole seconds, so that their sums are exact however buses are batched.
        self._mean_waits_s = np.rint(self._shares * mean_s)
