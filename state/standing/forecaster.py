"""From a batch of reports to the times that will be published."""

from typing import NamedTuple

import numpy as np

from state.arrays import Array
from state.compiling import compiled
from state.context import Context
from state.outbox import Outbox
from state.scoring.lineup import CHOICE
from state.scoring.task import HIGH, LOW, SERVED
from state.standing import course as rows
from state.standing.course import departure, held_back_s
from state.standing.features import NOW, PROGRESS_S, SPREAD_S, ReportBatch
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
        is_ours = np.isfinite(batch.features["spread_s"])
        said, names = self._own.predict_many(batch.features, is_ours), self._own.lineup.names
        models = [names[choice] for choice in said[CHOICE].take(batch.edges[:-1]).tolist()]
        seconds = np.array((said[LOW], said[SERVED], said[HIGH]), float)
        if self._with_agency and any(step.course.has_agency for step in batch.steps):
            seconds = self._consult_agency(batch, seconds, is_ours, models)
        times, headways = np.empty((4, len(is_ours)), np.int64), np.empty(len(is_ours))
        passed = np.zeros(len(models), np.int64)
        _to_times(seconds, batch.edges, batch.table, batch.values, times, headways, passed)
        return FreshTimes(models, passed.tolist(), times, headways)

    def arrive(self, run: int, link: int, arrival: float, now: float) -> None:
        self._own.arrive(run, link, arrival, now)
        if self._with_agency:
            self._with_agency.arrive(run, link, arrival, now)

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
        names, starts = self._with_agency.lineup.names, batch.edges[:-1]
        choices = said[CHOICE].take(starts).tolist()
        for number in np.flatnonzero(np.add.reduceat(is_told, starts)).tolist():
            models[number] = names[choices[number]]
        return np.where(is_told, (said[LOW], said[SERVED], said[HIGH]), own_s)


@compiled
def _to_times(
    seconds: Array, edges: Array, table: Array, values: Array, times: Array, headways: Array, passed: Array
) -> None:
    """Whole seconds that never lie in the past, nor fall from one stop to the next."""
    for step in range(len(passed)):
        now, held_s = values[NOW, edges[step]], 0.0
        soonest = low = time = high = np.ceil(now)
        for stop in range(edges[step], edges[step + 1]):
            due = max(soonest, np.rint(now + seconds[1, stop]))
            held_s = held_back_s(held_s, due, table[rows.FLOOR, stop])
            due += held_s
            before, time = time, max(time, due)
            low = max(low, min(due, np.rint(now + seconds[0, stop])))
            high = max(high, max(due, np.rint(now + seconds[2, stop])))
            times[0, stop], times[1, stop], times[2, stop], times[3, stop] = low, time, high, time
            if stop > edges[step]:
                times[3, stop - 1] = departure(table, stop - 1, before, time)
            headway_s = table[rows.HEADWAY, stop] + time - table[rows.TIME, stop]
            headways[stop] = 0.0 if headway_s < 0 else np.rint(headway_s)
            passed[step] += values[PROGRESS_S, stop] < -max(_PASSED_S, values[SPREAD_S, stop] / 2)
