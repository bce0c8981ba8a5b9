"""The three served models of a shard: a forecast at each visit, and a lesson from each run that closes."""

import math

import numpy as np

from state.context import Context
from state.vehicles import plan as at
from state.vehicles.arrays import Array
from state.vehicles.arrival_model import ArrivalModel, arrival_inputs
from state.vehicles.bunching_model import BunchingModel
from state.vehicles.forecast import Facts, Forecast, Pairs, is_kept_for_learning
from state.vehicles.headways import LONGEST_HEADWAY_S
from state.vehicles.lasso import LoadLasso
from state.vehicles.line import Line
from state.vehicles.load_model import LoadModel
from state.vehicles.patterns import TERMINUS
from state.vehicles.profile import cells_of
from state.vehicles.recent import LAST_S
from state.vehicles.run import Run


class Models:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._arrivals = ArrivalModel()
        self._bunching = BunchingModel()
        self._loads = LoadModel()

    def predict(self, line: Line, run: Run, now: float, open_runs: int) -> Forecast | None:
        """For a run that is off the board. None if it has no stop ahead."""
        plan, call, here = run.plan, run.calls[-1], run.position
        assert plan
        rest = slice(here + 1, None)
        stops = plan.stops[rest]
        if not len(stops):
            return None
        ahead = plan.totals[rest] - plan.totals[here]
        met = np.add.accumulate(line.recent.table.take(plan.links[rest], 0) - plan.recent_origin[rest])
        base_s, scale_s = ahead[:, at.BASE_S], np.sqrt(ahead[:, at.VARIANCE] + 1)
        inputs = arrival_inputs(line, run, ahead, met, scale_s, self._context.calendar, now)
        seconds = self._arrivals.predict_many(line, inputs, base_s, scale_s)
        times = np.maximum(np.rint(np.add(seconds.T, call.start, dtype=float, order="C")), math.ceil(now))
        closeness, closeness_behind = line.board.gaps(stops, times[1])
        plan.closeness[rest] = closeness
        run.trend.behind = math.tanh(closeness_behind.item(0) * -0.4 * plan.usual.item(here, at.HEADWAY_S))
        forecast = Forecast(
            len(run.calls) - 1,
            now,
            stops,
            base_s,
            scale_s,
            seconds,
            times,
            met[:, LAST_S],
            plan.rivals[rest] - plan.rivals[here] * _CUMULATIVE,
            (run.stop_rule.correction_s, run.stop_rule.predict_one(0.0)),
            None,
            inputs if is_kept_for_learning(run, len(run.calls) + len(stops), open_runs) else None,
            headways_of(closeness),
        )
        forecast.bunching = self._bunching.predict_many(run, forecast, closeness_behind, inputs)
        if plan.history is not None and "crowding" in self._context.flows:
            forecast.crowding = self._loads.predict_many(line, run, forecast, ahead, met, inputs)
        return forecast

    def learn(self, line: Line, run: Run, facts: Array, pairs: Pairs | None, has_ended: bool) -> None:
        """Call once, after the run has been scored. `pairs` is of all its forecasts."""
        if has_ended:
            line.patterns.learn_one(run.calls[0].place, run.calls[-1].place, TERMINUS)
        _learn_usual(line, run, Facts(*facts[:, :-1]), self._context)
        if pairs := pairs and pairs.where(lambda forecast: forecast.inputs is not None):
            halts = pairs.calls.is_after_halt.cumsum()
            is_unbroken = halts.take(pairs.source_call) == halts.take(pairs.target_call)
            self._arrivals.learn_many(line, pairs, pairs.join("inputs"), pairs.is_settled & is_unbroken)
            self._bunching.learn_many(pairs, pairs.is_settled)
        if pairs := pairs and pairs.where(lambda forecast: forecast.crowding is not None):
            self._loads.learn_many(line, pairs, pairs.join("inputs"), pairs.is_settled)


_CUMULATIVE = np.arange(at.TRIP_RULE_HEADWAY + 1) < at.REGRESSION_HEADWAY


def headways_of(closeness: Array) -> Array:
    """Whole seconds to the bus in front, or NaN."""
    headways: Array = np.rint(
        np.reciprocal(np.where(closeness > 1 / LONGEST_HEADWAY_S, closeness, np.nan)) - 0.49
    )
    return headways


def _learn_usual(line: Line, run: Run, calls: Facts, context: Context) -> None:
    start = run.calls[0].arrival
    cells = cells_of(context.calendar, start, calls.arrival - start)
    is_timed = calls.link_s >= 0
    link_values = np.column_stack((calls.link_s, np.abs(calls.surprise_s)))
    line.link_profile.learn_many(calls.link[is_timed].astype(np.intp), cells[is_timed], link_values[is_timed])
    headway_s = np.where(calls.is_headway_observed, calls.headway_s, np.nan)
    is_bunched = np.heaviside(calls.bunched_below_s - headway_s, 0)
    capped_s = np.minimum(headway_s, 4 * line.usual_headway.seconds)
    stops = calls.stop.astype(np.intp)
    values = np.column_stack((capped_s, is_bunched, calls.load, calls.boardings, calls.alightings))
    line.stop_profile.learn_many(stops, cells, values)
    if (is_counted := calls.load >= 0).any():
        line.lasso = line.lasso or LoadLasso(context.calendar, line.stop_count)
        line.lasso.learn_history(stops[is_counted], calls.load[is_counted], start)
    residuals_s = [
        call.regression_residual_s for call in run.calls if not math.isnan(call.regression_residual_s)
    ]
    if residuals_s:
        line.trip_rule.learn_one(sum(residuals_s) / len(residuals_s), line.usual_headway.seconds)
