"""Travel times and route choice, learned together from finished trips."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from state.arrays import Ints, totals, widened
from state.metro.choice_sets import ChoiceSets
from state.metro.link_times import LinkTimes
from state.metro.route_shares import RouteShares
from state.metro.routes import Routes
from state.metro.settings import MetroSettings
from state.metro.truncated import Truncated
from state.scoring.task import Floats
from state.stored import stored

# This share of trips may take any time at all. They teach nothing.
_STRAY_SHARE = 0.01
# A mini-batch is a tenth of the trips so far, but at least 100 and at most 200 for each link.
_BATCH_SHARE, _MIN_BATCH_TRIPS, _BATCH_TRIPS_PER_LINK = 0.1, 100, 200
_BATCH_FADE = 0.8
# At first a route's time is doubted by this share, so that a wrong timetable does not make strays.
_FIRST_DOUBT, _DOUBT_TRIPS = 0.2, 200.0
# For a pair with no route: what is assumed until its own trips say more.
_UNROUTED_S, _UNROUTED_SPREAD = 1_200.0, 0.2
_TRANSFER_DISLIKE_S = 120.0


@stored("metro.trips")
class Trips(NamedTuple):
    pair: Ints
    category: Ints
    hour: Ints  # of entry
    time_s: Floats
    riders: Floats


@stored("metro.travel_model")
class TravelModel:
    """PIPE's mixture of truncated Gaussians (section 4.2), by online EM (Cappé and Moulines, 2009).

    The E step shares each trip among its pair's routes. A route's count, sum and sum of squares
    are sufficient, so the M step needs no trips: it runs on fading sums after each mini-batch.

    >>> from state.network import Network, Pattern
    >>> network, settings = Network(patterns=[Pattern("red", "0", ("A", "B"), "metro")]), MetroSettings()
    >>> model = TravelModel(ChoiceSets(network, settings), settings)
    >>> model.add_pairs([("A", "B")])
    >>> zeros = np.zeros(200, int)
    >>> _ = model.learn(Trips(zeros, zeros, zeros, np.linspace(400, 600, 200), np.ones(200)))
    >>> model.route_times.mean().round(-1).item()
    500.0
    """

    def __init__(self, choice_sets: ChoiceSets, settings: MetroSettings) -> None:
        self.fingerprint = choice_sets.graph.fingerprint
        self.routes = Routes(choice_sets)
        self.times = LinkTimes(choice_sets.graph, settings)
        self.shares = RouteShares()
        # By route, rows of riders, of their times and of their squared times.
        self.sums: Floats = np.zeros((3, 0))
        self._max_trip_s = settings.max_trip_min * 60.0
        self._longest_s: Floats = np.zeros(0)  # by pair
        self._seen = self._fresh = 0.0
        # Replaced, never changed, so that what is worked out from it can be kept meanwhile.
        self.route_times = Truncated(*np.zeros((4, 0)))

    def add_pairs(self, pairs: Iterable[tuple[str, str]]) -> None:
        self.routes.add(pairs)
        self.sums = widened(self.sums, len(self.routes))
        self._longest_s = widened(self._longest_s, self.routes.pairs)
        self._refresh()

    def expect(self, trips: Trips) -> tuple[Ints, Ints, Floats]:
        """The E step (equation 15). For each route of each trip: the trip, the route and its chance."""
        trip, route = self.routes.of_pairs(trips.pair)
        times = self.route_times
        doubt_s = times.mu * _FIRST_DOUBT / np.sqrt(1 + self._seen / _DOUBT_TRIPS)
        density = times._replace(variance=times.variance + doubt_s**2).density(trips.time_s[trip], route)
        joint = self.shares.of_trips(trip, route, trips.category[trip], trips.hour[trip]) * density
        chance = joint / (totals(trip, joint)[trip] + _STRAY_SHARE / self._max_trip_s)
        chance[self.routes.starts[route] == self.routes.starts[route + 1]] = 1
        return trip, route, chance

    def learn(self, trips: Trips) -> int:
        """Take one window's trips, and return how many no route could explain."""
        self.shares.next_window()
        if not len(trips.pair):
            return 0
        self._raise_bounds(trips)
        trip, route, chance = self.expect(trips)
        took = chance * trips.riders[trip]
        self.shares.learn(route, trips.category[trip], trips.hour[trip], trips.riders[trip], took)
        self.sums += [
            totals(route, took * trips.time_s[trip] ** power, len(self.routes)) for power in range(3)
        ]
        self._seen += len(trips.pair)
        self._fresh += len(trips.pair)
        largest = _BATCH_TRIPS_PER_LINK * (len(self.times.low_s) or len(self.routes))
        if self._fresh >= max(min(self._seen * _BATCH_SHARE, largest), _MIN_BATCH_TRIPS):
            self.times.fit(self.routes.links, self.sums)
            self._refresh()
            self.sums *= _BATCH_FADE
            self._fresh = 0
        elif (self.routes.starts[route] == self.routes.starts[route + 1]).any():
            self._refresh()
        return int((totals(trip, chance) < 0.5).sum())

    def _raise_bounds(self, trips: Trips) -> None:
        before_s, graph = self._longest_s.copy(), self.routes.choice_sets.graph
        np.maximum.at(self._longest_s, trips.pair, trips.time_s)
        _, routes = self.routes.of_pairs(np.flatnonzero(self._longest_s > before_s))
        # An entry, one ride and an exit.
        one_ride = routes[np.diff(self.routes.starts)[routes] == 3]
        for route in one_ride:
            ride = graph.edges[self.routes.route(route)[1]].link
            self.times.bound(graph, ride, self._longest_s[self.routes.pair[route]])
        if len(one_ride):
            self._refresh()

    def _refresh(self) -> None:
        """Carry the links' times to the routes."""
        times = self.times.of_routes(self.routes.links)
        unrouted = np.flatnonzero(np.diff(self.routes.starts) == 0)
        riders, total, squares = self.sums[:, unrouted]
        mean_s = (total + 1e-6 * _UNROUTED_S) / (riders + 1e-6)
        scatter = np.maximum(squares - total * mean_s, 0) + (_UNROUTED_SPREAD * mean_s) ** 2 + 1
        times.mu[unrouted], times.variance[unrouted] = mean_s, scatter / (riders + 1)
        times.high[unrouted] = self._max_trip_s
        self.route_times = times
        is_transfer = np.array([link.kind == "transfer" for link in self.routes.choice_sets.graph.links])
        self.shares.set_routes(
            self.routes.pair, times.mu + self.routes.links @ (_TRANSFER_DISLIKE_S * is_transfer)
        )
