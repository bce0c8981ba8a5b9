"""Online ridge regression, for one series or for many that learn together."""

import math
from collections.abc import Sequence

import numpy as np

from state.arrays import Array, Rows, take_rows, widened
from state.compiling import compiled
from state.stored import stored

_NO_GROUPS = np.zeros(0, np.intp)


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
        predictions, groups = np.empty(len(features)), _NO_GROUPS if groups is None else _numbers(groups)
        _predict(self._table(features), groups, self.weights, _floats(self._departures), predictions)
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
        cases, facts = np.empty((len(features), len(self.prior) + 1)), np.empty((2, len(features)))
        facts[0], facts[1] = outcomes, weights
        _weigh(self._table(features), facts, cases)
        self._calls += 1
        if self.penalty < math.inf:
            self._moments = self._moments * self.fade + cases[:, :-1].T.dot(cases)
            if self._calls % self.fit_every == 0:
                self.weights = self.prior + _departures(self._moments[None], self.prior, self.penalty)[0]
        if groups is not None:
            self._waiting.append((groups.astype(np.intp), cases))
            if self._calls % self.fit_groups_every == 0:
                self._add_waiting()
                self._departures = _departures(self._group_moments, self.weights, self.group_penalty)

    def take(self, rows: Rows) -> None:
        """Renumber the groups."""
        self._add_waiting()
        self._group_moments, self._departures = (
            take_rows(widened(table, rows.max(initial=-1) + 1, 0), rows)
            for table in (self._group_moments, self._departures)
        )

    def _table(self, features: Array) -> Array:
        if features.shape[1] != len(self.weights):
            raise ValueError(f"a ridge of {len(self.weights)} features was given {features.shape[1]}")
        return _floats(features)

    def _add_waiting(self) -> None:
        if not self._waiting:
            return
        groups, cases = map(np.concatenate, zip(*self._waiting, strict=True))
        moments = widened(self._group_moments, len(np.bincount(groups)), 0) * self.fade ** len(self._waiting)
        self._group_moments, self._waiting = _floats(moments), []
        _add_products(_floats(cases), _numbers(groups), self._group_moments)


def _floats(values: Array) -> Array:
    """One type of array, so that each loop is compiled once."""
    return np.ascontiguousarray(values, np.float64)


def _numbers(values: Array) -> Array:
    return np.ascontiguousarray(values, np.intp)


def _departures(moments: Array, start: Array, penalty: float) -> Array:
    """What the penalised fit of each group adds to the weights `start`."""
    departures = np.empty(moments.shape[:2])
    _solve(_floats(moments), start, float(penalty), np.empty(moments.shape[1:]), departures)
    return departures


@compiled
def _predict(features: Array, groups: Array, weights: Array, departures: Array, predictions: Array) -> None:
    for case in range(len(features)):
        total, group = 0.0, groups[case] if case < len(groups) else -1
        has_own = 0 <= group < len(departures)
        for column in range(len(weights)):
            own = departures[group, column] if has_own else 0.0
            total += features[case, column] * (weights[column] + own)
        predictions[case] = total


@compiled
def _weigh(features: Array, facts: Array, cases: Array) -> None:
    """`facts` has a row of outcomes and one of weights."""
    for case in range(len(cases)):
        root = np.sqrt(facts[1, case])
        cases[case, -1] = total = facts[0, case] * root
        for column in range(features.shape[1]):
            cases[case, column] = features[case, column] * root
            total += cases[case, column]
        if not math.isfinite(total):
            for column in range(cases.shape[1]):
                cases[case, column] = 0


@compiled
def _add_products(cases: Array, groups: Array, moments: Array) -> None:
    for case in range(len(cases)):
        values, its_moments = cases[case], moments[groups[case]]
        for row in range(len(its_moments)):
            value, products = values[row], its_moments[row]
            for column in range(len(values)):
                products[column] += value * values[column]


@compiled
def _solve(moments: Array, start: Array, penalty: float, system: Array, departures: Array) -> None:
    """Gaussian elimination. The system is positive definite, so it needs no exchange of rows."""
    size = len(start)
    for group in range(len(moments)):
        for row in range(size):
            explained = 0.0
            for column in range(size):
                system[row, column] = moments[group, row, column]
                explained += moments[group, row, column] * start[column]
            system[row, row] += penalty
            system[row, size] = moments[group, row, size] - explained
        for pivot in range(size):
            # It is never less than the penalty, unless huge features have rounded that away.
            system[pivot, pivot] = max(system[pivot, pivot], penalty, 1e-15 * moments[group, pivot, pivot])
            for row in range(pivot + 1, size):
                share, upper, lower = system[pivot, row] / system[pivot, pivot], system[pivot], system[row]
                for column in range(row, size + 1):
                    lower[column] -= share * upper[column]
        for row in range(size - 1, -1, -1):
            rest = system[row, size]
            for column in range(row + 1, size):
                rest -= system[row, column] * departures[group, column]
            departures[group, row] = rest / system[row, row]
