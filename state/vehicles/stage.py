"""The stage that follows every bus of some lines, for both the arrivals and the crowding flow."""

import math
from collections.abc import Mapping
from operator import itemgetter

import numpy as np

from state.context import Context
from state.events import StopVisit, TripUpdate
from state.outbox import Outbox
from state.stage import Route, Stage
from state.timetable import ScheduledRun
from state.vehicles import plan as at
from state.vehicles import publishing, tasks, tracking
from state.vehicles.agency import Agency
from state.vehicles.alerts import Alerts
from state.vehicles.arrays import Array
from state.vehicles.delta_rules import StopRule
from state.vehicles.dispatch import LINE_SHARDS, MAX_LINES, Dealt, LinkTime, Notice
from state.vehicles.forecast import facts_of, pairs_of
from state.vehicles.line import Line
from state.vehicles.models import Models, headways_of
from state.vehicles.patterns import MAX_STOPS
from state.vehicles.planning import make_plan, scheduled_places
from state.vehicles.publishing import NO_STOPS, NO_TIMES
from state.vehicles.records import Status
from state.vehicles.run import LineKey, Run, RunKey
from state.vehicles.scorekeeper import Scorekeeper
from state.vehicles.upcoming import Outlook, UpcomingModel

_MAX_RUNS_ON_LINE = 300
_MAX_RUNS = 3_000
_IDLE_LINE_S = 90 * 86_400
# How long a run is kept after its terminus, in case it goes further.
_AFTER_TERMINUS_S = 300
# A bus this overdue at its next stop has probably turned short, and its predictions are dropped.
_GIVEN_UP_S = 600
_GRACE_S = 20


class Lines(Stage):
    name = "lines"
    shards = LINE_SHARDS

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.lines: dict[LineKey, Line] = {}
        # Every open run and its line, oldest first.
        self._runs: dict[tuple[LineKey, RunKey], tuple[Line, Run]] = {}
        self._models = Models(context)
        self._upcoming = UpcomingModel()
        self._agency = Agency()
        self._alerts = Alerts(context)
        self._scores = Scorekeeper(context)
        self._window_start = 0.0

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return dict.fromkeys((Dealt, Notice, LinkTime), itemgetter(0))

    def on_message(self, message: Dealt | Notice | LinkTime, out: Outbox) -> None:
        line = self._line(message.line, out)
        if isinstance(message, Dealt):
            self._on_visit(line, StopVisit._make(message.visit), out)
        elif isinstance(message, LinkTime):
            tracking.learn_from_other_line(line, message.link, message.seconds)
        elif isinstance(message.news, TripUpdate):
            self._on_update(line, message.news, out)
        else:
            self._on_upcoming(line, message.news, out)

    def on_tick(self, out: Outbox) -> None:
        now = out.now
        for line, run in [entry for entry in self._runs.values() if entry[1].due_at < now]:
            self._wait_for(line, run, out)
        window_start = self.context.calendar.floor(now, self.context.settings.scores.window_s)
        if window_start != self._window_start:
            self._window_start = window_start
            self._score_open_runs()
            self._scores.tick(out)
            self._agency.forget(now)
            self.lines = {
                key: line
                for key, line in self.lines.items()
                if line.runs or line.seen_at > now - _IDLE_LINE_S
            }

    def on_end(self, out: Outbox) -> None:
        self._score_open_runs()
        self._scores.flush(out)

    def _line(self, key: LineKey, out: Outbox) -> Line:
        line = self.lines.get(key)
        if line is None:
            if len(self.lines) > MAX_LINES // (LINE_SHARDS - 1):
                idlest = min(self.lines.values(), key=lambda other: other.seen_at)
                for run in list(idlest.runs.values()):
                    self._close(idlest, run, out)
                del self.lines[idlest.key]
            line = self.lines[key] = Line(key, self.context)
        line.advance(out.now)
        return line

    def _on_visit(self, line: Line, visit: StopVisit, out: Outbox) -> None:
        key = visit.service_date, visit.trip_id, visit.start_time
        run = line.runs.get(key)
        if run and run.calls and not tracking.is_next(run, visit):
            out.count("visit_out_of_order")
            if not tracking.is_fresh_start(run, visit):
                tracking.note_straggler(line, run, visit, self.context, out)
                return
            self._close(line, run, out)
            run = None
        elif run and len(run.calls) >= MAX_STOPS:
            self._close(line, run, out)
            run = None
        run = run or self._start(line, key, visit.scheduled_trip_id, out)
        line.take_off_board(run, visit.vehicle_id)
        tracking.advance(line, run, visit, self.context, out)
        self._forecast(line, run, out)

    def _forecast(self, line: Line, run: Run, out: Outbox) -> None:
        now, plan = out.now, run.plan
        assert plan
        forecast = self._models.predict(line, run, now, len(self._runs))
        if "arrivals" in self.context.flows:
            self._alerts.review(line, run, forecast, out)
        silence_s = self.context.settings.arrivals.silence_s
        if forecast is None:
            run.due_at = run.closes_at = now + (_AFTER_TERMINUS_S if plan.is_complete else silence_s)
            self._publish_no_stops(line, run, "finished" if plan.is_complete else "running", out)
            return
        assert forecast.bunching
        if self._agency.updates:
            forecast.agency_times = self._agency.times(run.key, plan.stop_ids[run.position + 1 :], now)
        line.board.post(run.key, forecast.stops, forecast.times[1])
        # Visits that come from positions or taps are heard of a while after they happen.
        run.due_at = forecast.times.item(1, 0) + _GRACE_S + now - run.calls[-1].arrival
        run.expires_at = forecast.times.item(2, 0) + _GIVEN_UP_S
        run.closes_at = max(now + silence_s, run.expires_at)
        loads = forecast.crowding.values if forecast.crowding else None
        self._publish(
            line, run, "running", forecast.times, forecast.headways_s, forecast.bunching.values, loads, out
        )
        run.forecasts.append(forecast)

    def _on_update(self, line: Line, update: TripUpdate, out: Outbox) -> None:
        key = update.service_date, update.trip_id, update.start_time
        earlier, run = self._agency.updates.get(key), line.runs.get(key)
        if not self._agency.hear(key, update):
            return
        if update.cancelled and (run or not (earlier and earlier.cancelled)):
            run = run or self._start(line, key, "", out)
            self._publish_no_stops(line, run, "cancelled", out)
            self._close(line, run, out, has_ended=False)
        elif run and run.skipped_stop_ids != update.skipped_stop_ids:
            run.skipped_stop_ids = update.skipped_stop_ids
            publishing.withdraw_skipped_stops(line, run, out)

    def _on_upcoming(self, line: Line, schedule: ScheduledRun, out: Outbox) -> None:
        key = schedule.service_date, schedule.trip_id, schedule.start_time
        update = self._agency.updates.get(key)
        if key in line.runs or (update and update.cancelled):
            return
        run, start = self._start(line, key, "", out), schedule.arrivals[0]
        plan = run.plan = make_plan(line, run, run.scheduled_places[0], start, self.context.calendar)
        served = slice(int(plan.stop_ids[0] in run.skipped_stop_ids), None)
        times = np.ascontiguousarray(self._upcoming.predict_many(plan, start, out.now)[:, served])
        stops, usual = plan.stops[served], plan.usual[served]
        run.outlook = Outlook(out.now, dict(zip(plan.places[served], times.T.tolist(), strict=True)))
        headways_s = headways_of(line.board.gaps(stops, times[1])[0])
        line.board.post(key, stops, times[1])
        run.due_at = start + _GRACE_S
        run.expires_at = start + _GIVEN_UP_S
        run.closes_at = start + self.context.settings.arrivals.silence_s
        loads = None if plan.history is None else usual[:, at.LOAD]
        self._publish(line, run, "upcoming", times, headways_s, usual[:, at.BUNCHED], loads, out)

    def _start(self, line: Line, key: RunKey, scheduled_trip_id: str, out: Outbox) -> Run:
        context, scheduled_key = self.context, (key[0], scheduled_trip_id or key[1], key[2])
        schedule = context.network.timetable.run(context.calendar, *scheduled_key)
        places = scheduled_places(schedule) if schedule else []
        run = Run(key, schedule, places, StopRule(context.settings.arrivals))
        if update := self._agency.updates.get(key):
            run.skipped_stop_ids = update.skipped_stop_ids
        if (awaited := line.runs.get(scheduled_key)) and not awaited.calls:
            # The timetabled trip is being run under another id.
            run.outlook, awaited.outlook = awaited.outlook, None
            self._publish_no_stops(line, awaited, "finished", out)
            self._close(line, awaited, out)
        if len(line.runs) >= _MAX_RUNS_ON_LINE:
            self._close(line, next(iter(line.runs.values())), out, has_ended=False)
        elif len(self._runs) >= _MAX_RUNS:
            self._close(*next(iter(self._runs.values())), out, has_ended=False)
        line.runs[key] = run
        self._runs[line.key, key] = line, run
        return run

    def _wait_for(self, line: Line, run: Run, out: Outbox) -> None:
        """The run has not reached its next stop when it should have."""
        if out.now >= run.closes_at:
            self._close(line, run, out)
        elif out.now >= run.expires_at:
            line.board.withdraw(run.key)
            self._alerts.close(line, run, "The bus has gone silent.", out)
            run.due_at = run.closes_at
        else:
            line.board.delay(run.key, out.now - run.due_at + _GRACE_S)
            run.due_at = out.now + _GRACE_S

    def _close(self, line: Line, run: Run, out: Outbox, has_ended: bool = True) -> None:
        facts = facts_of(run)
        pairs = pairs_of(run, facts, line.stop_count)
        self._scores.score(line, run, facts, pairs)
        self._scores.close(line, run, pairs)
        self._alerts.close(line, run, "The trip has ended.", out)
        if run.calls:
            self._models.learn(line, run, facts, pairs, has_ended)
            self._upcoming.learn_run(run)
        line.remove(run)
        del self._runs[line.key, run.key]

    def _score_open_runs(self) -> None:
        for line, run in self._runs.values():
            if run.calls_scored < len(run.calls) or run.outlook:
                facts = facts_of(run)
                self._scores.score(line, run, facts, pairs_of(run, facts, line.stop_count))

    def _publish_no_stops(self, line: Line, run: Run, status: Status, out: Outbox) -> None:
        run.expires_at = math.ceil(out.now) + (_GIVEN_UP_S if status == "running" else 0)
        self._publish(line, run, status, NO_TIMES, NO_STOPS, NO_STOPS, NO_STOPS if line.lasso else None, out)

    def _publish(
        self,
        line: Line,
        run: Run,
        status: Status,
        times: Array,
        headways_s: Array,
        risks: Array,
        loads: Array | None,
        out: Outbox,
    ) -> None:
        shared = publishing.run_fields(line, run, status, run.expires_at)
        model = (tasks.UPCOMING if status == "upcoming" else tasks.ARRIVALS).models[0]
        if "arrivals" in self.context.flows:
            fields = shared | publishing.arrival_fields(line, run, times, headways_s, risks)
            publishing.publish(line, run, "arrivals", model, fields, out)
        if loads is not None and "crowding" in self.context.flows:
            fields = shared | publishing.crowding_fields(line, run, loads, self.context)
            publishing.publish(line, run, "crowding", model, fields, out)
