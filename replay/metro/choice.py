"""The routes that simulated riders consider, and how each kind of rider chooses.

This shares no code with the route sets of `state.metro`, so a route that the model misses shows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from replay.metro.layout import Layout
from replay.metro.riders import Riders
from replay.metro.trains import is_peak

MAX_LEGS = 4
_MAX_OPTIONS = 4
_MAX_DETOUR_S = 720.0
_CHANGE_S = 120.0
# By category, as in `riders.CATEGORIES`: the seconds that a rider would give to avoid one change,
# and the weight of a second on a crowded train at the peak.
_CHANGE_PENALTY_S = np.array([60.0, 0.0, 420.0, 240.0])
_CROWDING_WEIGHT = np.array([0.1, 0.0, 1.2, 0.6])
# A route that feels this much longer is taken e times less often.
_LOGIT_SCALE_S = 240.0

# The service, and the calls at which the rider boards and alights.
Leg = tuple[int, int, int]


class Option(NamedTuple):
    expected_s: float
    crowded_s: float
    legs: tuple[Leg, ...]
    stations: tuple[int, ...]


class RouteChoice:
    """Every pair's options. Elsewhere a route is its place in `options`, and -1 is no route."""

    def __init__(self, layout: Layout) -> None:
        count = len(layout.stations)
        self.options: list[Option] = []
        self.by_pair = np.full((count, count, _MAX_OPTIONS), -1)
        for origin in range(count):
            for destination, options in _options_from(layout, origin).items():
                self.by_pair[origin, destination, : len(options)] = len(self.options) + np.arange(
                    len(options)
                )
                self.options += options
        # The extra last row is what route -1 finds.
        self.legs = np.full((len(self.options) + 1, MAX_LEGS, 3), -1)
        felt_s = np.full((len(self.options) + 1, len(_CHANGE_PENALTY_S), 2), 1e5)
        for route, option in enumerate(self.options):
            self.legs[route, : len(option.legs)] = option.legs
            felt_s[route] = (option.expected_s + (len(option.legs) - 1) * _CHANGE_PENALTY_S)[:, None]
            felt_s[route, :, 1] += option.crowded_s * _CROWDING_WEIGHT
        self._appeal = np.exp(-felt_s / _LOGIT_SCALE_S)

    def choose(self, riders: Riders, rng: np.random.Generator) -> NDArray[np.int64]:
        routes = self.by_pair[riders.origin, riders.destination]
        peak = is_peak(riders.second).astype(int)
        appeal = self._appeal[routes, riders.category[:, None], peak[:, None]].cumsum(axis=1)
        picked = (appeal < rng.random((len(routes), 1)) * appeal[:, -1:]).sum(axis=1)
        return np.asarray(routes[np.arange(len(routes)), picked])


def _options_from(layout: Layout, origin: int) -> dict[int, list[Option]]:
    """Adds one leg a round, and keeps only the quickest few ways to each station."""
    best: dict[int, list[Option]] = {}
    frontier = [Option(-_CHANGE_S, 0.0, (), (origin,))]
    for legs in range(1, MAX_LEGS + 1):
        for option in frontier:
            for longer in _with_one_more_leg(layout, option):
                best.setdefault(longer.stations[-1], []).append(longer)
        for options in best.values():
            options.sort()
            limit_s = options[0].expected_s + _MAX_DETOUR_S
            options[:] = [option for option in options[:_MAX_OPTIONS] if option.expected_s <= limit_s]
        frontier = [option for options in best.values() for option in options if len(option.legs) == legs]
    return best


def _with_one_more_leg(layout: Layout, option: Option) -> list[Option]:
    ridden = {layout.services[leg[0]].route_id for leg in option.legs}
    longer = []
    for number, service in enumerate(layout.services):
        if service.route_id in ridden or option.stations[-1] not in service.stations:
            continue
        board = service.stations.index(option.stations[-1])
        start_s = option.expected_s + _CHANGE_S + service.off_peak_headway_s / 2
        stations, ride_s = option.stations, 0.0
        for alight in range(board + 1, len(service.stations)):
            if service.stations[alight] in stations:
                break
            stations += (service.stations[alight],)
            ride_s += service.run_s[alight - 1]
            crowded_s = option.crowded_s + ride_s * service.crowding
            longer.append(
                Option(start_s + ride_s, crowded_s, (*option.legs, (number, board, alight)), stations)
            )
    return longer
