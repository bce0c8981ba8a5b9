"""Moving a run on by one call, and what is learned from that at once."""

import math

from state.arrays import bounded
from state.context import Context
from state.outbox import Outbox
from state.stored import stored
from state.transit.headways import pass_stop
from state.vehicles.index import StopLinkIndex
from state.vehicles.lasso import LATEST_STOPS
from state.vehicles.line import Line
from state.vehicles.paths import clues_of, has_turn_changed, learn_step
from state.vehicles.plan import HistoricalProfile, Plan
from state.vehicles.planning import RunPlanner
from state.vehicles.run import Call, Run, Trend
from state.vehicles.timepoints import LONGEST_WAIT_S

# A link that takes this much longer than usual had a parked or silent bus on it.
_HALT_S, _HALT_TIMES = 300, 3
# A surprise counts for at most this many spreads.
_LARGEST_SURPRISE = 4.0
_SAME_PLAN_S = 600
# The newest value's share in each running mean.
_RUN_SHARE, _LINE_SHARE, _DRIFT_SHARE = 0.25, 0.02, 0.4


@stored("vehicles.tracker")
class RunTracker:
    def __init__(self, index: StopLinkIndex, context: Context) -> None:
        self.planner = RunPlanner(index, context.calendar)
        self._index = index
        self._settings = context.settings

    def advance(self, line: Line, run: Run, call: Call, came_from: str, out: Outbox) -> Plan:
        """Add the call to the run, and give its plan from there on."""
        before = run.calls[-1] if run.calls else None
        run.visited[call.place], run.contradiction = None, None
        run.calls.append(call)
        if not before:
            run.clues = clues_of(run, came_from, self.planner.calendar)
            run.driver = self._index.paces.of_driver(call.vehicle_id, call.place[0], call.arrival)
        self.pass_stop(line, call)
        plan, left = run.plan, run.position
        if before and plan:
            if call.place in (ahead := plan.places[left + 1 :]):
                run.position += 1 + ahead.index(call.place)
            learn_step(line, run, call.place, was_expected=run.position > left)
            self._learn_link(line, run, before, plan.rows[left : run.position + 1], out)
        is_on_plan = run.position > left if before else _starts_as_announced(run, call)
        if plan is None or not is_on_plan or _is_outdated(plan, line, run):
            plan = self.planner.plan(line, run, call.place, call.start)
        usual, trend = plan.rows[run.position], run.trend
        trend.network_pace, trend.driver_pace = self._index.paces.network.share, run.driver.share
        if not call.vehicle_id and run.position + 1 == len(plan.rows):
            self._index.paces.end_at(call.place[0], run.driver)
        headway = bounded(call.headway_s / usual.headway_s - 1, 2.0)
        if before:
            trend.headway_drift += _DRIFT_SHARE * (headway - trend.headway - trend.headway_drift)
        trend.headway = headway
        run.stop_rule.learn_one(call.headway_s, run.offline_headways_s.item(run.position, 1))
        self._learn_riders(line, run, call, usual)
        return plan

    def pass_stop(self, line: Line, call: Call) -> None:
        pass_stop(self._index.passings[call.stop], call)
        if call.is_headway_observed and call.headway_s >= 0:
            line.usual_headway.learn_one(call.headway_s)

    def learn_from_other_line(self, line: Line, stop_ids: tuple[str, str], seconds: float) -> None:
        link = self._index.known_link(line, *stop_ids)
        usual_s = math.nan if link is None else self._index.usual_link_s.get(link, math.nan)
        if link is not None and seconds < _HALT_S + _HALT_TIMES * usual_s:
            self._index.recent.learn_other_line(link, bounded(seconds - usual_s, usual_s))

    def _learn_link(
        self, line: Line, run: Run, before: Call, rows: list[HistoricalProfile[float]], out: Outbox
    ) -> None:
        """`rows` are the plan's from the call before to this one: only the first, if the run has left it."""
        call, recent, trend = run.calls[-1], self._index.recent, run.trend
        link = call.link = self._index.link_number(line, before.place[0], call.place[0])
        seconds, usual_s = call.arrival - before.start, rows[-1].base_s - rows[0].base_s
        call.halts = before.halts
        if seconds >= (
            _HALT_S + _HALT_TIMES * usual_s if len(rows) > 1 else self._settings.arrivals.silence_s
        ):
            call.halts += 1
            out.count("bus_parked_or_silent")
            return
        if seconds < 0:
            return
        if not (call.is_observed and before.is_observed):
            if not recent.last_s(link):
                recent.set_last_s(link, seconds)
            return
        call.link_s = seconds
        recent.set_last_s(link, seconds)
        if len(rows) == 2:
            left, reached = rows
            surprise_s = call.surprise_s = bounded(seconds - usual_s, _LARGEST_SURPRISE * reached.spread_s)
            call.link_s = usual_s + surprise_s
            recent.learn_time(link, surprise_s)
            self._index.paces.learn_one(run.driver, surprise_s, usual_s, call.arrival)
            if before.calls_before and before.scheduled > 0:
                call.early_s = min(max(before.scheduled - before.start, 0), LONGEST_WAIT_S)
            trend.last_link = surprise_s / reached.spread_s
            trend.recent_links += _RUN_SHARE * (trend.last_link - trend.recent_links)
            trend.lost_s += surprise_s
            trend.residual_s += seconds - usual_s - (reached.regression_s - left.regression_s)
            trend.links += 1
            line.pace += _LINE_SHARE * (trend.last_link - line.pace)

    def _learn_riders(self, line: Line, run: Run, call: Call, usual: HistoricalProfile[float]) -> None:
        trend = run.trend
        if trend.uncounted:
            self._learn_counts(line, trend, *trend.uncounted)
        if call.load >= 0:
            line.has_loads = True
        if call.counted_at > call.arrival:
            trend.uncounted, load = (call, usual), usual.load + trend.surplus
            trend.load, trend.boardings, trend.alightings = 0.0 if load < 0 else load, math.nan, math.nan
        else:
            self._learn_counts(line, trend, call, usual)
            trend.load, trend.boardings, trend.alightings = call.load, call.boardings, call.alightings
        latest = trend.headway, trend.headway**2, 0.0, 0.0
        if trend.load >= 0:
            latest = latest[0], latest[1], trend.load - usual.time_of_day_load, trend.load <= call.most_seated
        trend.latest = latest + (trend.latest[: -len(latest)] or latest * (LATEST_STOPS - 1))

    def _learn_counts(self, line: Line, trend: Trend, call: Call, usual: HistoricalProfile[float]) -> None:
        load, surplus = call.load, call.load - usual.load
        if load >= 0:
            if usual.time_of_day_load:
                line.learn_demand(load, usual.time_of_day_load)
            if call.boardings >= 0:
                trend.boarded += call.boardings
                trend.usual_boarded += usual.boardings
            if trend.surplus == trend.surplus:
                limit = 10 + 2 * (usual.boardings + usual.alightings)
                change = bounded(surplus - trend.surplus, limit)
                trend.recent_change += _RUN_SHARE * (change - trend.recent_change)
                # A longer gap explains some of the boardings, and that part does not last.
                boarded = bounded(call.boardings - usual.boardings * (1 + trend.headway / 2), limit)
                self._index.recent.learn_riders(call.link, change, boarded)
        trend.surplus, trend.uncounted = surplus, None


def _starts_as_announced(run: Run, call: Call) -> bool:
    """Whether the plan made before the run started will still do."""
    is_on_time = abs(call.start - call.scheduled) < _SAME_PLAN_S
    return is_on_time and run.plan is not None and run.plan.places[0] == call.place


def _is_outdated(plan: Plan, line: Line, run: Run) -> bool:
    """A stop is newly skipped, or a bus in front may have shown where the line goes on, or which way."""
    if plan.skipped_stop_ids != run.skipped_stop_ids or has_turn_changed(line, run):
        return True
    return not plan.is_complete and plan.known_places != len(line.patterns)
