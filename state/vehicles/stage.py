"""The stage that follows every bus of some lines, for both the arrivals and the crowding flow."""

import math
from collections.abc import Mapping
from operator import itemgetter
from typing import Any

import numpy as np

from state.advice.inherited import close_inherited
from state.arrays import Array
from state.context import Context
from state.events import StopVisit, TripUpdate
from state.outbox import Item, Outbox
from state.stage import Route, Stage
from state.stored import stored
from state.transit.patterns import MAX_STOPS, TERMINUS
from state.transit.runs import RunKey
from state.vehicles.agency import Agency
from state.vehicles.announcement import Announcement
from state.vehicles.batch import VisitBatch
from state.vehicles.calls import is_fresh_start
from state.vehicles.index import StopLinkIndex
from state.vehicles.line import Line
from state.vehicles.models import VehicleModels
from state.vehicles.open_runs import OpenRuns
from state.vehicles.outcome_join import OutcomeJoin
from state.vehicles.partitioner import LINE_SHARDS, LinkTime, RoutedNotice, RoutedVisit
from state.vehicles.paths import learn_step
from state.vehicles.planning import RunPlanner, scheduled_places
from state.vehicles.publishing import PublishedColumns, RunPublisher, RunStatus
from state.vehicles.records import Status
from state.vehicles.run import Run
from state.vehicles.steps import MOST_STOPS_AHEAD, MOST_VISITS
from state.vehicles.tracking import RunTracker
from state.vehicles.trip_changes import cancelled_until, change_fields, changed_schedule, has_other_stops
from state.vehicles.visit_records import PendingVisit, publish_visits

# How long a run is kept after its terminus, in case it goes further.
_AFTER_TERMINUS_S = 300


@stored("vehicles.arrivals_stage")
class ArrivalsStage(Stage):
    name = "lines"
    shards = LINE_SHARDS
    # The longest allowed, since a batch cannot span a tick.
    tick_s = 900
    # Those made since the last visit. Like the visits, none is left waiting when `on_messages` returns.
    _announcements: tuple[Announcement, ...] = ()
    _rows_waiting = 0
    # Only while `on_messages` runs.
    _publisher: RunPublisher
    # The last records of the alerts that a state folder of format 1 had open.
    _inherited_alerts: tuple[dict[str, Any], ...] = ()

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._index = StopLinkIndex(context.calendar)
        self._open = OpenRuns(self._index, context)
        self._tracker = RunTracker(self._index, RunPlanner(self._index, context.calendar), context)
        self._models = VehicleModels(self._index, context)
        self._join = OutcomeJoin(self._index, self._models, context)
        self._agency = Agency()
        self._visits: list[PendingVisit] = []
        # By the index of a visit there, for its stops ahead.
        self._agency_times: dict[int, Array] = {}
        self._ticked_at = math.inf

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return dict.fromkeys((RoutedVisit, RoutedNotice, LinkTime), itemgetter(0))

    def on_messages(self, items: list[Item], out: Outbox) -> None:
        out.order, out.now = items[0][:2]
        self._close_inherited(out)
        lines, self._publisher = self._open.lines, RunPublisher(self.context, out)
        for out.order, out.now, message in items:
            line = lines.get(message.line) or self._open.add_line(message.line)
            line.shard, line.seen_at = message.shard, out.now
            if out.now >= line.usual_headway.stale_at:
                self._tracker.refresh_usual_headway(line, out.now)
            if type(message) is RoutedVisit:
                self._on_visit(line, tuple.__new__(StopVisit, message.visit), message.came_from, out)
            elif type(message) is LinkTime:
                self._tracker.learn_from_other_line(line, message.link, message.seconds)
            elif isinstance(message.news, TripUpdate):
                self._on_update(line, message.news, out)
            else:
                self._on_upcoming(line, message.news[:3], out)
        self._predict(out)
        self._publisher.finish()
        del self._publisher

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
        self._free_rows()
        self._ticked_at = out.now

    def on_end(self, out: Outbox) -> None:
        self._join.score_so_far()
        self._join.scores.flush(out)

    def _free_rows(self) -> None:
        index, runs = self._index, [run for _, run in self._open.runs.values()]
        calls, lines = self._join.unsettled()
        index.courses.keep_only(runs, index.runs.table)
        is_needed = np.isin(index.calls.table["run"].astype(np.intp), [*self._open.runs])
        is_needed[calls] = True
        index.calls.keep_only(is_needed.nonzero()[0])
        index.runs.keep_only([*index.paces.drivers.values(), *(run.row for run in runs)])
        index.lines.keep_only([line.row for line in (*lines, *self._open.lines.values())])

    def _close_inherited(self, out: Outbox) -> None:
        close_inherited(self._inherited_alerts, out)
        self._inherited_alerts = ()

    def _on_visit(self, line: Line, visit: StopVisit, came_from: str, out: Outbox) -> None:
        key, now = (visit.service_date, visit.trip_id, visit.start_time), out.now
        agency = self._agency
        if agency.updates and (update := agency.updates.get(key)) and update.cancelled:
            out.count("visit_of_cancelled_trip")
            return
        run = line.runs.get(key)
        if run and run.calls:
            last = run.calls[-1]
            if not (visit.sequence > last.sequence and visit.arrival >= last.arrival):
                out.count("visit_out_of_order")
                if not is_fresh_start(run, visit):
                    # It undoes nothing, but still counts in the headways of other buses.
                    if (visit.stop_id, 0) not in run.visited:
                        self._tracker.pass_stop(line, run, visit)
                    return
                self._close(line, run, out)
                run = None
            elif len(run.calls) >= MAX_STOPS:
                self._close(line, run, out)
                run = None
        run = run or self._start(line, key, visit.scheduled_trip_id, out)
        if visit.pattern_trip_id:
            self._open.follow_pattern(run, visit.pattern_trip_id)
        plan = self._tracker.advance(line, run, visit, came_from, now)
        call, first, visits = run.calls[-1], run.position + 1, self._visits
        silence_s, stops_ahead = self.context.settings.arrivals.silence_s, len(plan.stops) - first
        if stops_ahead:
            due_at = call.start + plan.links_s[first]
            run.closes_at = (due_at if due_at > now else now) + silence_s
        else:
            run.closes_at = now + (_AFTER_TERMINUS_S if plan.is_complete else silence_s)
        if agency.updates and (times := agency.times(key, plan.stop_ids[first:], now)) is not None:
            self._agency_times[len(visits)] = times
        visits.append((out.order, now, line, run, call, plan, first, self._announcements))
        self._announcements = ()
        self._rows_waiting += stops_ahead
        if self._rows_waiting >= MOST_STOPS_AHEAD or len(visits) == MOST_VISITS:
            self._predict(out)

    def _predict(self, out: Outbox) -> None:
        """Publish all that waits. Whatever else publishes, or reads expected arrivals, calls it first."""
        resume, known, index = (out.order, out.now), self._tracker.steps.hand_over(out), self._index
        if visits := self._visits:
            batch = VisitBatch(*known, index.courses.table, self._agency_times)
            self._visits, self._agency_times, self._rows_waiting = [], {}, 0
            forecast, cases = self._models.predict(batch)
            self._join.file(batch, [(line, call.row) for _, _, line, _, call, _, _, _ in visits], cases)
            publish_visits(visits, batch, forecast, self._publisher)
        for announcement in self._announcements:
            announcement.publish(self._publisher)
        self._announcements = ()
        out.order, out.now = resume
        if index.courses.is_overgrown:
            index.courses.keep_only([run for _, run in self._open.runs.values()], index.runs.table)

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
            self._publisher.restate_changes(line, run)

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
        plan = self._tracker.plan(line, run, run.scheduled_places[0], start)
        course = self._index.courses.table[run.course_first : run.course_end]
        run.closes_at = start + self.context.settings.arrivals.silence_s
        self._announcements += (Announcement(line, run, plan, course, self._has_loads(line), out),)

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
        expires_at, sequences = max(until, math.ceil(out.now)), list[int]() if run.schedule else None
        standing = RunStatus(status, call, usual_s, expires_at, [], sequences, self._has_loads(line))
        if call:
            known = self._index.calls.table[call.row]
            standing = standing._replace(
                load=float(known.known_load), is_load_gauged=known.is_load_gauged > 0
            )
        self._publisher.publish(line, run, standing, PublishedColumns(), slice(None))

    def _has_loads(self, line: Line) -> bool:
        self._tracker.steps.catch_up()
        return bool(self._index.lines.table["has_loads"][line.row])

    def _close(self, line: Line, run: Run, out: Outbox) -> None:
        self._predict(out)
        index = self._index
        calls, runs = index.calls.table.take([call.row for call in run.calls]), index.runs.table
        self._join.close(line, run, calls)
        if run.calls:
            index.trips.learn_one(line, run, calls)
        if links := runs["links"].item(run.row):
            line.trip_rule.learn_one(runs["residual_s"].item(run.row) / links, line.usual_headway.seconds)
        index.expected.remove(runs, index.courses.table, run, calls)
        self._open.remove(line, run)
