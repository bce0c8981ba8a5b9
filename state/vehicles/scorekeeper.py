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
        for task in tasks.BY_STOP:
            counts = possible_by_task[task.name]
            if not (self._is_wanted(task) and (counts.any() or len(self._ledgers[task.name]))):
                continue
            ledger = self._ledgers[task.name]
            scored = {}
            if matched and task.name in outcomes:
                scored = self._score_task(task, matched, outcomes[task.name], first, routes)
            possible = np.bincount(places, counts, len(routes)).tolist()
            for (line, route), count in zip(routes.items(), possible, strict=True):
                if (missed := int(count) - scored.get(line, 0)) > 0:
                    ledger.miss(route, missed)

    def give_up(self, lost: Tables, routes: Mapping[int, str]) -> None:
        for task in (task for task in tasks.BY_STOP if task.name in lost and self._is_wanted(task)):
            lines = lost[VISIT]["line"][_was_issued(task, lost)].astype(np.intp)
            counts = np.bincount(lines, minlength=max(routes) + 1).tolist()
            for line, route in routes.items():
                self._ledgers[task.name].abandon(route, counts[line])

    def _score_task(
        self,
        task: Task,
        matched: MatchedPredictions,
        outcomes: Outcomes,
        first: int,
        routes: Mapping[int, str],
    ) -> dict[int, int]:
        """Gives how many were scored on each line. One issued after its outcome is given up."""
        ledger, tables = self._ledgers[task.name], matched.tables
        is_due = (matched.calls >= first) & _was_issued(task, tables)
        is_scored = outcomes.is_known & is_due & matched.is_in_time
        lines, size = tables[VISIT]["line"].astype(np.intp), max(routes) + 1
        # By line: the cases that are not due, those given up, and those scored.
        fates = is_due.view(np.int8) + is_scored.view(np.int8)
        counts = np.bincount(lines * 3 + fates, minlength=3 * size).reshape(-1, 3)
        first_slices, scored = np.full(len(counts), NO_SLICE), {}
        by_line = counts.tolist()
        for line, route in routes.items():
            _, given_up, scored[line] = by_line[line]
            if scored[line]:
                first_slices[line] = ledger.settle(route, scored[line])
            ledger.abandon(route, given_up)
        if any(scored.values()):
            said = {**tables[task.name], **outcomes.in_hindsight}
            slices = np.where(is_scored, first_slices.take(lines) + outcomes.horizons, NO_SLICE)
            ledger.score_settled(slices, ledger.task.rows(outcomes.values, said, **outcomes.facts))
        return scored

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
