"""Road speeds: rush hours, and congestion that drifts by district, by day and over weeks."""

from collections.abc import Iterable

import numpy as np

from replay.city.arrays import Floats, bump, drift
from replay.city.parameters import MAX_DAYS, CityParameters, Stream
from replay.city.streets import Line, Streets
from state.calendar import HOUR_S

STEP_S = 300
STEPS = 30 * HOUR_S // STEP_S
_FREE_SPEED_M_S = 8.5
_INCIDENTS_PER_DISTRICT_DAY = 0.06


def free_run_s(streets: Streets, line: Line) -> Floats:
    """From each stop of a line to the next, and 0 at the last."""
    run_s = streets.link_lengths_m(line) / _FREE_SPEED_M_S * streets.slowness[line.stops[:-1] // 2]
    return np.append(run_s, 0)


def rush(hours: Floats, weekend: bool) -> Floats:
    """How busy the roads usually are, from 0 at night to about 1."""
    if weekend:
        return 0.45 * bump(hours, 14, 3.5)
    return 0.85 * bump(hours, 8, 0.9) + 0.3 * bump(hours, 13, 3.5) + 0.85 * bump(hours, 17.5, 1.2)


def usual_slowdown(hours: Floats, centrality: Floats, weekend: bool) -> Floats:
    return 1 + rush(hours, weekend) * (0.3 + 0.5 * centrality)


class Traffic:
    def __init__(self, parameters: CityParameters, streets: Streets) -> None:
        self._parameters, self._streets = parameters, streets
        self._districts = int(streets.district.max()) + 1
        random = parameters.random(Stream.TRAFFIC)
        weather = drift(random, MAX_DAYS, 1, 0.05, memory_steps=1.5)
        roadworks = drift(random, MAX_DAYS, self._districts, 0.07, memory_steps=14)
        self._by_day = weather + roadworks

    def slowdown(self, day: int, weekend: bool, crowds: Iterable[tuple[int, float]]) -> Floats:
        """Run time over free run time, by place and step. `crowds` are places and times that jam."""
        random = self._parameters.random(Stream.TRAFFIC, day)
        hours = np.arange(STEPS) * STEP_S / HOUR_S
        level = self._by_day[day] + drift(random, STEPS, 1, 0.05, memory_steps=24)
        level = level + drift(random, STEPS, self._districts, 0.13, memory_steps=8)
        for _ in range(random.poisson(_INCIDENTS_PER_DISTRICT_DAY * self._districts)):
            incident = bump(hours, random.uniform(6, 21), random.uniform(0.15, 0.5))
            level[:, random.integers(self._districts)] += random.uniform(0.4, 1.0) * incident
        for place, at_s in crowds:
            level[:, self._streets.district[place]] += 0.35 * bump(hours, at_s / HOUR_S, 0.6)
        usual = usual_slowdown(hours, self._streets.centrality[:, None], weekend)
        return np.ascontiguousarray(usual * np.exp(level.T[self._streets.district]))
