"""Riders walk, wait for a train, ride it and change. What results is the simulator's truth."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from replay.metro.choice import MAX_LEGS, RouteChoice
from replay.metro.layout import DWELL_S, Layout
from replay.metro.riders import Riders
from state.scoring.task import Floats

_PACE_BY_CATEGORY = np.array([1.0, 0.9, 1.35, 1.15])
_PACE_SPREAD = 0.25
# A few riders linger on the concourse, so travel times have a long tail.
_LINGER_CHANCE, _MEAN_LINGER_S = 0.02, 300.0

# Route id, direction id, and the stations at the two ends.
Segment = tuple[str, str, str, str]


@dataclass(frozen=True)
class Journeys:
    """One service day. Seconds count from `origin_time`; the arrays run in parallel with `riders`."""

    layout: Layout
    origin_time: float
    riders: Riders
    route: NDArray[np.int64]
    exit_second: Floats
    # For each service, with a row for each train: its departures, and the riders aboard after each.
    departures_s: list[Floats]
    aboard: list[Floats]

    def segment_loads(self, edges: Floats) -> dict[Segment, tuple[Floats, Floats]]:
        """For the windows between POSIX `edges`: the mean riders on each segment, and how many pass."""
        names, edges_s = self.layout.station_ids, edges - self.origin_time
        loads = {}
        for service, departures_s, aboard in zip(
            self.layout.services, self.departures_s, self.aboard, strict=True
        ):
            for call in range(len(service.run_s)):
                start_s, end_s, riders = departures_s[:, call], departures_s[:, call + 1], aboard[:, call]
                rider_s = (np.clip(edges_s[:, None], start_s, end_s) - start_s) @ riders
                passing = np.histogram((start_s + end_s) / 2, edges_s, weights=riders)[0]
                ends = names[service.stations[call]], names[service.stations[call + 1]]
                loads[(service.route_id, service.direction_id, *ends)] = (
                    np.diff(rider_s) / np.diff(edges_s),
                    passing,
                )
        return loads


def travel(
    layout: Layout,
    choice: RouteChoice,
    riders: Riders,
    departures_s: list[Floats],
    origin_time: float,
    rng: np.random.Generator,
) -> Journeys:
    """A rider with no route, as when both gates are at one station, walks in and out."""
    # Each station's walks are the same on every day.
    to_platform_s, to_change_s, to_gate_s = np.random.default_rng(2).uniform(
        40, 110, (3, len(layout.stations))
    )
    count = len(riders.second)
    route = choice.choose(riders, rng)
    pace = _PACE_BY_CATEGORY[riders.category] * rng.lognormal(0, _PACE_SPREAD, count)
    clock_s = riders.second + to_platform_s[riders.origin] * pace
    boarded = [np.zeros_like(departures) for departures in departures_s]
    for leg in range(MAX_LEGS):
        services = choice.legs[route, leg, 0]
        for number, service in enumerate(layout.services):
            who = np.flatnonzero(services == number)
            board, alight = choice.legs[route[who], leg, 1:].T
            if leg:
                clock_s[who] += to_change_s[np.array(service.stations)[board]] * pace[who]
            train = _next_train(departures_s[number], board, clock_s[who])
            clock_s[who] = np.maximum(clock_s[who], departures_s[number][train, alight] - DWELL_S)
            np.add.at(boarded[number], (train, board), 1.0)
            np.add.at(boarded[number], (train, alight), -1.0)
    clock_s += to_gate_s[riders.destination] * pace
    clock_s += (rng.random(count) < _LINGER_CHANCE) * rng.exponential(_MEAN_LINGER_S, count)
    aboard = [changes.cumsum(axis=1) for changes in boarded]
    return Journeys(layout, origin_time, riders, route, clock_s, departures_s, aboard)


def _next_train(departures_s: Floats, call: NDArray[np.int64], ready_s: Floats) -> NDArray[np.int64]:
    """One search serves every platform, as each call's departures are moved to a range of their own."""
    trains, calls = departures_s.shape
    apart_s = 1e6
    spread_s = (departures_s + np.arange(calls) * apart_s).T.ravel()
    return np.asarray(
        np.minimum(np.searchsorted(spread_s, ready_s + call * apart_s) - call * trains, trains - 1)
    )
