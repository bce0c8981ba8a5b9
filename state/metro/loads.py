"""From who enters where and when, to exits and segment loads (PIPE, equations 2 and 3).

Time runs in bins of five minutes. A table by bin holds those of the past, oldest first, and then
those of the windows ahead.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.special import ndtr

from state.metro.arrays import Ints, totals
from state.metro.travel import TravelModel
from state.metro.windows import PUBLISHED_STEPS, WINDOW_S, WINDOWS_AHEAD
from state.scoring.task import Floats

BIN_S = 300
BINS_PER_WINDOW = WINDOW_S // BIN_S
BINS_AHEAD = WINDOWS_AHEAD * BINS_PER_WINDOW
# Riders enter throughout a bin, which adds a uniform's variance to their travel time's.
_BIN_VARIANCE = BIN_S**2 / 12
# Routes that reach a segment after about the same time are handled together.
_REACH_STEP_S = 120


class SegmentLoads(NamedTuple):
    """Both are by (horizon, segment)."""

    riders: Floats
    passing: Floats


def bin_ages_s(past_bins: int) -> Floats:
    """From the middle of a bin to its end, to the next bin's end, and so on."""
    return (np.arange(past_bins) + 0.5) * BIN_S


def finished_by_age(travel: TravelModel, past_bins: int) -> Floats:
    """By route and `bin_ages_s`, the share of a bin's riders who have left."""
    times = travel.route_times()
    blurred = times._replace(variance=times.variance + _BIN_VARIANCE, low=times.low - BIN_S / 2)
    return blurred.cdf(bin_ages_s(past_bins))


def exits(volumes: Floats, finished: Floats, destination: Ints, stations: int) -> Floats:
    """By (horizon, station), from riders by (route, bin)."""
    return np.array(
        [totals(destination, during, stations) for during in _during_windows(volumes, finished)]
    ).reshape(len(PUBLISHED_STEPS), stations)


def segment_loads(volumes: Floats, travel: TravelModel) -> SegmentLoads:
    """Counts a rider as passing when half way along the segment."""
    routes, graph = travel.routes, travel.routes.choice_sets.graph
    segments, past_bins = len(graph.segments), volumes.shape[1] - BINS_AHEAD
    mu_s, variance = travel.times.parameters[0], np.exp(travel.times.parameters[1])
    route = np.repeat(np.arange(len(routes)), np.diff(routes.starts))
    rides = np.flatnonzero(routes.edges < segments)
    firsts = routes.starts[route[rides]]

    def until_half_way(by_link: Floats) -> Floats:
        by_edge = by_link[routes.links.indices]
        running = np.cumsum(by_edge)
        return np.asarray(running[rides] - by_edge[rides] / 2 - running[firsts] + by_edge[firsts])

    steps = past_bins * BIN_S // _REACH_STEP_S
    reach = np.minimum(until_half_way(mu_s) // _REACH_STEP_S, steps - 1).astype(np.int64)
    reach_variance = totals(reach, until_half_way(variance), steps) / np.maximum(
        np.bincount(reach, None, steps), 1
    )
    sd_s = np.sqrt(reach_variance + _BIN_VARIANCE)[:, None]
    passed = ndtr((bin_ages_s(past_bins) - (np.arange(steps)[:, None] + 0.5) * _REACH_STEP_S) / sd_s)
    cell = routes.edges[rides] * steps + reach
    gather = coo_array((np.ones(len(rides)), (cell, route[rides])), shape=(segments * steps, len(routes)))
    passing = _during_windows((gather @ volumes).reshape(segments, steps, -1), passed).sum(axis=2)
    return SegmentLoads(passing * mu_s[graph.edge_link[:segments]] / WINDOW_S, passing)


def _during_windows(volumes: Floats, done: Floats) -> Floats:
    """For each published window, how many reach some point in it. `done` is the share by age."""
    past_bins = done.shape[1]
    # No one is done before entering, and everyone is after the longest trip.
    by_age = np.pad(done, ((0, 0), (BINS_PER_WINDOW, BINS_PER_WINDOW)), constant_values=(0, 1))
    in_window = (by_age[:, BINS_PER_WINDOW:] - by_age[:, :-BINS_PER_WINDOW])[:, ::-1]
    starts = [step * BINS_PER_WINDOW for step in PUBLISHED_STEPS]
    spans = [volumes[..., start : start + past_bins + BINS_PER_WINDOW] for start in starts]
    return np.array([np.einsum("...rb,rb->...r", span, in_window) for span in spans])
