"""When each train leaves each station."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from replay.metro.layout import Layout, Service
from state.calendar import DAY_S, HOUR_S
from state.scoring.task import Floats

_PEAK_HOURS = ((7.0, 9.5), (17.0, 19.5))
_DISPATCH_SD_S = 20.0
_RUN_SPREAD = 0.06
# A train is now and then held at a platform, and those behind it queue.
_HOLD_CHANCE, _MEAN_HOLD_S = 0.01, 60.0
_MIN_SEPARATION_S = 75.0


def is_peak(second: ArrayLike) -> NDArray[np.bool_]:
    hour = np.asarray(second) % DAY_S / HOUR_S
    return np.asarray(np.any([(start <= hour) & (hour < end) for start, end in _PEAK_HOURS], axis=0))


def timetable_s(layout: Layout, service: Service) -> Floats:
    """Planned departures in seconds of the service day: a row for each train, a column for each call."""
    starts = [layout.hours_s[0]]
    while starts[-1] < layout.hours_s[1]:
        starts.append(
            starts[-1] + (service.peak_headway_s if is_peak(starts[-1]) else service.off_peak_headway_s)
        )
    return np.asarray(np.add.outer(starts, np.cumsum((0.0, *service.run_s))))


def run_trains(planned_s: Floats, rng: np.random.Generator) -> Floats:
    """One day's actual departures. No train overtakes another."""
    trains, calls = planned_s.shape
    run_s = np.diff(planned_s) * rng.lognormal(0, _RUN_SPREAD, (trains, calls - 1))
    run_s += (rng.random(run_s.shape) < _HOLD_CHANCE) * rng.exponential(_MEAN_HOLD_S, run_s.shape)
    queue_s = np.arange(trains) * _MIN_SEPARATION_S
    actual_s = np.empty_like(planned_s)
    ready_s = planned_s[:, 0] + rng.normal(0, _DISPATCH_SD_S, trains)
    for call in range(calls):
        actual_s[:, call] = np.maximum.accumulate(ready_s - queue_s) + queue_s
        if call < calls - 1:
            ready_s = actual_s[:, call] + run_s[:, call]
    return actual_s
