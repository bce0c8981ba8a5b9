"""Arrivals of timetabled trips that have not started."""

import math

import numpy as np

from state.arrays import Array
from state.stored import stored
from state.vehicles.plan import HistoricalProfile, Plan
from state.vehicles.run import Run

_QUANTILES = np.array([0.1, 0.5, 0.9])
# Buses are late more often, and by more, than they are early.
_FIRST_OFFSETS = (-1.2, 0.2, 2.5)
_RATE = 0.2
# The spread of departures from the first stop.
_START_SPREAD_S = 100.0
# Drivers steer towards the timetable, so a trip runs between it and the usual link times.
_TIMETABLE_SHARE = 0.5


@stored("vehicles.upcoming_model")
class UpcomingModel:
    """The timetable and the usual link times, shifted by tracked quantiles of their error.

    >>> model = UpcomingModel()
    >>> model.learn_many(np.array([[0.0, 60.0, 200.0]]), np.array([500.0]))
    >>> model.offsets.round(2).tolist()
    [-1.18, 0.3, 2.68]
    """

    def __init__(self) -> None:
        self.offsets = np.array(_FIRST_OFFSETS)

    def predict_many(self, plan: Plan, start: float, now: float) -> Array:
        """Whole POSIX seconds at each stop of the plan, in rows: low, arrival, high."""
        usual = HistoricalProfile(*plan.table.T.astype(float))
        base = start + usual.base_s + _TIMETABLE_SHARE * usual.timetable_s
        times = base + self.offsets[:, None] * np.sqrt(usual.variance + _START_SPREAD_S**2)
        whole: Array = np.maximum.accumulate(np.maximum(np.rint(times), math.ceil(now)), 1)
        return whole

    def learn_run(self, run: Run) -> None:
        told = run.outlook.times if run.outlook else {}
        if calls := [call for call in run.calls if call.is_observed and call.place in told]:
            self.learn_many(
                np.array([told[call.place] for call in calls]), np.array([call.start for call in calls])
            )

    def learn_many(self, times: Array, arrivals: Array) -> None:
        """One step of the pinball loss for one trip. `times` has a row for each of its arrivals."""
        self.offsets = np.sort(self.offsets + _RATE * (_QUANTILES - (arrivals[:, None] <= times).mean(0)))
