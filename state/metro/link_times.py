"""The time that each link takes, and the M step that fits it."""

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.sparse import csr_array

from state.metro.graph import Link, MetroGraph, transfer_walk_s
from state.metro.settings import MetroSettings
from state.metro.truncated import Truncated
from state.scoring.task import Floats
from state.stored import stored

# Weak priors, which settle what taps cannot identify: a link's assumed spread, how far its mean may
# be from the assumed one, and how far the logarithm of its variance.
_SPREAD_S = {"entry": 90.0, "ride": 12.0, "transfer": 90.0, "exit": 40.0}
_DOUBT_S = {"entry": 60.0, "ride": 40.0, "transfer": 60.0, "exit": 30.0}
_LOG_VARIANCE_DOUBT = 0.7
_SPREAD_LIMITS_S = (3.0, 1_800.0)
_ITERATIONS = 20


@stored("metro.link_times")
class LinkTimes:
    """A truncated Gaussian for each link. A route's is their sum (PIPE, equations 9 and 10)."""

    def __init__(self, graph: MetroGraph, settings: MetroSettings) -> None:
        kinds = [link.kind for link in graph.links]
        self._prior = np.array([graph.prior_s, [2 * np.log(_SPREAD_S[kind]) for kind in kinds]])
        self._doubt = np.array([[_DOUBT_S[kind] for kind in kinds], [_LOG_VARIANCE_DOUBT] * len(kinds)])
        # By link, a row of means and a row of logarithms of variances.
        self.parameters: Floats = self._prior.copy()
        self.low_s = graph.low_s
        self._max_trip_s = settings.max_trip_min * 60.0
        # Upper bounds, or 0 while there is none.
        self._high_s = np.zeros(len(kinds))
        for number, kind in enumerate(kinds):
            if kind == "transfer":
                self._high_s[number] = 2 * (transfer_walk_s(graph.prior_s[number]) + settings.headway_s)

    @property
    def high_s(self) -> Floats:
        # One quick trip must not set a bound below the assumed time.
        return np.asarray(
            np.maximum(np.where(self._high_s > 0, self._high_s, self._max_trip_s), self._prior[0])
        )

    def bound(self, graph: MetroGraph, ride: Link, longest_s: float) -> None:
        """Algorithm 1: the longest trip over one segment bounds it, and the gates at both its ends."""
        number = graph.links[ride]
        self._high_s[number] = max(self._high_s[number], longest_s)
        for station in (ride.from_station, ride.to_station):
            for link in (Link("entry", station, station, ride.route_id), Link("exit", station, station)):
                gate = graph.links[link]
                self._high_s[gate] = max(self._high_s[gate], longest_s - self.low_s[number])

    def of_routes(self, links: csr_array) -> Truncated:
        mu, log_variance = self.parameters
        return Truncated(*(links @ np.column_stack([mu, np.exp(log_variance), self.low_s, self.high_s])).T)

    def log_posterior(self, parameters: Floats, links: csr_array, sums: Floats) -> tuple[float, Floats]:
        """The Q function of equation 14 with the priors, and its gradient. `sums` are by route."""
        variance = np.exp(parameters[1])
        routes = links @ np.column_stack([parameters[0], variance, self.low_s, self.high_s])
        value, by_mu, by_variance = Truncated(*routes.T).log_likelihood(sums)
        gradient = (links.T @ np.column_stack([by_mu, by_variance])).T
        gradient[1] *= variance
        off = (parameters - self._prior) / self._doubt
        return value - float((off**2).sum()) / 2, gradient - off / self._doubt

    def fit(self, links: csr_array, sums: Floats, iterations: int = _ITERATIONS) -> None:
        """Climb from the present parameters, by L-BFGS in units of their standard errors."""
        used = np.flatnonzero((sums[0] > 1e-6) & (np.diff(links.indptr) > 0))
        if not len(used):
            return
        links, sums = links[used], sums[:, used]
        variance = self.of_routes(links).variance
        information = (links.T @ np.column_stack([sums[0] / variance, sums[0] / variance**2 / 2])).T
        information[1] *= np.exp(2 * self.parameters[1])
        unit = (information + self._doubt**-2) ** -0.5

        def loss(point: Floats) -> tuple[float, Floats]:
            value, gradient = self.log_posterior(point.reshape(unit.shape) * unit, links, sums)
            return -value, -(gradient * unit).ravel()

        least, most = (np.full(len(self.low_s), 2 * np.log(limit_s)) for limit_s in _SPREAD_LIMITS_S)
        lower, upper = np.array([self.low_s, least]), np.array([self.high_s, most])
        start, bounds = (
            self.parameters.clip(lower, upper) / unit,
            Bounds((lower / unit).ravel(), (upper / unit).ravel()),
        )
        best = minimize(
            loss, start.ravel(), jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": iterations}
        )
        if np.isfinite(best.x).all():
            self.parameters = best.x.reshape(unit.shape) * unit
