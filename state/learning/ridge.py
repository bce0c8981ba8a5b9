"""Online ridge regression, for one series or for many that learn together."""

import math
from collections.abc import Sequence

import numpy as np

from state.arrays import Array, Rows, take_rows, widened
from state.stored import stored


@stored("learning.ridge")
class Ridge:
    """Least squares with a penalty on the weights, and partial pooling between groups of cases.

    It keeps fading normal equations, so each fit is exact for everything seen, whatever the scale of
    each feature. One set of weights is fitted to all cases. A group, such as a zone or a station, also
    has its own departure from those, so a new or quiet one borrows from the rest and a busy one finds
    its own way. Source: Hoerl and Kennard, "Ridge Regression" (1970).

    Parameters
    ----------
    features
        The number of columns. There is no intercept, so add a column of ones for one.
    penalty
        How firmly the shared weights are held to `prior`. With `math.inf`, groups share nothing.
    group_penalty
        How firmly each group's weights are held to the shared ones.
    fade
        What each call of `learn_many` leaves of the earlier cases' weight.
    fit_every, fit_groups_every
        The shared weights, and the groups', are fitted once in this many calls. Groups take a solve each.
    prior
        The weights to start from.
    plain_error, plain_norm
        A case with a larger error, or longer features, counts for less (Huber's and Mallows' weights).

    Examples
    --------
    >>> ridge, x, zones = Ridge(features=1), np.ones((2, 1)), np.array([0, 1])
    >>> for _ in range(100):
    ...     ridge.learn_many(x, np.array([1.0, 3.0]), zones)
    >>> ridge.predict_many(np.ones((3, 1)), np.array([0, 1, 2])).round(1)  # zone 2 is new
    array([1., 3., 2.])
    """

    def __init__(
        self,
        features: int,
        *,
        penalty: float = 1.0,
        group_penalty: float = 1.0,
        fade: float = 1.0,
        fit_every: int = 1,
        fit_groups_every: int = 1,
        prior: Sequence[float] | float = 0.0,
        plain_error: float = math.inf,
        plain_norm: float = math.inf,
    ) -> None:
        self.penalty, self.group_penalty, self.fade = penalty, group_penalty, fade
        self.fit_every, self.fit_groups_every = fit_every, fit_groups_every
        self.plain_error, self.plain_norm = plain_error, plain_norm
        self.prior = np.full(features, prior, np.float64)
        self.weights = self.prior.copy()
        # X'X, with X'y as one more column.
        self._moments = np.zeros((features, features + 1))
        self._group_moments = np.zeros((0, features, features + 1))
        self._departures = np.zeros((0, features))
        # Each call's groups and weighted cases, which are cheaper to add up together.
        self._waiting: list[tuple[Array, Array]] = []
        self._calls = 0

    def predict_many(self, features: Array, groups: Array | None = None) -> Array:
        """`features` has a row for each case, and `groups` a number from 0 up."""
        weights = self.weights
        if groups is not None:
            weights = (weights + widened(self._departures, groups.max(initial=-1) + 1, 0)).take(groups, 0)
        predictions: Array = (features * weights).sum(axis=1)
        return predictions

    def learn_many(
        self, features: Array, outcomes: Array, groups: Array | None = None, weights: Array | float = 1.0
    ) -> None:
        """A case with a value that is not finite teaches nothing."""
        if self.plain_error < math.inf:
            errors = np.abs(outcomes - self.predict_many(features, groups))
            weights = weights * self.plain_error / np.maximum(errors, self.plain_error)
        if self.plain_norm < math.inf:
            weights = weights / np.maximum((features * features).sum(axis=1) / self.plain_norm**2, 1)
        cases = np.column_stack([features, outcomes]) * np.sqrt(weights).reshape(-1, 1)
        cases[~np.isfinite(cases.sum(axis=1))] = 0
        self._calls += 1
        if self.penalty < math.inf:
            self._moments = self._moments * self.fade + cases[:, :-1].T @ cases
            if self._calls % self.fit_every == 0:
                self.weights = self.prior + _departure(self._moments, self.prior, self.penalty)
        if groups is not None:
            self._waiting.append((groups.copy(), cases))
            if self._calls % self.fit_groups_every == 0:
                self._add_waiting()
                self._departures = _departure(self._group_moments, self.weights, self.group_penalty)

    def take(self, rows: Rows) -> None:
        """Renumber the groups."""
        self._add_waiting()
        self._group_moments, self._departures = (
            take_rows(widened(table, rows.max(initial=-1) + 1, 0), rows)
            for table in (self._group_moments, self._departures)
        )

    def _add_waiting(self) -> None:
        if not self._waiting:
            return
        groups, cases = map(np.concatenate, zip(*self._waiting, strict=True))
        counts, order = np.bincount(groups), groups.argsort(kind="stable")
        turns = np.arange(len(groups)) - (counts.cumsum() - counts).repeat(counts)
        by_group = np.zeros((len(counts), counts.max(initial=0), cases.shape[1]))
        by_group[groups[order], turns] = cases[order]
        self._group_moments = widened(self._group_moments, len(counts), 0) * self.fade ** len(self._waiting)
        self._group_moments[: len(counts)] += by_group[..., :-1].swapaxes(1, 2) @ by_group
        self._waiting = []


def _departure(moments: Array, start: Array, penalty: float) -> Array:
    """What the penalised fit adds to the weights `start`."""
    products = moments[..., :-1]
    unexplained = moments[..., -1] - products @ start
    return np.linalg.solve(products + penalty * np.eye(len(start)), unexplained[..., None])[..., 0]
