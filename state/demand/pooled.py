"""The served forecast and its interval."""

from typing import NamedTuple

import numpy as np

from state.arrays import Rows, take_rows
from state.learning.ridge import Ridge
from state.scoring.task import Floats
from state.stored import stored

# Anscombe's constant: the root of a Poisson count plus this has nearly the same spread at any rate.
_SHIFT = 0.375
_MISS_RATE = 0.2
_FIRST_WIDTH, _NARROWEST, _WIDEST = 0.8, 0.2, 20.0
_WIDTH_RATE = 0.05
# Real counts spread more than Poisson's as they grow: twice the variance at this count.
_OVERDISPERSED_AT = 100.0
# A memory of about six weeks of half hours.
_FADE = 0.9995


class Forecast(NamedTuple):
    """Whole counts by zone."""

    median: Floats
    low: Floats
    high: Floats


@stored("demand.pooled_forecaster")
class PooledForecaster:
    """Blends several guesses of a count into one forecast, for one distance ahead.

    It works on square roots, where counts have an even spread and the mean is close to the median.
    The regression learns how far to move from the first guess towards each of the others. Each zone's
    interval widens after a miss and narrows after a hit, so that it holds 80% of the counts (quantile
    tracking, as in adaptive conformal prediction).

    >>> model, guesses = PooledForecaster(guesses=2, zones=1), np.array([[100.0, 64.0]])
    >>> for _ in range(200):
    ...     model.learn(guesses, model.predict(guesses), np.array([64.0]))
    >>> model.predict(guesses).median
    array([64.])
    """

    def __init__(self, guesses: int, zones: int = 0) -> None:
        self._ridge = Ridge(
            guesses,
            penalty=3,
            group_penalty=40,
            fade=_FADE,
            fit_groups_every=12,
            plain_error=1,
            plain_norm=15,
        )
        self._widths = np.full(zones, _FIRST_WIDTH)

    def predict(self, guesses: Floats) -> Forecast:
        first, features = _features(guesses)
        highest = 2 * np.sqrt(guesses.max(axis=1) + _SHIFT)
        centre = np.clip(first + self._ridge.predict_many(features, np.arange(len(first))), 0, highest)
        width = self._widths * np.sqrt(1 + centre**2 / _OVERDISPERSED_AT)
        median, low, high = np.rint(_count(np.stack([centre, centre - width, centre + width])))
        return Forecast(median, low, high)

    def learn(self, guesses: Floats, forecast: Forecast, counts: Floats) -> None:
        """Take the outcome of a forecast. Zones that it did not cover are NaN in both."""
        covered = ~np.isnan(forecast.median)
        first, features = _features(np.nan_to_num(guesses))
        self._ridge.learn_many(
            features, np.sqrt(counts + _SHIFT) - first, np.arange(len(first)), covered * 1.0
        )
        missed = (counts < forecast.low) | (counts > forecast.high)
        self._widths *= np.exp(_WIDTH_RATE * (missed - _MISS_RATE) * covered)
        self._widths = self._widths.clip(_NARROWEST, _WIDEST)

    def take(self, rows: Rows) -> None:
        self._ridge.take(rows)
        self._widths = take_rows(self._widths, rows, _FIRST_WIDTH)


def _features(guesses: Floats) -> tuple[Floats, Floats]:
    roots = np.sqrt(guesses + _SHIFT)
    features = roots - roots[:, :1]
    features[:, 0] = 1.0
    return roots[:, 0], features


def _count(roots: Floats) -> Floats:
    counts: Floats = (roots.clip(min=0) ** 2 - _SHIFT).clip(min=0)
    return counts
