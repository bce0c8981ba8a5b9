"""Linear regression that zones learn together."""

import numpy as np

from state.arrays import Rows, take_rows
from state.scoring.task import Floats
from state.stored import stored

_POOL_PENALTY = 3.0
_ZONE_PENALTY = 40.0
# A memory of about six weeks of half hours.
_KEEP = 0.9995
_PERIODS_PER_FIT = 12
# Cases with a larger error, or larger features, count for less (Huber's and Mallows' weights).
_PLAIN_ERROR, _PLAIN_NORM = 1.0, 15.0


@stored("demand.pooled_ridge")
class PooledRidge:
    """Online ridge regression with partial pooling, in arrays over all zones.

    One set of weights is fitted to every zone's cases. Each zone's own weights are drawn towards those,
    so a new or quiet zone borrows from the rest and a busy one finds its own way.

    >>> ridge = PooledRidge(features=1, zones=2)
    >>> for _ in range(600):
    ...     ridge.learn(np.array([[1.0], [1.0]]), np.array([0.5, 0.5]))
    >>> ridge.predict(np.array([[2.0], [4.0]])).round(1)
    array([1., 2.])
    """

    def __init__(self, features: int, zones: int = 0) -> None:
        self._products = np.zeros((zones, features, features))
        self._moments = np.zeros((zones, features))
        self._pooled = np.zeros(features)
        self._departures = np.zeros((zones, features))
        self._periods = 0

    def predict(self, features: Floats) -> Floats:
        predictions: Floats = (features * (self._pooled + self._departures)).sum(axis=1)
        return predictions

    def learn(self, features: Floats, targets: Floats) -> None:
        """Take one case for each zone. A row of zeros teaches nothing."""
        trust = _PLAIN_ERROR / np.maximum(np.abs(targets - self.predict(features)), _PLAIN_ERROR)
        trust *= _PLAIN_NORM**2 / np.maximum((features * features).sum(axis=1), _PLAIN_NORM**2)
        weighted = features * trust[:, None]
        self._products += weighted[:, :, None] * features[:, None, :]
        self._moments += weighted * targets[:, None]
        self._periods += 1
        if self._periods % _PERIODS_PER_FIT == 0:
            self._fit()

    def take(self, rows: Rows) -> None:
        self._products, self._moments = take_rows(self._products, rows), take_rows(self._moments, rows)
        self._departures = take_rows(self._departures, rows)

    def _fit(self) -> None:
        self._products *= _KEEP**_PERIODS_PER_FIT
        self._moments *= _KEEP**_PERIODS_PER_FIT
        identity = np.eye(len(self._pooled))
        self._pooled[:] = np.linalg.solve(
            self._products.sum(axis=0) + _POOL_PENALTY * identity, self._moments.sum(axis=0)
        )
        unexplained = (self._moments - self._products @ self._pooled)[..., None]
        self._departures[:] = np.linalg.solve(self._products + _ZONE_PENALTY * identity, unexplained)[..., 0]
