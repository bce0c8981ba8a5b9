"""The stage that follows every bus of some lines, for both the arrivals and the crowding flow."""

import math
from collections.abc import Mapping
from operator import itemgetter

import numpy as np

from state.context import Context
from state.events import StopVisit, TripUpdate
from state.outbox import Item, Outbox
from state.stage import Route, Stage
from state.timetable import ScheduledRun
from state.vehicles.agency import Agency
from state.vehicles.alerts import Alerts
from state.vehicles.atlas import Atlas
from state.vehicles.batch import Batch, Step, known_of
from state.vehicles.board import gaps
from state.vehicles.calls import call_of, is_fresh_start, is_next
from state.vehicles.dispatch import LINE_SHARDS, Dealt, LinkTime, Notice
from state.vehicles.fleet import Fleet
from state.vehicles.forecaster import GIVEN_UP_S, Forecast, Forecaster
from state.vehicles.line import Line
from state.vehicles.patterns import MAX_STOPS, TERMINUS
from state.vehicles.plan import Usual
from state.vehicles.publishing import NO_STOPS, Standing, lists_of, publish, withdraw_skipped_stops
from state.vehicles.records import Status
from state.vehicles.run import Outlook, Run, RunKey
from state.vehicles.settlement import Settlement
from state.vehicles.tasks import ALARM_PROBABILITY
from state.vehicles.tracking import Tracker
from state.vehicles.upcoming import UpcomingModel

# Enough to make NumPy's overhead small, and few enough for the tables to stay in the cache.
_MOST_STEPS = 192
# How long a run is kept after its terminus, in case it goes further.
_AFTER_TERMINUS_S = 300


class Lines(Stage):
    name = "lines"
    shards = LINE_SHARDS
    # The longest allowed, since a batch cannot span a tick.
    tick_s = 900

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._fleet = Fleet(context)
        self._atlas = Atlas(context.calendar)
        self._tracker = Tracker(self._atlas, context)
        self._forecaster = Forecaster(self._atlas, context)
        self._settlement = Settlement(self._atlas, self._forecaster, context)
        self._upcoming = UpcomingModel()
        self._agency = Agency()
        self._alerts = Alerts(context)
        self._steps: list[Step] = []
        self._ticked_at = math.inf

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return dict.fromkeys((Dealt, Notice, LinkTime), itemgetter(0))

    def on_messages(self, items: list[Item], out: Outbox) -> None:
        for out.order, out.now, message in items:
            line = self._fleet.line(message.line, out.now)
            if isinstance(message, Dealt):
                self._on_visit(line, StopVisit._make(message.visit), out)
            elif isinstance(message, LinkTime):
                self._tracker.learn_from_other_line(line, message.link, message.seconds)
            elif isinstance(message.news, TripUpdate):
                self._on_update(line, message.news, out)
            else:
                self._on_upcoming(line, message.news, out)
        self._predict(out)

    def on_tick(self, out: Outbox) -> None:
        self._alerts.expire(out)
        for line, run in [entry for entry in self._fleet.runs.values() if entry[1].closes_at <= out.now]:
            if run.calls:
                line.patterns.learn_one(run.calls[0].place, run.calls[-1].place, TERMINUS)
            self._close(line, run, out)
        self._settlement.on_tick(out)
        self._tracker.planner.refresh()
        self._atlas.recent.fade(max(out.now - self._ticked_at, 0))
        self._atlas.trim()
        self._agency.forget(out.now)
        self._fleet.forget_idle_lines(out.now)
        self._ticked_at = out.now

    def on_end(self, out: Outbox) -> None:
        self._settlement.score_so_far()
        self._settlement.scores.flush(out)

    def _on_visit(self, line: Line, visit: StopVisit, out: Outbox) -> None:
        key, now = (visit.service_date, visit.trip_id, visit.start_time), out.now
        run = line.runs.get(key)
        if run and not is_next(run, visit):
            out.count("visit_out_of_order")
            if not is_fresh_start(run, visit):
                # It undoes nothing, but still counts in the headways of other buses.
                if (visit.stop_id, 0) not in run.visited:
                    self._tracker.pass_stop(line, call_of(visit, line, run, self._atlas, self.context, out))
                return
        if run and (len(run.calls) >= MAX_STOPS or not is_next(run, visit)):
            self._close(line, run, out)
            run = None
        run = run or self._start(line, key, visit.scheduled_trip_id, out)
        call = call_of(visit, line, run, self._atlas, self.context, out)
        plan = self._tracker.advance(line, run, call, out)
        first = run.position + 1
        silence_s = self.context.settings.arrivals.silence_s
        if first < len(plan.rows):
            run.closes_at = max(now, call.start + plan.rows[first].link_s) + silence_s
        else:
            run.closes_at = now + (_AFTER_TERMINUS_S if plan.is_complete else silence_s)
        met, offline_s = self._atlas.recent.on(plan.links[first:]), run.offline_headways_s[first:]
        agency_times = self._agency.times(key, plan.stop_ids[first:], now) if self._agency.updates else None
        known = known_of(line, run, now)
        self._steps.append(
            Step(
                out.order,
                now,
                line,
                run,
                call,
                plan,
                first - 1,
                known,
                met,
                offline_s,
                run.habit,
                agency_times,
            )
        )
        if len(self._steps) >= _MOST_STEPS:
            self._predict(out)

    def _predict(self, out: Outbox) -> None:
        """Publish for the visits that wait. Whatever else publishes, or uses the board, calls it first."""
        if not self._steps:
            return
        batch, self._steps, resume = Batch(self._steps), [], (out.order, out.now)
        forecast, cases = self._forecaster.predict(batch)
        self._settlement.file(batch, cases)
        self._publish(batch, forecast, out)
        out.order, out.now = resume

    def _publish(self, batch: Batch, forecast: Forecast, out: Outbox) -> None:
        seated, uncrowded = batch.spread(
            np.array([(s.call.most_seated, s.call.most_uncrowded) for s in batch.steps])
        ).T
        lists = lists_of(
            forecast.times, forecast.headways_s, forecast.risks, forecast.loads, (seated, uncrowded)
        )
        for step, first, last in zip(batch.steps, batch.starts.tolist(), batch.ends.tolist(), strict=True):
            out.order, out.now, line, run, call, plan, position = step[:7]
            run.vehicle_id, risks = call.vehicle_id, lists.risks[first:last]
            status: Status = "finished" if not risks and plan.is_complete else "running"
            heard_by = lists.highs[last - 1 if call.is_from_taps else first] if risks else math.ceil(out.now)
            expires_at = heard_by + GIVEN_UP_S * (status == "running")
            if run.first_warning is None and risks and max(risks) >= ALARM_PROBABILITY:
                run.first_warning = call.calls_before
            stop_ids, sequences = (
                plan.stop_ids[position + 1 :],
                plan.sequences and plan.sequences[position + 1 :],
            )
            standing = Standing(status, call, step.headway_s, expires_at, stop_ids, sequences, step.has_loads)
            publish(line, run, standing, lists, slice(first, last), self.context, out)
            if "arrivals" in self.context.flows:
                self._alerts.review(step, forecast, first, risks, expires_at, out)

    def _on_update(self, line: Line, update: TripUpdate, out: Outbox) -> None:
        key = update.service_date, update.trip_id, update.start_time
        earlier, run = self._agency.updates.get(key), line.runs.get(key)
        if not self._agency.hear(key, update):
            return
        if update.cancelled and (run or not (earlier and earlier.cancelled)):
            self._withdraw(line, run or self._start(line, key, "", out), "cancelled", out)
        elif run and run.skipped_stop_ids != update.skipped_stop_ids:
            self._predict(out)
            run.skipped_stop_ids = update.skipped_stop_ids
            withdraw_skipped_stops(run, out)

    def _on_upcoming(self, line: Line, schedule: ScheduledRun, out: Outbox) -> None:
        key = schedule.service_date, schedule.trip_id, schedule.start_time
        update = self._agency.updates.get(key)
        if key in line.runs or (update and update.cancelled):
            return
        self._predict(out)
        run, start = self._start(line, key, "", out), schedule.arrivals[0]
        plan = self._tracker.planner.plan(line, run, run.scheduled_places[0], start)
        served = slice(int(plan.stop_ids[0] in run.skipped_stop_ids), None)
        times, usual = (
            self._upcoming.predict_many(plan, start, out.now)[:, served],
            Usual(*plan.table[served].T),
        )
        run.outlook = Outlook(out.now, dict(zip(plan.places[served], times.T.tolist(), strict=True)))
        run.closes_at, expires_at = start + self.context.settings.arrivals.silence_s, start + GIVEN_UP_S
        others = self._atlas.board.post(run, "", plan.stops[served], times[1], start, expires_at)
        seated, uncrowded, _ = self.context.settings.crowding.limits(line.key[0], "")
        lists = lists_of(times, gaps(times[1], others)[0], usual.bunched, usual.load, (seated, uncrowded))
        stop_ids, sequences = plan.stop_ids[served], plan.sequences and plan.sequences[served]
        standing = Standing("upcoming", None, math.nan, expires_at, stop_ids, sequences, line.has_loads)
        publish(line, run, standing, lists, slice(None), self.context, out)

    def _start(self, line: Line, key: RunKey, scheduled_trip_id: str, out: Outbox) -> Run:
        scheduled_key, outlook = (key[0], scheduled_trip_id or key[1], key[2]), None
        if (awaited := line.runs.get(scheduled_key)) and not awaited.calls:
            # The timetabled trip is being run under another id.
            outlook, awaited.outlook = awaited.outlook, None
            self._withdraw(line, awaited, "finished", out)
        if oldest := self._fleet.in_the_way(line):
            self._close(*oldest, out)
        run = self._fleet.start(line, key, scheduled_key)
        run.outlook = outlook
        if update := self._agency.updates.get(key):
            run.skipped_stop_ids = update.skipped_stop_ids
        self._atlas.board.make_room(run)
        return run

    def _withdraw(self, line: Line, run: Run, status: Status, out: Outbox) -> None:
        self._close(line, run, out)
        call = run.calls[-1] if run.calls else None
        standing = Standing(
            status, call, math.nan, math.ceil(out.now), [], [] if run.schedule else None, line.has_loads
        )
        publish(line, run, standing, NO_STOPS, slice(None), self.context, out)

    def _close(self, line: Line, run: Run, out: Outbox) -> None:
        self._predict(out)
        self._alerts.close(run.number, "The trip has ended.", out)
        self._settlement.close(line, run)
        self._upcoming.learn_run(run)
        if run.calls:
            self._atlas.habits.learn_one(line, run)
        if run.trend.links:
            line.trip_rule.learn_one(run.trend.residual_s / run.trend.links, line.usual_headway.seconds)
        self._atlas.board.remove(run)
        self._fleet.remove(line, run)
