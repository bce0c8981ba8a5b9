"""The stage that follows every bus of some lines, for both the arrivals and the crowding flow."""

import math
from collections.abc import Mapping
from operator import itemgetter
from typing import Any

import numpy as np

from state.advice.inherited import close_inherited
from state.context import Context
from state.events import StopVisit, TripUpdate
from state.outbox import Item, Outbox
from state.stage import Route, Stage
from state.stored import stored
from state.transit.patterns import MAX_STOPS, TERMINUS
from state.transit.runs import RunKey
from state.vehicles.agency import Agency
from state.vehicles.announcement import Announcement
from state.vehicles.batch import PendingVisit, VisitBatch, known_of
from state.vehicles.calls import call_of, is_fresh_start, is_next
from state.vehicles.expected_arrivals import GIVEN_UP_S
from state.vehicles.index import StopLinkIndex
from state.vehicles.line import Line
from state.vehicles.models import StopForecasts, VehicleModels
from state.vehicles.open_runs import OpenRuns
from state.vehicles.outcome_join import OutcomeJoin
from state.vehicles.partitioner import LINE_SHARDS, LinkTime, RoutedNotice, RoutedVisit
from state.vehicles.paths import learn_step
from state.vehicles.planning import scheduled_places
from state.vehicles.publishing import NO_STOPS, RunStatus, columns_of, publish, restate_changes
from state.vehicles.records import Status
from state.vehicles.run import Run
from state.vehicles.tracking import RunTracker
from state.vehicles.trip_changes import cancelled_until, change_fields, changed_schedule, has_other_stops

# Of a batch's visits and stops ahead. Each batch has a fixed cost of about ten visits, and each row 2 kB.
_MOST_ROWS = 12_000
# How long a run is kept after its terminus, in case it goes further.
_AFTER_TERMINUS_S = 300


@stored("vehicles.stage")
class ArrivalsStage(Stage):
    name = "lines"
    shards = LINE_SHARDS
    # The longest allowed, since a batch cannot span a tick.
    tick_s = 900
    # Those made since the last visit. Like the steps, none is left waiting when `on_messages` returns.
    _announcements: tuple[Announcement, ...] = ()
    _rows_waiting = 0
    # The last records of the alerts that a state folder of format 1 had open.
    _inherited_alerts: tuple[dict[str, Any], ...] = ()

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._open = OpenRuns(context)
        self._index = StopLinkIndex(context.calendar)
        self._tracker = RunTracker(self._index, context)
        self._models = VehicleModels(self._index, context)
        self._join = OutcomeJoin(self._index, self._models, context)
        self._agency = Agency()
        self._steps: list[PendingVisit] = []
        self._ticked_at = math.inf

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return dict.fromkeys((RoutedVisit, RoutedNotice, LinkTime), itemgetter(0))

    def on_messages(self, items: list[Item], out: Outbox) -> None:
        out.order, out.now = items[0][:2]
        self._close_inherited(out)
        line_of = self._open.line
        for out.order, out.now, message in items:
            line = line_of(message.line, out.now)
            line.shard = message.shard
            if type(message) is RoutedVisit:
                self._on_visit(line, tuple.__new__(StopVisit, message.visit), message.came_from, out)
            elif type(message) is LinkTime:
                self._tracker.learn_from_other_line(line, message.link, message.seconds)
            elif isinstance(message.news, TripUpdate):
                self._on_update(line, message.news, out)
            else:
                self._on_upcoming(line, message.news[:3], out)
        self._predict(out)

    def on_tick(self, out: Outbox) -> None:
        self._close_inherited(out)
        for line, run in [entry for entry in self._open.runs.values() if entry[1].closes_at <= out.now]:
            if run.calls:
                learn_step(line, run, TERMINUS, was_expected=False)
            self._close(line, run, out)
        self._join.on_tick(out)
        self._tracker.planner.refresh()
        self._index.fade(max(out.now - self._ticked_at, 0), out.now)
        self._index.trim()
        self._agency.forget(out.now)
        self._open.forget_idle_lines(out.now)
        self._ticked_at = out.now

    def on_end(self, out: Outbox) -> None:
        self._join.score_so_far()
        self._join.scores.flush(out)

    def _close_inherited(self, out: Outbox) -> None:
        close_inherited(self._inherited_alerts, out)
        self._inherited_alerts = ()

    def _on_visit(self, line: Line, visit: StopVisit, came_from: str, out: Outbox) -> None:
        key, now = (visit.service_date, visit.trip_id, visit.start_time), out.now
        if (update := self._agency.updates.get(key)) and update.cancelled:
            out.count("visit_of_cancelled_trip")
            return
        run = line.runs.get(key)
        if run and not is_next(run, visit):
            out.count("visit_out_of_order")
            if not is_fresh_start(run, visit):
                # It undoes nothing, but still counts in the headways of other buses.
                if (visit.stop_id, 0) not in run.visited:
                    self._tracker.pass_stop(line, call_of(visit, line, run, self._index, self.context, out))
                return
            self._close(line, run, out)
            run = None
        elif run and len(run.calls) >= MAX_STOPS:
            self._close(line, run, out)
            run = None
        run = run or self._start(line, key, visit.scheduled_trip_id, out)
        if visit.pattern_trip_id:
            self._open.follow_pattern(run, visit.pattern_trip_id)
        call = call_of(visit, line, run, self._index, self.context, out)
        plan = self._tracker.advance(line, run, call, came_from, out)
        first = run.position + 1
        silence_s = self.context.settings.arrivals.silence_s
        if first < len(plan.rows):
            run.closes_at = max(now, call.start + plan.rows[first].link_s) + silence_s
        else:
            run.closes_at = now + (_AFTER_TERMINUS_S if plan.is_complete else silence_s)
        agency_times = self._agency.times(key, plan.stop_ids[first:], now) if self._agency.updates else None
        step = PendingVisit(
            out.order,
            now,
            line,
            run,
            call,
            plan,
            run.position,
            call.headway_s,
            line.has_loads,
            known_of(line, run, now),
            self._index.recent.on(plan.links[first:]),
            agency_times,
            run.offline_headways_s,
            run.history,
            self._announcements,
        )
        self._steps.append(step)
        self._announcements = ()
        self._rows_waiting += 1 + len(step.residuals)
        if self._rows_waiting >= _MOST_ROWS:
            self._predict(out)

    def _predict(self, out: Outbox) -> None:
        """Publish all that waits. Whatever else publishes, or reads expected arrivals, calls it first."""
        resume = out.order, out.now
        if self._steps:
            batch, self._steps, self._rows_waiting = VisitBatch(self._steps), [], 0
            forecast, cases = self._models.predict(batch)
            self._join.file(batch, cases)
            self._publish(batch, forecast, out)
        for announcement in self._announcements:
            announcement.publish(self.context, out)
        self._announcements = ()
        out.order, out.now = resume

    def _publish(self, batch: VisitBatch, forecast: StopForecasts, out: Outbox) -> None:
        context, steps = self.context, batch.steps
        seated = batch.spread(np.array([step.call.most_seated for step in steps]))
        uncrowded = batch.spread(np.array([step.call.most_uncrowded for step in steps]))
        columns = columns_of(
            forecast.times, forecast.headways_s, forecast.risks, forecast.loads, (seated, uncrowded)
        )
        columns.hourly_s = batch.ahead.base_s + batch.ahead.hourly_s
        spans = batch.starts.tolist(), batch.ends.tolist(), batch.greatest(columns.risks).tolist()
        for step, models, first, last, risk in zip(steps, forecast.models, *spans, strict=True):
            for announcement in step.announcements:
                announcement.publish(context, out)
            out.order, out.now = step.order, step.now
            run, call, plan, ahead = step.run, step.call, step.plan, step.position + 1
            run.vehicle_id = call.vehicle_id
            status: Status = "running"
            if last > first:
                expires_at = columns.highs.item(last - 1 if call.is_from_taps else first) + GIVEN_UP_S
            elif plan.is_complete:
                status, expires_at = "finished", math.ceil(step.now)
            else:
                expires_at = math.ceil(step.now) + GIVEN_UP_S
            if risk >= context.settings.bunching.alert_probability and run.first_warning is None:
                run.first_warning = call.calls_before
            stop_ids, sequences = plan.stop_ids[ahead:], plan.sequences and plan.sequences[ahead:]
            standing = RunStatus(
                status,
                call,
                step.headway_s,
                call.usual_headway_s,
                expires_at,
                stop_ids,
                sequences,
                step.has_loads,
                models,
            )
            rows = slice(first, last)
            publish(step.line, run, standing, columns, rows, context, out)

    def _on_update(self, line: Line, update: TripUpdate, out: Outbox) -> None:
        key = update.service_date, update.trip_id, update.start_time
        earlier, run = self._agency.updates.get(key), line.runs.get(key)
        if not self._agency.hear(key, update):
            return
        was_cancelled = bool(earlier and earlier.cancelled)
        if update.cancelled:
            if not (earlier and was_cancelled and earlier.relationship == update.relationship):
                self._predict(out)
                run = run or self._start(line, key, "", out)
                run.update = update
                self._withdraw(line, run, "cancelled", out, cancelled_until(run, earlier, out.now))
        elif run:
            self._change(line, run, update, out)
        else:
            if was_cancelled:
                self._withdraw(line, self._start(line, key, "", out), "finished", out)
            if was_cancelled or update.relationship in ("duplicated", "replacement"):
                self._on_upcoming(line, key, out)

    def _change(self, line: Line, run: Run, update: TripUpdate, out: Outbox) -> None:
        schedule, skipped = changed_schedule(run.key, update, self.context), update.skipped_stop_ids
        if schedule and has_other_stops(run, schedule):
            self._predict(out)
            ahead = run.plan.stop_ids[run.position + 1 :] if run.plan else []
            skipped += tuple(stop_id for stop_id in ahead if stop_id not in schedule.stop_ids)
            run.schedule, run.scheduled_places, run.plan = schedule, scheduled_places(schedule), None
            if not run.calls:
                run.update = update
                self._announce(line, run, out)
                return
        if run.skipped_stop_ids != skipped or change_fields(run.update) != change_fields(update):
            self._predict(out)
            run.skipped_stop_ids, run.update = skipped, update
            restate_changes(line, run, out)

    def _on_upcoming(self, line: Line, key: RunKey, out: Outbox) -> None:
        update, context = self._agency.updates.get(key), self.context
        if key in line.runs or (update and update.cancelled):
            return
        schedule = changed_schedule(key, update, context) or context.network.timetable.run(
            context.calendar, *key
        )
        if schedule and schedule.is_exact and schedule.arrivals[0] > out.now:
            self._announce(line, self._start(line, key, "", out), out)

    def _announce(self, line: Line, run: Run, out: Outbox) -> None:
        assert run.schedule
        start = run.schedule.arrivals[0]
        plan = self._tracker.planner.plan(line, run, run.scheduled_places[0], start)
        run.closes_at = start + self.context.settings.arrivals.silence_s
        self._announcements += (Announcement(line, run, plan, out),)

    def _start(self, line: Line, key: RunKey, scheduled_trip_id: str, out: Outbox) -> Run:
        update = self._agency.updates.get(key)
        changed = changed_schedule(key, update, self.context)
        if update and not scheduled_trip_id and update.relationship != "duplicated":
            scheduled_trip_id = update.scheduled_trip_id
        scheduled_key = key[0], scheduled_trip_id or key[1], key[2]
        if not changed and (awaited := line.runs.get(scheduled_key)) and not awaited.calls:
            # The timetabled trip is being run under another id.
            self._withdraw(line, awaited, "finished", out)
        if oldest := self._open.in_the_way(line):
            self._close(*oldest, out)
        run = self._open.start(line, key, scheduled_key)
        if changed:
            run.schedule, run.scheduled_places = changed, scheduled_places(changed)
        if update:
            run.skipped_stop_ids, run.update = update.skipped_stop_ids, update
        self._index.expected.make_room(run)
        return run

    def _withdraw(self, line: Line, run: Run, status: Status, out: Outbox, until: int = 0) -> None:
        self._close(line, run, out)
        call = run.calls[-1] if run.calls else None
        usual_s = call.usual_headway_s if call else line.usual_headway.seconds
        standing = RunStatus(
            status,
            call,
            math.nan,
            usual_s,
            max(until, math.ceil(out.now)),
            [],
            [] if run.schedule else None,
            line.has_loads,
        )
        publish(line, run, standing, NO_STOPS, slice(None), self.context, out)

    def _close(self, line: Line, run: Run, out: Outbox) -> None:
        self._predict(out)
        self._join.close(line, run)
        if run.calls:
            self._index.trips.learn_one(line, run)
        if run.trend.links:
            line.trip_rule.learn_one(run.trend.residual_s / run.trend.links, line.usual_headway.seconds)
        self._index.expected.remove(run)
        self._open.remove(line, run)
