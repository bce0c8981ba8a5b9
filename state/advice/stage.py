"""The stage that watches what stands for each line's buses, and keeps their alerts current."""

import math
from collections.abc import Mapping
from functools import cached_property
from operator import itemgetter
from typing import Any

from state.advice.bunching import review_bunching
from state.advice.bus import WatchedBus
from state.advice.checks import check_full, check_gap, check_spacing, check_stalled
from state.advice.findings import Closing, Review, close, settle
from state.advice.line import WatchedLine
from state.advice.lookout import Lookout
from state.advice.missing import LONGEST_OPEN_S, check_missing, given_up, missing_span
from state.context import Context
from state.matching.messages import Progress
from state.outbox import Item, Outbox
from state.stage import Route, Stage, shard_of
from state.standing.messages import StandingPrediction
from state.stored import stored
from state.transit.runs import LineKey, RunKey, key_of

# Between two stops, a bus is looked at this often, and on each prediction if it has an alert.
_REVIEW_S = 55
_DEPARTING_S = 180
# A run is kept this long after its prediction ends: it is still the bus in front, or the missing one.
_KEPT_S = 2 * LONGEST_OPEN_S
_MOST_RUNS_ON_LINE = 300
_MOST_LINES = 4_000
# A line's chart has a cell for each of its runs at each of these.
_MOST_STOPS_ON_LINE = 10_000
_SILENT = Closing("lost", "The bus has gone silent.")
_FOUND = Closing("resolved", "A bus is running the trip.")
_MOVED_ON = Closing("trip_ended", "The bus is on another trip.")


@stored("advice.stage")
class LineAdvice(Stage):
    # It sorts after "lines", so an alert of format 1 is closed there before it is opened again here.
    name = "service_advice"
    shards = 4

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._lines: dict[LineKey, WatchedLine] = {}
        # Route and vehicle -> the run on which it was last seen at a stop.
        self._runs: dict[tuple[str, str], tuple[LineKey, RunKey]] = {}
        self._heard_at = -math.inf

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lookout"}

    @cached_property
    def _lookout(self) -> Lookout:
        return Lookout(self.context)

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        stalled_s = context.settings.advice.stalled_s

        def if_stalled(report: Progress) -> int | None:
            is_stalled = report.still_s >= stalled_s and report.phase in ("at_stop", "moving")
            return shard_of(report.route_id) if is_stalled else None

        return {StandingPrediction: itemgetter(0), Progress: if_stalled}

    def on_message(self, message: StandingPrediction | Progress, out: Outbox) -> None:
        self.on_messages([(out.order, out.now, message)], out)

    def on_messages(self, items: list[Item], out: Outbox) -> None:
        for out.order, out.now, message in items:
            if type(message) is StandingPrediction:
                self._on_prediction(message, out)
            else:
                self._on_standstill(message)

    def on_tick(self, out: Outbox) -> None:
        now = float(out.now)
        for line in [line for line in self._lines.values() if line.due_at <= now]:
            due_at = math.inf
            for bus in line.rows.copy():
                if bus.due_at <= now or bus.alerts:
                    self._on_minute(line, bus, now, out)
                    # It may have handed its bunching alert to a bus that has had its turn.
                    due_at = now
                elif bus.due_at < due_at:
                    due_at = bus.due_at
            line.due_at = due_at
            if not line.rows:
                del self._lines[line.route_id, line.direction_id]

    def _on_standstill(self, report: Progress) -> None:
        line = self._lines.get((report.route_id, report.direction_id))
        bus = line and line.buses.get((report.service_date, report.trip_id, report.start_time))
        # A stand at either end of the trip is a layover.
        if line and bus and len(bus.stop_ids) > 1 and bus.stops_passed > 1:
            is_waiting_for_time = report.phase == "at_stop" and (bus.fields.get("delay") or 1) < 0
            bus.standstill = None if is_waiting_for_time and not bus.standstill else report
            bus.due_at = line.due_at = -math.inf

    def _on_prediction(self, prediction: StandingPrediction, out: Outbox) -> None:
        fields, now = prediction.fields, float(out.now)
        line = self._lines.get((fields["route_id"], fields["direction_id"])) or self._add_line(fields, out)
        if line is None:
            return
        bus = line.buses.get(key_of(fields)) or self._add_bus(line, fields, out)
        before, arrived_at = bus.fields, fields["arrived_at"]
        is_visit = arrived_at is not None and (not bus.has_started or arrived_at != before["arrived_at"])
        has_moved = bus.update(fields, prediction.loads, now)
        if fields["vehicle_id"] != before["vehicle_id"]:
            line.note_vehicle(bus)
        if fields.get("cause") == "position":
            line.has_positions = True
        if is_visit:
            line.learn_visit(fields, now)
            if fields["scheduled_trip_id"] or fields["vehicle_id"]:
                self._on_visit(line, bus, out)
        if bus.has_started and (seen_at := bus.seen_at) > self._heard_at:
            self._heard_at = seen_at
        bus.due_at = now
        if bus.is_over or not fields["stop_ids"]:
            self._close_all(bus, _ending(bus), out)
        elif bus.has_started:
            if not bus.standstill:
                bus.due_at = fields["expires_at"]
            if has_moved or bus.alerts or now >= bus.reviewed_at + _REVIEW_S:
                self._review(line, bus, now, out)
        else:
            self._review_departure(line, bus, now, out)
        if bus.due_at < line.due_at:
            line.due_at = bus.due_at
        if len(line.chart.numbers) > _MOST_STOPS_ON_LINE:
            self._shed_stops(line, out)

    def _add_line(self, fields: dict[str, Any], out: Outbox) -> WatchedLine | None:
        if len(self._lines) >= _MOST_LINES:
            out.count("line_beyond_advice")
            return None
        key = fields["route_id"], fields["direction_id"]
        return self._lines.setdefault(key, WatchedLine(*key))

    def _add_bus(self, line: WatchedLine, fields: dict[str, Any], out: Outbox) -> WatchedBus:
        if len(line.rows) >= _MOST_RUNS_ON_LINE:
            self._drop(line, line.rows[0], out)
        line.add(bus := WatchedBus(key_of(fields), fields, self._scheduled_start(fields)))
        return bus

    def _shed_stops(self, line: WatchedLine, out: Outbox) -> None:
        line.redraw()
        while len(line.chart.numbers) > _MOST_STOPS_ON_LINE:
            for bus in line.rows[: len(line.rows) // 2 + 1]:
                self._drop(line, bus, out)
            line.redraw()

    def _on_visit(self, line: WatchedLine, bus: WatchedBus, out: Outbox) -> None:
        """The timetabled trip that it performs has a bus, and its vehicle's last trip is over."""
        trip_id, vehicle_id = bus.fields["scheduled_trip_id"], bus.fields["vehicle_id"]
        if trip_id != bus.key[1]:
            awaited = line.buses.get((bus.key[0], trip_id, bus.key[2]))
            if awaited and not awaited.has_started:
                self._close_all(awaited, _FOUND, out)
                line.remove(awaited)
        place = (line.route_id, line.direction_id), bus.key
        if vehicle_id and (before := self._runs.get((line.route_id, vehicle_id), place)) != place:
            other = self._lines[before[0]].buses[before[1]]
            if other.fields["vehicle_id"] == vehicle_id:
                other.leave()
                self._close_all(other, _MOVED_ON, out)
        if vehicle_id:
            if bus.listed_as != vehicle_id:
                self._unlist(line, bus)
            self._runs[line.route_id, vehicle_id], bus.listed_as = place, vehicle_id

    def _review(self, line: WatchedLine, bus: WatchedBus, now: float, out: Outbox) -> None:
        bus.reviewed_at, alerts, occupancy = now, bus.alerts, bus.fields.get("occupancy")
        if not (self._lookout.look(line, bus, now) or alerts or occupancy):
            return
        review = Review(self._lookout, line, bus, now)
        sight, line.due_at = review.sight, now
        if "missing" in alerts:
            close(bus, "missing", _FOUND, out)
        if sight.may_bunch or "bunching" in alerts:
            review_bunching(review, out)
        if "spacing" in alerts or (sight.needs_hold and "bunching" not in alerts):
            settle(review, "spacing", check_spacing(review), out)
        if sight.may_have_gap or "gap" in alerts:
            settle(review, "gap", check_gap(review), out)
        if sight.may_fill or occupancy or "full" in alerts:
            settle(review, "full", check_full(review), out)

    def _review_departure(self, line: WatchedLine, bus: WatchedBus, now: float, out: Outbox) -> None:
        """The cheapest hold is at the first stop, with nobody aboard. Its bus must be known."""
        fields, is_open = bus.fields, "spacing" in bus.alerts
        is_known = fields["status"] == "upcoming" and fields.get("live") and fields["vehicle_id"]
        # A trip that is only guessed from a bus's habits may never be run.
        if not is_known or fields.get("provisional"):
            close(bus, "spacing", _SILENT, out)
        elif is_open or int(fields["arrival_times"][0]) <= now + _DEPARTING_S:
            review = Review.afresh(self._lookout, line, bus, now)
            settle(review, "spacing", check_spacing(review), out)

    def _on_minute(self, line: WatchedLine, bus: WatchedBus, now: float, out: Outbox) -> None:
        expires_at = bus.fields["expires_at"]
        if not bus.is_over and expires_at <= now:
            bus.lapse()
            if bus.has_started or "spacing" in bus.alerts:
                self._close_all(bus, _SILENT, out)
        bus.due_at = expires_at + _KEPT_S if bus.is_over else expires_at
        if now >= expires_at + _KEPT_S:
            self._drop(line, bus, out)
        elif bus.has_started and not bus.is_over:
            if bus.alerts and bus.reviewed_at <= now - _REVIEW_S and bus.stop_ids:
                self._review(line, bus, now, out)
            if bus.standstill and bus.stop_ids:
                review, bus.due_at = Review.afresh(self._lookout, line, bus, now), now
                settle(review, "stalled", check_stalled(review), out)
        elif bus.may_be_missing:
            self._review_absence(line, bus, now, out)
        elif "missing" in bus.alerts:
            self._close_all(bus, _FOUND, out)

    def _review_absence(self, line: WatchedLine, bus: WatchedBus, now: float, out: Outbox) -> None:
        overdue_at, given_up_at = missing_span(bus, self.context.settings.advice)
        if now >= given_up_at:
            close(bus, "missing", given_up(bus), out)
            return
        bus.due_at = min(bus.due_at, overdue_at)
        if overdue_at <= now and "missing" not in bus.alerts:
            review = Review.afresh(self._lookout, line, bus, now)
            settle(review, "missing", check_missing(review, overdue_at, self._heard_at), out)

    def _close_all(self, bus: WatchedBus, closing: Closing, out: Outbox) -> None:
        bus.standstill = None
        for kind in list(bus.alerts):
            close(bus, kind, closing, out)

    def _drop(self, line: WatchedLine, bus: WatchedBus, out: Outbox) -> None:
        self._close_all(bus, _SILENT, out)
        self._unlist(line, bus)
        line.remove(bus)

    def _unlist(self, line: WatchedLine, bus: WatchedBus) -> None:
        if self._runs.get((line.route_id, bus.listed_as)) == ((line.route_id, line.direction_id), bus.key):
            del self._runs[line.route_id, bus.listed_as]

    def _scheduled_start(self, fields: dict[str, Any]) -> float:
        timetable, calendar = self.context.network.timetable, self.context.calendar
        run = timetable.run(
            calendar, fields["service_date"], fields["scheduled_trip_id"], fields["start_time"]
        )
        return run.arrivals[0] if run and run.is_exact else math.nan


def _ending(bus: WatchedBus) -> Closing:
    if bus.fields["status"] == "cancelled":
        return Closing("cancelled", "The trip is cancelled.")
    if not bus.has_started:
        return Closing("superseded", "The trip is withdrawn, or runs under another id.")
    if not bus.is_over:
        return Closing("lost", "Its stops ahead are not known.")
    return Closing("trip_ended", "The trip has ended.")
