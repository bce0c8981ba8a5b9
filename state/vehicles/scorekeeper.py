"""Scoring predictions in bulk, route by route."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from state.arrays import Array
from state.context import Context
from state.outbox import Outbox
from state.scoring.ledger import Ledger
from state.scoring.tally import NO_SLICE
from state.scoring.task import SERVED, Task
from state.stored import stored
from state.vehicles import tasks
from state.vehicles.cases import VISIT, MatchedPredictions, ObservedVisits, Tables
from state.vehicles.outcomes import Outcomes
from state.vehicles.run import Run
from state.vehicles.trip_verdict import trip_verdict

_BY_RUN = (tasks.BUNCHING_TRIPS, tasks.BUNCHING_WEIGHTED)


@stored("vehicles.scorekeeper")
class Scorekeeper:
    def __init__(self, context: Context) -> None:
        self._context = context
        # The predictions wait elsewhere. A ledger keeps only their number, with the route as its key.
        self._ledgers: dict[str, Ledger[None]] = {
            task.name: Ledger(task, context, math.inf) for task in (*tasks.BY_STOP, *_BY_RUN)
        }

    def tick(self, out: Outbox) -> None:
        for ledger in self._ledgers.values():
            ledger.tick(out)

    def flush(self, out: Outbox) -> None:
        for ledger in self._ledgers.values():
            ledger.flush(out)

    def issue(self, route: str, predictions: int, loads: int) -> None:
        for task in tasks.BY_STOP:
            count = loads if task is tasks.CROWDING else predictions
            if count and self._is_wanted(task):
                self._ledgers[task.name].issue(route, None, 0.0, route, count)

    def score(
        self,
        matched: MatchedPredictions | None,
        outcomes: Mapping[str, Outcomes],
        first: int,
        calls: ObservedVisits,
        call_lines: list[int],
        routes: Mapping[int, str],
    ) -> None:
        """Score against `calls`, which are those from index `first` on. `routes` names each line's."""
        chances = calls.calls_before * calls.is_observed
        with_headway = chances * ((calls.is_headway_observed == 1) & (calls.headway_s >= 0))
        possible_by_task = {
            tasks.ARRIVALS.name: chances,
            tasks.HEADWAYS.name: with_headway,
            tasks.BUNCHING.name: with_headway,
            tasks.CROWDING.name: chances * (calls.load >= 0),
        }
        place_of = {line: place for place, line in enumerate(routes)}
        places = np.array([place_of[line] for line in call_lines], np.intp)
        names = [*routes.values()]
        # Predictions about earlier calls have been scored, and get a place past the last line's.
        owners = matched.spread(np.concatenate((np.full(first, len(names)), places))) if matched else places
        for task in tasks.BY_STOP:
            counts, ledger = possible_by_task[task.name], self._ledgers[task.name]
            if not (self._is_wanted(task) and (counts.any() or len(ledger))):
                continue
            missed = np.bincount(places, counts, len(names)).astype(np.intp)
            if matched and task.name in outcomes:
                missed -= self._score_task(task, matched, outcomes[task.name], owners, names)
            for place in np.flatnonzero(missed > 0).tolist():
                ledger.miss(names[place], missed.item(place))

    def give_up(self, lost: Tables, routes: Mapping[int, str]) -> None:
        for task in (task for task in tasks.BY_STOP if task.name in lost and self._is_wanted(task)):
            lines, sizes = np.unique(lost[VISIT]["line"][_was_issued(task, lost)], return_counts=True)
            counts, abandon = (
                dict(zip(lines.tolist(), sizes.tolist(), strict=True)),
                self._ledgers[task.name].abandon,
            )
            for line, route in routes.items():
                abandon(route, counts.get(line, 0))

    def _score_task(
        self, task: Task, matched: MatchedPredictions, outcomes: Outcomes, owners: Array, routes: list[str]
    ) -> Array:
        """Gives how many were scored on each line. One issued after its outcome is given up.

        `owners` has the place in `routes` of each prediction's line.
        """
        ledger, tables = self._ledgers[task.name], matched.tables
        was_issued = _was_issued(task, tables)
        is_scored = outcomes.is_known & was_issued & matched.is_in_time
        # By line: the cases that this task did not predict, those given up, and those scored.
        fates = owners * 3 + (was_issued.view(np.int8) + is_scored.view(np.int8))
        counts = np.bincount(fates, minlength=3 * len(routes) + 3).reshape(-1, 3)[:-1]
        first_slices = np.full((len(routes) + 1, 3), NO_SLICE)
        for place, (route, (_, given_up, scored)) in enumerate(zip(routes, counts.tolist(), strict=True)):
            if scored:
                first_slices[place, -1] = ledger.settle(route, scored)
            if given_up or not scored:
                ledger.abandon(route, given_up)
        if counts[:, -1].any():
            rows = ledger.task.rows(
                outcomes.values, {**tables[task.name], **outcomes.in_hindsight}, **outcomes.facts
            )
            ledger.score_settled(first_slices.take(fates) + outcomes.horizons, rows)
        return counts[:, -1]

    def score_run(self, route: str, run: Run, calls: Array) -> None:
        """The tasks whose case is a whole run. Call when it closes, with its `CALL` rows."""
        if "arrivals" not in self._context.flows:
            return
        is_judged, began_bunched, onset = trip_verdict(calls)
        if is_judged:
            first_warnings = {
                SERVED: math.inf if run.first_warning is None else run.first_warning,
                "headway_persists": 0 if began_bunched else math.inf,
            }
            copies = tasks.BUNCHED_TRIP_WEIGHT if onset < math.inf else 1
            for task, horizon, times in (
                (tasks.BUNCHING_TRIPS, began_bunched, 1),
                (tasks.BUNCHING_WEIGHTED, 0, copies),
            ):
                row = self._ledgers[task.name].task.row(onset, first_warnings)
                self._enter_run(task, route, [row] * times, horizon, times)

    def _is_wanted(self, task: Task) -> bool:
        return ("crowding" if task is tasks.CROWDING else "arrivals") in self._context.flows

    def _enter_run(
        self, task: Task, route: str, rows: Sequence[Sequence[float]], horizon: int, issued: int
    ) -> None:
        ledger = self._ledgers[task.name]
        ledger.issue(route, None, 0.0, route, issued)
        for row in rows:
            ledger.score(route, row, horizon)
        ledger.abandon(route)


def _was_issued(task: Task, tables: Tables) -> Array:
    served = tables[task.name][SERVED]
    return served >= 0 if task is tasks.CROWDING else np.ones(len(served), bool)
