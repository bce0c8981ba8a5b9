"""From a batch of reports to the times that will be published."""

from typing import NamedTuple

import numpy as np

from state.arrays import Array, rising_within
from state.context import Context
from state.outbox import Outbox
from state.scoring.lineup import CHOICE
from state.scoring.task import HIGH, LOW, SERVED
from state.standing import course as rows
from state.standing.course import held_back_s
from state.standing.features import ReportBatch
from state.standing.outcomes import SampledTask
from state.standing.tasks import BETWEEN_VISITS, WITH_AGENCY
from state.stored import stored
from state.vehicles.partitioner import MAX_LINES

# A bus that passes stops unheard has passed one when it was due this long ago, or half its interval's width.
_PASSED_S = 60.0


class FreshTimes(NamedTuple):
    """`models` and `passed` have a value for each step, and the rest one for each stop ahead."""

    models: list[str]
    passed: list[int]  # how many of its stops ahead the bus has by now passed unheard
    times: Array  # whole seconds, in rows: the low end of the interval, the arrival, the high end, leaving
    headways: Array


@stored("standing.forecaster")
class RunningModels:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._own = SampledTask(BETWEEN_VISITS, context)
        self._with_agency: SampledTask | None = None
        self._routes = {"": 0}

    def route_number(self, route_id: str) -> int:
        """Routes past the limit are scored together, with no name."""
        if len(self._routes) <= MAX_LINES:
            self._routes.setdefault(route_id, len(self._routes))
        return self._routes.get(route_id, 0)

    def predict(self, batch: ReportBatch) -> FreshTimes:
        features, table = batch.features, batch.table
        now, is_ours = features["now"], np.isfinite(features["spread_s"])
        said = self._own.predict_many(features, is_ours)
        names = self._own.lineup.names
        models = [names[choice] for choice in said[CHOICE].take(batch.starts).tolist()]
        seconds = np.array((said[LOW], said[SERVED], said[HIGH]))
        if any(step.course.has_agency for step in batch.steps):
            seconds = self._consult_agency(batch, seconds, is_ours, models)
        times = np.maximum(np.rint(now + seconds), np.ceil(now))
        if any(step.course.has_holds for step in batch.steps):
            times[1] += held_back_s(times[1], table[rows.FLOOR], batch.step)
        times[0], times[2] = np.minimum(times[0], times[1]), np.maximum(times[2], times[1])
        times = rising_within(times, batch.step)
        leaving = departures(times[1], table[rows.DWELL_S], table[rows.HELD_UNTIL], batch.ends - 1)
        is_passed = features["progress_s"] < -np.fmax(features["spread_s"] / 2, _PASSED_S)
        return FreshTimes(
            models,
            np.add.reduceat(is_passed, batch.starts, dtype=np.intp).tolist(),
            np.vstack((times, leaving)).astype(np.int64),
            np.maximum(table[rows.HEADWAY] + times[1] - table[rows.TIME], 0).round(),
        )

    def arrive(self, run: int, link: int, arrival: float, now: float) -> None:
        for task in self._tasks():
            task.arrive(run, link, arrival, now)

    def on_tick(self, out: Outbox) -> None:
        for task in self._tasks():
            task.on_tick(list(self._routes), out)

    def flush(self, out: Outbox) -> None:
        for task in self._tasks():
            task.flush(out)

    def expect_agency(self) -> None:
        self._with_agency = self._with_agency or SampledTask(WITH_AGENCY, self._context)

    def _tasks(self) -> tuple[SampledTask, ...]:
        return (self._own, self._with_agency) if self._with_agency else (self._own,)

    def _consult_agency(self, batch: ReportBatch, own_s: Array, is_ours: Array, models: list[str]) -> Array:
        assert self._with_agency
        features = batch.features | {"own_s": np.where(is_ours, own_s[1], np.nan)}
        is_told = np.isfinite(features["agency_s"])
        said = self._with_agency.predict_many(features, is_told)
        names, choices = self._with_agency.lineup.names, said[CHOICE].take(batch.starts).tolist()
        for number in np.flatnonzero(np.add.reduceat(is_told, batch.starts)).tolist():
            models[number] = names[choices[number]]
        return np.where(is_told, (said[LOW], said[SERVED], said[HIGH]), own_s)


def departures(arrivals: Array, dwells_s: Array, held_until: Array, last_stops: Array | int = -1) -> Array:
    """After the usual dwell and any wait, but never after the next arrival.

    >>> departures(np.array([0.0, 60, 70, 200]), np.full(4, 20.0), np.array([45, np.nan, np.nan, np.nan]))
    array([ 45.,  70.,  90., 200.])
    """
    leaving: Array = np.fmax(np.rint(arrivals + dwells_s), held_until)
    np.minimum(leaving[:-1], arrivals[1:], out=leaving[:-1])
    leaving[last_stops] = arrivals[last_stops]
    return leaving
