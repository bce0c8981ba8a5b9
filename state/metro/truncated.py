"""The truncated Gaussian (PIPE, equation 7), over arrays."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from state.arrays import Ints
from state.scoring.task import Floats
from state.stored import stored

_ROOT_2_PI = float(np.sqrt(2 * np.pi))
_LEAST_MASS = 1e-12


@stored("metro.truncated")
class Truncated(NamedTuple):
    """`mu` and `variance` are those of the Gaussian before it is cut to [low, high].

    >>> half = Truncated(*np.array([[0.0], [1.0], [0.0], [99.0]]))
    >>> half.mean().round(3).item(), half.cdf(np.array([1.0])).round(3).item()
    (0.798, 0.683)
    """

    mu: Floats
    variance: Floats
    low: Floats
    high: Floats

    def cdf(self, times: Floats) -> Floats:
        """A row for each distribution, and a column for each time."""
        sd, alpha, _, mass = self._standard()
        below = ndtr((times - self.mu[:, None]) / sd[:, None]) - ndtr(alpha)[:, None]
        return np.asarray(np.clip(below / mass[:, None], 0, 1))

    def density(self, times: Floats, which: Ints) -> Floats:
        """At each time, under the distribution that `which` names."""
        sd, _, _, mass = self._standard()
        inside = (self.low[which] <= times) & (times <= self.high[which])
        return np.asarray(inside * _phi((times - self.mu[which]) / sd[which]) / (sd * mass)[which])

    def mean(self) -> Floats:
        sd, alpha, beta, mass = self._standard()
        return np.asarray(self.mu + sd * (_phi(alpha) - _phi(beta)) / mass)

    def log_likelihood(self, sums: Floats) -> tuple[float, Floats, Floats]:
        """From rows of counts, times and squared times: its value, and its slopes in `mu` and
        `variance` (equation 17)."""
        count, total, squares = sums
        sd, alpha, beta, mass = self._standard()
        scatter = (squares - 2 * self.mu * total + count * self.mu**2) / self.variance
        value = -(count * np.log(_ROOT_2_PI * sd * mass) + scatter / 2).sum()
        at_low, at_high = _phi(alpha) / mass, _phi(beta) / mass
        by_mu = (total - count * self.mu) / self.variance + count * (at_high - at_low) / sd
        by_variance = (scatter - count + count * (beta * at_high - alpha * at_low)) / (2 * self.variance)
        return float(value), by_mu, by_variance

    def _standard(self) -> tuple[Floats, Floats, Floats, Floats]:
        sd = np.sqrt(self.variance)
        alpha, beta = (self.low - self.mu) / sd, (self.high - self.mu) / sd
        return sd, alpha, beta, np.maximum(ndtr(beta) - ndtr(alpha), _LEAST_MASS)


def _phi(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / _ROOT_2_PI
