"""Scoring predictions in bulk, route by route."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from state.arrays import Array, or_zero
from state.context import Context
from state.outbox import Outbox
from state.scoring.ledger import Ledger
from state.scoring.task import Task
from state.stored import stored
from state.vehicles import tasks
from state.vehicles.cases import IssuedPredictions, MatchedPredictions, ObservedVisits
from state.vehicles.run import Run

# The columns of a task's rows, each row's horizon, and whether it can be scored.
Rows = tuple[Sequence[Array], Array, Array]

_BY_STOP = (tasks.ARRIVALS, tasks.HEADWAYS, tasks.BUNCHING, tasks.CROWDING)
_BY_RUN = (tasks.UPCOMING, tasks.BUNCHING_TRIPS, tasks.BUNCHING_WEIGHTED)
# Makes "the headway persists" a probability that passes a half at the threshold.
_PERSISTENCE_POWER = 4


@stored("vehicles.scorekeeper")
class Scorekeeper:
    def __init__(self, context: Context) -> None:
        self._context = context
        # The predictions wait elsewhere. A ledger keeps only their number, with the route as its key.
        self._ledgers: dict[str, Ledger[None]] = {
            task.name: Ledger(task, context, math.inf) for task in (*_BY_STOP, *_BY_RUN)
        }

    def tick(self, out: Outbox) -> None:
        for ledger in self._ledgers.values():
            ledger.tick(out)

    def flush(self, out: Outbox) -> None:
        for ledger in self._ledgers.values():
            ledger.flush(out)

    def issue(self, route: str, predictions: int, loads: int) -> None:
        for task in _BY_STOP:
            count = loads if task is tasks.CROWDING else predictions
            if count and self._is_wanted(task):
                self._ledgers[task.name].issue(route, None, 0.0, route, count)

    def score(
        self,
        matched: MatchedPredictions | None,
        first: int,
        calls: ObservedVisits,
        call_lines: list[int],
        routes: Mapping[int, str],
    ) -> None:
        """Score against `calls`, which are those from index `first` on. `routes` names each line's."""
        chances = calls.calls_before * calls.is_observed
        with_headway = chances * ((calls.is_headway_observed == 1) & (calls.headway_s >= 0))
        outcomes = chances, with_headway, with_headway, chances * (calls.load >= 0)
        place_of = {line: place for place, line in enumerate(routes)}
        places = np.array([place_of[line] for line in call_lines], np.intp)
        makers = _arrival_rows, _headway_rows, _bunching_rows, _load_rows
        for task, make_rows, counts in zip(_BY_STOP, makers, outcomes, strict=True):
            if not (self._is_wanted(task) and (counts.any() or len(self._ledgers[task.name]))):
                continue
            ledger = self._ledgers[task.name]
            scored = self._score_task(task, matched, make_rows(matched), first, routes) if matched else {}
            possible = np.bincount(places, counts, len(routes)).tolist()
            for (line, route), count in zip(routes.items(), possible, strict=True):
                if (missed := int(count) - scored.get(line, 0)) > 0:
                    ledger.miss(route, missed)

    def give_up(self, lost: IssuedPredictions, routes: Mapping[int, str]) -> None:
        for task in filter(self._is_wanted, _BY_STOP if len(lost.line) else ()):
            lines = lost.line[_was_issued(task, lost)]
            for line, route in routes.items():
                self._ledgers[task.name].abandon(route, int(np.count_nonzero(lines == line)))

    def _score_task(
        self, task: Task, matched: MatchedPredictions, rows: Rows, first: int, routes: Mapping[int, str]
    ) -> dict[int, int]:
        """Gives how many were scored on each line. One issued after its outcome is given up."""
        ledger, issued, (columns, horizons, is_scored) = self._ledgers[task.name], matched.issued, rows
        is_due = (matched.calls >= first) & _was_issued(task, issued)
        is_scored = is_scored & is_due & (issued.issued_s <= matched.lead_s.astype(np.float32))
        table, scored = np.array(columns, float), {}
        for line, route in routes.items():
            on_line = matched.on_line(line)
            mine = on_line[is_scored.take(on_line)]
            ledger.score_many(route, table.take(mine, 1).T, horizons.take(mine))
            ledger.abandon(route, int(np.count_nonzero(is_due.take(on_line))) - len(mine))
            scored[line] = len(mine)
        return scored

    def score_run(self, route: str, run: Run) -> None:
        """The tasks whose case is a whole run. Call when it closes."""
        if "arrivals" not in self._context.flows:
            return
        if outlook := run.outlook:
            rows = [
                (call.start, times[1], call.scheduled, times[0], times[2])
                for call in run.calls
                if call.is_observed
                and outlook.issued_at <= call.start
                and (times := outlook.times.get(call.place))
            ]
            self._enter_run(tasks.UPCOMING, route, rows, 0, len(outlook.times))
        if verdict := _trip_verdict(run):
            began_bunched, row = verdict
            self._enter_run(tasks.BUNCHING_TRIPS, route, [row], began_bunched, 1)
            copies = tasks.BUNCHED_TRIP_WEIGHT if row[0] else 1
            self._enter_run(tasks.BUNCHING_WEIGHTED, route, [row[:3]] * copies, 0, copies)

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


def _load_rows(matched: MatchedPredictions) -> Rows:
    issued, visit = matched.issued, matched.visit
    columns = (
        visit.load,
        issued.load,
        issued.lasso_history,
        issued.lasso_headways,
        issued.lasso_counts + issued.present_load * 0,
        issued.present_load,
        np.maximum(issued.present_load + issued.usual_change, 0),
        visit.most_seated,
        visit.most_uncrowded,
    )
    return (
        columns,
        tasks.LOAD_LEAD_EDGES_S.searchsorted(matched.lead_s, "right"),
        issued.load + visit.load >= 0,
    )


def _arrival_rows(matched: MatchedPredictions) -> Rows:
    issued, lead_s = matched.issued, matched.lead_s
    schedule_s = matched.visit.scheduled - matched.visited_at
    columns = (
        *(lead_s, issued.served_s, issued.regression_s, issued.trip_rule_s, issued.stop_rule_s),
        *(issued.hourly_s, issued.last_vehicle_s, schedule_s, schedule_s + issued.delay_s, issued.agency_s),
        *(issued.low_s, issued.high_s),
    )
    return columns, tasks.LEAD_EDGES_S.searchsorted(lead_s, "right"), np.ones(len(lead_s), bool)


def _headway_rows(matched: MatchedPredictions) -> Rows:
    issued, visit = matched.issued, matched.visit
    # The paper's headway is negative for a bus that has overtaken.
    paper_s = np.abs((issued.regression_headway_s, issued.trip_rule_headway_s, issued.stop_rule_headway_s))
    columns = visit.headway_s, issued.headway_s, *paper_s, issued.present_headway_s
    is_scored = (visit.is_headway_observed == 1) & (visit.headway_s + issued.headway_s >= 0)
    return columns, (issued.stops_ahead > 1).astype(int), is_scored


def _bunching_rows(matched: MatchedPredictions) -> Rows:
    issued, visit = matched.issued, matched.visit
    share = issued.present_headway_s / issued.bunched_below_s
    columns = (
        visit.headway_s < visit.bunched_below_s,
        issued.risk,
        or_zero(1 / (1 + share**_PERSISTENCE_POWER)),
    )
    horizons = np.where(
        share < 1, len(tasks.ONSET_EDGES) + 1, tasks.ONSET_EDGES.searchsorted(issued.stops_ahead)
    )
    return columns, horizons, matched.is_bunching_known


def _trip_verdict(run: Run) -> tuple[bool, tuple[float, ...]] | None:
    """Whether the run began bunched, and its row. Only a warning before its first bunched stop counts."""
    judged = [
        call for call in run.calls if call.is_headway_observed and call.headway_s + call.bunched_below_s >= 0
    ]
    if not any(call.calls_before for call in judged):
        return None
    bunched = [call.calls_before for call in judged if call.headway_s < call.bunched_below_s]
    onset = next((index for index in bunched if index), math.inf)
    began_bunched = 0 in bunched
    warned_at = math.inf if run.first_warning is None else run.first_warning, 0 if began_bunched else math.inf
    stops_of_warning = (onset - index if index < onset < math.inf else math.nan for index in warned_at)
    return began_bunched, (onset < math.inf, *(index < onset for index in warned_at), *stops_of_warning)


def _was_issued(task: Task, issued: IssuedPredictions) -> Array:
    return issued.load >= 0 if task is tasks.CROWDING else np.ones(len(issued.load), bool)
