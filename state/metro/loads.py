"""From who enters where and when, to exits and segment loads (PIPE, equations 2 and 3).

Time runs in bins of five minutes. A table by bin holds those of the past, oldest first, and then
those of the windows ahead.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array
from scipy.special import ndtr

from state.arrays import totals
from state.metro.arrays import group_rows
from state.metro.travel import TravelModel
from state.metro.truncated import Truncated
from state.metro.windows import PUBLISHED_STEPS, WINDOW_S, WINDOWS_AHEAD
from state.scoring.task import Floats

BIN_S = 300
BINS_PER_WINDOW = WINDOW_S // BIN_S
# Riders enter throughout a bin, which adds a uniform's variance to their travel time's.
_BIN_VARIANCE = BIN_S**2 / 12
# Routes that reach a segment after about the same time are handled together.
_REACH_STEP_S = 120
# Routes are worked through this many at a time. New York has nearly a million.
BLOCK_ROUTES = 50_000

Table = NDArray[np.floating[Any]]


class SegmentLoads(NamedTuple):
    """Both are by (horizon, segment)."""

    riders: Floats
    passing: Floats


class Spread:
    """When the riders of each pair leave, and pass each segment, as of the model's present times.

    `shares` are always by (window, route), for the past windows and those ahead.
    """

    def __init__(self, travel: TravelModel, past_windows: int) -> None:
        self.times = travel.route_times
        self._shape = travel.routes.pairs, past_windows * BINS_PER_WINDOW
        graph = travel.routes.choice_sets.graph
        self._ride_s = travel.times.parameters[0, graph.edge_link[: len(graph.segments)]]
        firsts = range(0, len(travel.routes), BLOCK_ROUTES)
        self._blocks = [_Block(travel, slice(at, at + BLOCK_ROUTES), self._shape[1]) for at in firsts]

    def staying(self, shares: Floats) -> Floats:
        """By pair and past bin, the share of those who entered then that are inside still."""
        staying = np.zeros(self._shape)
        for block in self._blocks:
            by_route = block.staying * by_bin(shares[:-WINDOWS_AHEAD, block.routes])
            first, last = block.pair[[0, -1]]
            staying[first : last + 1] += group_rows(block.pair - first, by_route, last + 1 - first)
        return staying

    def loads(self, volumes: Floats, shares: Floats) -> tuple[Floats, SegmentLoads]:
        """From riders by (pair, bin): exits by (horizon, pair), and the segments' loads."""
        exits = np.zeros((len(PUBLISHED_STEPS), len(volumes)))
        passing = np.zeros((len(PUBLISHED_STEPS), len(self._ride_s)))
        for block in self._blocks:
            by_route = volumes[block.pair].astype(np.float32) * by_bin(
                shares[:, block.routes].astype(np.float32)
            )
            exits += [totals(block.pair, left, len(volumes)) for left in _by_horizon(by_route, block.leaving)]
            by_reach = (block.reaches @ by_route).reshape(
                len(self._ride_s), len(block.passing), volumes.shape[1]
            )
            passing += _by_horizon(by_reach, block.passing).sum(axis=2)
        return exits, SegmentLoads(passing * self._ride_s / WINDOW_S, passing)


class _Block:
    def __init__(self, travel: TravelModel, routes: slice, past_bins: int) -> None:
        self.routes, self.pair = routes, travel.routes.pair[routes]
        # From the middle of a bin to its end, to the next bin's end, and so on.
        self._ages_s = (np.arange(past_bins) + 0.5) * BIN_S
        mu, variance, low, high = (column[routes] for column in travel.route_times)
        finished = Truncated(mu, variance + _BIN_VARIANCE, low - BIN_S / 2, high).cdf(self._ages_s)
        self.staying = (1 - finished[:, ::-1]).astype(np.float32)
        self.leaving = _within_a_window(finished)
        self.reaches, self.passing = self._to_segments(travel)

    def _to_segments(self, travel: TravelModel) -> tuple[csc_array, Table]:
        """Ones by ((segment, time to get half way along it), route), and when those riders pass."""
        graph = travel.routes.choice_sets.graph
        starts = travel.routes.starts[self.routes.start : self.routes.stop + 1]
        edges, starts = travel.routes.edges[starts[0] : starts[-1]], starts - starts[0]
        rides = np.flatnonzero(edges < len(graph.segments))
        firsts = np.repeat(starts[:-1], np.diff(starts))[rides]

        def until_half_way(by_link: Floats) -> Floats:
            by_edge = by_link[graph.edge_link[edges]]
            before = np.cumsum(by_edge) - by_edge
            return np.asarray(before[rides] + by_edge[rides] / 2 - before[firsts])

        mu_s, log_variance = travel.times.parameters
        reach = np.minimum(until_half_way(mu_s), self._ages_s[-1]).astype(np.int64) // _REACH_STEP_S
        steps = reach.max(initial=0) + 1
        variance = totals(reach, until_half_way(np.exp(log_variance)), steps) / np.bincount(
            reach, None, steps
        ).clip(1)
        reach_s = (np.arange(steps) + 0.5) * _REACH_STEP_S
        passed = ndtr((self._ages_s - reach_s[:, None]) / np.sqrt(variance + _BIN_VARIANCE)[:, None])
        cells, columns = edges[rides] * steps + reach, np.searchsorted(rides, starts)
        parts = np.ones(len(rides), np.float32), cells.astype(np.int32), columns.astype(np.int32)
        return csc_array(parts, shape=(len(graph.segments) * steps, len(self.pair))), _within_a_window(passed)


def by_bin(by_window: NDArray[Any]) -> NDArray[Any]:
    """From a row for each window to a column for each bin."""
    return np.repeat(by_window.T, BINS_PER_WINDOW, axis=1)


def _within_a_window(done: Floats) -> Table:
    """From the share done by each age, to the share done within a window, by bin of entry up to its last."""
    # No one is done before entering, and everyone is after the longest trip.
    by_age = np.pad(done, ((0, 0), (BINS_PER_WINDOW, BINS_PER_WINDOW)), constant_values=(0, 1))
    return np.ascontiguousarray(
        (by_age[:, BINS_PER_WINDOW:] - by_age[:, :-BINS_PER_WINDOW])[:, ::-1], np.float32
    )


def _by_horizon(volumes: Table, within: Table) -> Floats:
    starts = [step * BINS_PER_WINDOW for step in PUBLISHED_STEPS]
    spans = [volumes[..., start : start + within.shape[1]] for start in starts]
    return np.array([np.einsum("...rb,rb->...r", span, within) for span in spans])
