"""From who enters where and when, to exits and segment loads (PIPE, equations 2 and 3).

Time runs in bins of five minutes. A table by bin holds those of the past, oldest first, and then
those of the windows ahead.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from state.metro.arrays import Ints, totals
from state.metro.travel import TravelModel
from state.metro.windows import PUBLISHED_STEPS, WINDOW_S
from state.scoring.task import Floats

BIN_S = 300
BINS_PER_WINDOW = WINDOW_S // BIN_S
# Riders enter throughout a bin, which adds a uniform's variance to their travel time's.
_BIN_VARIANCE = BIN_S**2 / 12
# Routes that reach a segment after about the same time are handled together.
_REACH_STEP_S = 120


class SegmentLoads(NamedTuple):
    """Both are by (horizon, segment)."""

    riders: Floats
    passing: Floats


class Spread:
    """When the riders of each route leave, and pass each segment, as of the model's present times."""

    def __init__(self, travel: TravelModel, past_bins: int) -> None:
        self.times = travel.route_times
        # From the middle of a bin to its end, to the next bin's end, and so on.
        self._ages_s = (np.arange(past_bins) + 0.5) * BIN_S
        variance, low = self.times.variance + _BIN_VARIANCE, self.times.low - BIN_S / 2
        finished = self.times._replace(variance=variance, low=low).cdf(self._ages_s)
        # By route and past bin, the share of those who entered then that are inside still.
        self.staying = 1 - finished[:, ::-1]
        self._leaving = _within_a_window(finished)
        graph = travel.routes.choice_sets.graph
        self._ride_s = travel.times.parameters[0, graph.edge_link[: len(graph.segments)]]
        self._reaches, self._passing = self._to_segments(travel)

    def exits(self, volumes: Floats, destination: Ints, stations: int) -> Floats:
        """By (horizon, station), from riders by (route, bin)."""
        return np.array([totals(destination, left, stations) for left in _by_horizon(volumes, self._leaving)])

    def segment_loads(self, volumes: Floats) -> SegmentLoads:
        by_reach = (self._reaches @ volumes).reshape(len(self._ride_s), len(self._passing), -1)
        passing = _by_horizon(by_reach, self._passing).sum(axis=2)
        return SegmentLoads(passing * self._ride_s / WINDOW_S, passing)

    def _to_segments(self, travel: TravelModel) -> tuple[csr_array, Floats]:
        """Ones by ((segment, time to get half way along it), route), and when those riders pass."""
        routes, segments = travel.routes, len(self._ride_s)
        rides = np.flatnonzero(routes.edges < segments)
        route = np.repeat(np.arange(len(routes)), np.diff(routes.starts))[rides]
        firsts = routes.starts[route]

        def until_half_way(by_link: Floats) -> Floats:
            by_edge = by_link[routes.choice_sets.graph.edge_link[routes.edges]]
            running = np.cumsum(by_edge)
            return np.asarray(running[rides] - by_edge[rides] / 2 - running[firsts] + by_edge[firsts])

        mu_s, log_variance = travel.times.parameters
        reach = np.minimum(until_half_way(mu_s), self._ages_s[-1]).astype(np.int64) // _REACH_STEP_S
        steps = reach.max(initial=0) + 1
        variance = totals(reach, until_half_way(np.exp(log_variance)), steps) / np.bincount(
            reach, None, steps
        ).clip(1)
        reach_s = (np.arange(steps) + 0.5) * _REACH_STEP_S
        passed = ndtr((self._ages_s - reach_s[:, None]) / np.sqrt(variance + _BIN_VARIANCE)[:, None])
        cells = routes.edges[rides] * steps + reach, route
        return csr_array(
            (np.ones(len(rides)), cells), shape=(segments * steps, len(routes))
        ), _within_a_window(passed)


def _within_a_window(done: Floats) -> Floats:
    """From the share done by each age, to the share done within a window, by bin of entry up to its last."""
    # No one is done before entering, and everyone is after the longest trip.
    by_age = np.pad(done, ((0, 0), (BINS_PER_WINDOW, BINS_PER_WINDOW)), constant_values=(0, 1))
    return np.ascontiguousarray((by_age[:, BINS_PER_WINDOW:] - by_age[:, :-BINS_PER_WINDOW])[:, ::-1])


def _by_horizon(volumes: Floats, within: Floats) -> Floats:
    starts = [step * BINS_PER_WINDOW for step in PUBLISHED_STEPS]
    spans = [volumes[..., start : start + within.shape[1]] for start in starts]
    return np.array([np.einsum("...rb,rb->...r", span, within) for span in spans])
