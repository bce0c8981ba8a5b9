"""The share of a pair's riders who take each route, by rider category and time of day."""

import numpy as np
from numpy.typing import NDArray

from state.arrays import Ints, totals, widened
from state.metro.arrays import normalised, shrunk
from state.scoring.task import Floats
from state.stored import stored

BAND_HOURS = 2
# Rows of a category's counts. The bands of the day follow them.
_ALL_DAY, _CARRIED, _FIRST_BAND = 0, 1, 2
_ROWS = _FIRST_BAND + 24 // BAND_HOURS
_CARRIED_FADE = 0.5
# Counts remember about this many trips, so early guesses at who took which route wash out.
_MEMORY_TRIPS = 200.0
# What each level's prior is worth in trips: the pair's, a category's or a band's, and a window's.
_PAIR_PRIOR, _DETAIL_PRIOR, _WINDOW_PRIOR = 10.0, 10.0, 40.0
# Before any trip, a route that is this much slower is taken e times less often.
_LOGIT_SCALE_S = 240.0
# Only pairs with this many trips are split by category and time, up to a limit on routes.
_DETAIL_TRIPS, _MAX_DETAILED_ROUTES = 20.0, 60_000


@stored("metro.route_shares")
class RouteShares:
    """A chain of Dirichlet priors: pair, category, time of day, and the windows just past.

    The last is PIPE's equation 12. Its equation 18 multiplies by the previous window's share, so
    that a share of zero stays zero for ever; this takes the posterior mean instead.
    """

    def __init__(self) -> None:
        self._pair: Ints = np.zeros(0, np.int64)
        self._prior: Floats = np.zeros(0)
        self._overall: Floats = np.zeros(0)
        # Each route's column in `_counts`. Column 0 stays empty, for routes with no detail.
        self._column: Ints = np.zeros(0, np.int64)
        self._counts = np.zeros((1, _ROWS, 1), np.float32)

    def set_routes(self, pair: Ints, cost_s: Floats) -> None:
        """Give every route's pair and how long it feels. Routes keep their numbers."""
        quickest_s = np.full(pair.max(initial=-1) + 1, np.inf)
        np.minimum.at(quickest_s, pair, cost_s)
        self._pair = pair
        self._prior = normalised(np.exp((quickest_s[pair] - cost_s) / _LOGIT_SCALE_S), pair)
        self._overall, self._column = widened(self._overall, len(pair)), widened(self._column, len(pair))

    def of_trips(self, trip: Ints, route: Ints, category: Ints, hour: Ints) -> Floats:
        """For each row, which is one route of one trip."""
        if missing := max(category.max(initial=0) + 1 - len(self._counts), 0):
            self._counts = np.pad(self._counts, ((0, missing), (0, 0), (0, 0)))
        shares = shrunk(self._overall[route], trip, self._prior[route], _PAIR_PRIOR)
        cells = self._cells(route, category, hour)
        for level, strength in zip(cells, (_DETAIL_PRIOR, _DETAIL_PRIOR, _WINDOW_PRIOR), strict=True):
            shares = shrunk(self._counts.take(level).astype(float), trip, shares, strength)
        return shares

    def of_everyone(self, hour: int) -> Floats:
        """By route, with the categories mixed as they travel at that hour."""
        shares = shrunk(self._overall, self._pair, self._prior, _PAIR_PRIOR)
        for row, strength in ((_FIRST_BAND + hour // BAND_HOURS, _DETAIL_PRIOR), (_CARRIED, _WINDOW_PRIOR)):
            shares = shrunk(
                self._counts[:, row].sum(axis=0, dtype=float)[self._column], self._pair, shares, strength
            )
        return shares

    def learn(self, route: Ints, category: Ints, hour: Ints, riders: Floats, took: Floats) -> None:
        """Rows as given to `of_trips`. `took` is how many of the trip's `riders` took that route."""
        _absorb(self._overall, route, riders, took)
        self._add_detail()
        rows = self._column[route] > 0
        for level in self._cells(route[rows], category[rows], hour[rows]):
            _absorb(self._counts.reshape(-1), level, riders[rows], took[rows])

    def next_window(self) -> None:
        self._counts[:, _CARRIED] *= _CARRIED_FADE

    def _cells(self, route: Ints, category: Ints, hour: Ints) -> list[Ints]:
        rows = (_ALL_DAY, _FIRST_BAND + hour // BAND_HOURS, _CARRIED)
        return [(category * _ROWS + row) * self._counts.shape[2] + self._column[route] for row in rows]

    def _add_detail(self) -> None:
        deserves = (totals(self._pair, self._overall) >= _DETAIL_TRIPS) & (np.bincount(self._pair) > 1)
        new, columns = np.flatnonzero(deserves[self._pair] & (self._column == 0)), self._counts.shape[2]
        if len(new) > (room := _MAX_DETAILED_ROUTES - columns):
            new = new[self._pair[new] < self._pair[new[room]]]
        self._column[new] = columns + np.arange(len(new))
        self._counts = widened(self._counts, columns + len(new))


def _absorb(counts: NDArray[np.floating], cells: Ints, riders: Floats, took: Floats) -> None:
    np.multiply.at(counts, cells, ((1 - 1 / _MEMORY_TRIPS) ** riders).astype(counts.dtype))
    np.add.at(counts, cells, took.astype(counts.dtype))
