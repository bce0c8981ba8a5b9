"""Scoring a run's forecasts against its later calls.

Forecasts never change once made, so their outcomes are scored in bulk: before the run teaches the served
models, before a window of scores closes, and when the input ends.
"""

import math

import numpy as np

from state.context import Context
from state.outbox import Outbox
from state.scoring.ledger import Ledger
from state.scoring.task import Task
from state.vehicles import plan as at
from state.vehicles import tasks
from state.vehicles.arrays import Array
from state.vehicles.forecast import Facts, Pairs
from state.vehicles.lasso import LEVELS, STOPS_AHEAD
from state.vehicles.line import Line
from state.vehicles.run import Run

_ARRIVAL_TASKS = (
    tasks.ARRIVALS,
    tasks.UPCOMING,
    tasks.HEADWAYS,
    tasks.BUNCHING,
    tasks.BUNCHING_TRIPS,
    tasks.BUNCHING_WEIGHTED,
)
# Makes "the headway persists" a probability that passes a half at the threshold.
_PERSISTENCE_POWER = 4


class Scorekeeper:
    def __init__(self, context: Context) -> None:
        self._context = context
        # Runs expire themselves, and their predictions with them.
        self._ledgers: dict[str, Ledger[None]] = {
            task.name: Ledger(task, context, expire_s=math.inf) for task in (*_ARRIVAL_TASKS, tasks.CROWDING)
        }

    def tick(self, out: Outbox) -> None:
        for ledger in self._ledgers.values():
            ledger.tick(out)

    def flush(self, out: Outbox) -> None:
        for ledger in self._ledgers.values():
            ledger.flush(out)

    def score(self, line: Line, run: Run, facts: Array, pairs: Pairs | None) -> None:
        """Score the calls that the run has made since it was last scored."""
        calls = Facts(*facts[:, :-1])
        # For each new observed call, how many earlier calls could have predicted it.
        chances = np.arange(len(run.calls)) * calls.is_observed
        chances[: run.calls_scored] = 0
        flows = self._context.flows
        if "arrivals" in flows:
            self._score_arrivals(line, run, pairs, int(chances.sum()))
            self._score_upcoming(line, run)
        if "crowding" in flows:
            with_loads = pairs and pairs.where(lambda forecast: forecast.crowding is not None)
            self._score_loads(line, run, with_loads, int(chances.dot(calls.load >= 0)))
        run.calls_scored = len(run.calls)

    def close(self, line: Line, run: Run, pairs: Pairs | None) -> None:
        if pairs and "arrivals" in self._context.flows and (row := _trip_row(pairs)):
            was_bunched, row = row[0], row[1:]
            self._enter(tasks.BUNCHING_TRIPS, line, run, 1, np.array([row]), int(was_bunched))
            copies = tasks.BUNCHED_TRIP_WEIGHT if row[0] else 1
            self._enter(tasks.BUNCHING_WEIGHTED, line, run, copies, np.array([row[:3]] * copies), 0)
        for ledger in self._ledgers.values():
            ledger.abandon((line.key, run.key))

    def _enter(
        self,
        task: Task,
        line: Line,
        run: Run,
        issued: int,
        rows: Array,
        horizons: Array | int,
        chances: int = 0,
    ) -> None:
        ledger, key, route = self._ledgers[task.name], (line.key, run.key), line.key[0]
        if issued:
            ledger.issue(key, None, line.seen_at, route, issued)
        ledger.score_many(key, rows, horizons)
        if chances > len(rows):
            ledger.miss(route, chances - len(rows))

    def _score_arrivals(self, line: Line, run: Run, pairs: Pairs | None, chances: int) -> None:
        if pairs is None:
            self._enter(tasks.ARRIVALS, line, run, 0, np.empty(0), 0, chances)
            return
        issued, is_due = _news(run, pairs)
        source, target = pairs.source, pairs.target
        rows = _arrival_rows(pairs)[is_due]
        leads = tasks.LEAD_EDGES_S.searchsorted(rows[:, 0], "right")
        self._enter(tasks.ARRIVALS, line, run, issued, rows, leads, chances)

        has_headway = is_due & (target.is_headway_observed == 1) & (target.headway_s >= 0)
        rows = _headway_rows(pairs)
        is_scored = has_headway & (rows[:, 1] >= 0)
        is_further = (pairs.stops_ahead[is_scored] > 1).astype(int)
        self._enter(tasks.HEADWAYS, line, run, issued, rows[is_scored], is_further, int(has_headway.sum()))

        is_scored = has_headway & (target.bunched_below_s > 0)
        rows = np.column_stack((target.headway_s < target.bunched_below_s, *_risks(pairs)))
        onsets = tasks.ONSET_EDGES.searchsorted(pairs.stops_ahead)
        horizons = np.where(source.headway_s < source.bunched_below_s, len(tasks.ONSET_EDGES) + 1, onsets)
        self._enter(tasks.BUNCHING, line, run, issued, rows[is_scored], horizons[is_scored])

    def _score_upcoming(self, line: Line, run: Run) -> None:
        if not run.outlook:
            return
        outlook, rows = run.outlook, []
        for call in run.calls[run.calls_scored :]:
            if call.is_observed and call.place in outlook.times and outlook.issued_at <= call.arrival:
                low, served, high = outlook.times[call.place]
                rows.append((call.start, served, call.scheduled, low, high))
        issued, outlook.is_filed = 0 if outlook.is_filed else len(outlook.times), True
        self._enter(tasks.UPCOMING, line, run, issued, np.array(rows), 0)

    def _score_loads(self, line: Line, run: Run, pairs: Pairs | None, chances: int) -> None:
        if pairs is None:
            self._enter(tasks.CROWDING, line, run, 0, np.empty(0), 0, chances)
            return
        issued, is_due = _news(run, pairs)
        is_due &= pairs.target.load >= 0
        limits = self._context.settings.crowding.level_limits(line.key[0], run.vehicle_id)
        lead_s = (pairs.target.arrival - pairs.source.arrival)[is_due]
        leads = tasks.LOAD_LEAD_EDGES_S.searchsorted(lead_s, "right")
        self._enter(tasks.CROWDING, line, run, issued, _load_rows(pairs, limits)[is_due], leads, chances)


def _news(run: Run, pairs: Pairs) -> tuple[int, Array]:
    """How many predictions are new, and which were made in time for a new outcome."""
    is_due = pairs.is_in_time() & (pairs.target_call >= run.calls_scored)
    return int(np.count_nonzero(pairs.source_call >= run.calls_scored)), is_due


def _arrival_rows(pairs: Pairs) -> Array:
    source, target, forecasts = pairs.source, pairs.target, pairs.forecasts
    low, served, high = np.concatenate([forecast.times for forecast in forecasts], 1) - source.arrival
    layover_s = source.start - source.arrival
    rivals = pairs.join("rivals").T + layover_s
    correction_s = pairs.spread([forecast.stop_rule[0] for forecast in forecasts])
    agency = np.full(len(low), np.nan)
    if any(forecast.agency_times is not None for forecast in forecasts):
        agency = np.concatenate(
            [f.base_s * np.nan if f.agency_times is None else f.agency_times for f in forecasts]
        )
    columns = (
        target.arrival - source.arrival,
        served,
        rivals[at.BY_REGRESSION],
        rivals[at.BY_TRIP_RULE],
        rivals[at.BY_TRIP_RULE] + correction_s,
        rivals[at.BY_HOURLY_MEAN],
        pairs.join("base_s") + pairs.join("last_vehicle_s") + layover_s,
        target.scheduled - source.arrival,
        target.scheduled - source.scheduled + layover_s,
        agency - source.arrival,
        low,
        high,
    )
    return np.array(columns).T


def _headway_rows(pairs: Pairs) -> Array:
    regression_s, trip_rule_s = pairs.join("rivals").T[at.REGRESSION_HEADWAY :]
    stop_rule_s = trip_rule_s + pairs.spread([forecast.stop_rule[1] for forecast in pairs.forecasts])
    truth_s, served_s = pairs.target.headway_s, pairs.join("headways_s")
    return np.array(
        (truth_s, served_s, *np.abs((regression_s, trip_rule_s, stop_rule_s)), pairs.source.headway_s)
    ).T


def _risks(pairs: Pairs) -> tuple[Array, Array]:
    """The served probabilities of bunching, and those if the headway persists."""
    served = np.concatenate([forecast.bunching.values for forecast in pairs.forecasts if forecast.bunching])
    persists = 1 / (1 + (pairs.source.headway_s / pairs.source.bunched_below_s) ** _PERSISTENCE_POWER)
    return served, np.fmax(persists, 0)


def _trip_row(pairs: Pairs) -> tuple[float, ...]:
    """Whether the run began bunched, and then its row. Only warnings before its first bunched stop count."""
    calls = pairs.calls
    is_judged = (calls.is_headway_observed == 1) & (calls.headway_s + calls.bunched_below_s >= 0)
    if not is_judged[1:].any():
        return ()
    is_bunched = is_judged & (calls.headway_s < calls.bunched_below_s)
    happened = bool(is_bunched[1:].any())
    onset = int(is_bunched[1:].argmax()) + 1 if happened else len(is_bunched)
    is_before = (pairs.source_call < onset) & pairs.is_in_time()
    warnings = [pairs.source_call[is_before & (risks >= tasks.ALARM_PROBABILITY)] for risks in _risks(pairs)]
    stops_of_warning = [onset - found[0] if happened and len(found) else math.nan for found in warnings]
    return is_bunched[0], happened, *(len(found) > 0 for found in warnings), *stops_of_warning


def _load_rows(pairs: Pairs, limits: tuple[float, float]) -> Array:
    guesses = [forecast.crowding for forecast in pairs.forecasts if forecast.crowding]
    source = pairs.source
    lassos = np.full((len(source.load), len(LEVELS)), np.nan)
    lassos[pairs.stops_ahead <= STOPS_AHEAD] = np.concatenate([guess.lasso_loads for guess in guesses])
    usual_change = np.concatenate([guess.usual for guess in guesses])
    usual_change -= pairs.spread([guess.usual_here for guess in guesses])
    rows = np.empty((len(lassos), len(tasks.CROWDING.models) + 3))
    rows[:, 0], rows[:, 1] = pairs.target.load, np.concatenate([guess.values for guess in guesses])
    rows[:, 2:5] = np.maximum(lassos, 0)
    rows[np.isnan(source.load), 4] = np.nan
    rows[:, 5], rows[:, 6], rows[:, 7:] = source.load, np.maximum(source.load + usual_change, 0), limits
    return rows
