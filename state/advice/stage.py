"""The stage that watches what stands for each line's buses, and keeps their alerts current."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from state.advice.bunching import review_bunching
from state.advice.bus import WatchedBus
from state.advice.checks import check_full, check_gap, check_spacing, check_stalled
from state.advice.findings import Closing, Finding, Review, settle
from state.advice.line import WatchedLine
from state.advice.missing import LONGEST_OPEN_S, check_missing
from state.context import Context
from state.matching.messages import Progress
from state.outbox import Outbox
from state.records import AlertKind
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
_CHECKS: dict[AlertKind, Callable[[Review], Finding | Closing | None]] = {
    "spacing": check_spacing,
    "gap": check_gap,
    "full": check_full,
}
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

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        stalled_s = context.settings.advice.stalled_s

        def if_stalled(report: Progress) -> int | None:
            is_stalled = report.still_s >= stalled_s and report.phase in ("at_stop", "moving")
            return shard_of(report.route_id) if is_stalled else None

        return {StandingPrediction: lambda news: shard_of(news.fields["route_id"]), Progress: if_stalled}

    def on_message(self, message: StandingPrediction | Progress, out: Outbox) -> None:
        if isinstance(message, StandingPrediction):
            self._on_prediction(message, out)
        elif line := self._lines.get((message.route_id, message.direction_id)):
            bus = line.buses.get((message.service_date, message.trip_id, message.start_time))
            # A stand at either end of the trip is a layover.
            if bus and len(bus.stop_ids) > 1 and bus.stops_passed > 1:
                is_waiting_for_time = message.phase == "at_stop" and (bus.fields.get("delay") or 1) < 0
                bus.standstill = None if is_waiting_for_time and not bus.standstill else message

    def on_tick(self, out: Outbox) -> None:
        for line_key, line in list(self._lines.items()):
            for bus in list(line.buses.values()):
                self._on_minute(line, bus, out)
            if not line.buses:
                del self._lines[line_key]

    def _on_prediction(self, prediction: StandingPrediction, out: Outbox) -> None:
        fields, now = prediction.fields, out.now
        line_key = fields["route_id"], fields["direction_id"]
        key = key_of(fields)
        line = self._lines.get(line_key)
        if line is None:
            if len(self._lines) >= _MOST_LINES:
                out.count("line_beyond_advice")
                return
            line = self._lines[line_key] = WatchedLine(*line_key)
        bus = line.buses.get(key)
        if bus is None:
            if len(line.buses) >= _MOST_RUNS_ON_LINE:
                self._drop(line, next(iter(line.buses.values())), out)
            bus = line.buses[key] = WatchedBus(key, fields, self._scheduled_start(fields))
        is_visit = fields["arrived_at"] is not None and (
            not bus.has_started or fields["arrived_at"] != bus.fields["arrived_at"]
        )
        has_moved = bus.update(fields, prediction.loads, now)
        line.has_positions |= fields.get("cause") == "position"
        if is_visit:
            line.learn_visit(fields, now)
            self._on_visit(line, bus, out)
        if bus.has_started:
            self._heard_at = max(self._heard_at, bus.seen_at)
        if bus.is_over or not bus.stop_ids:
            self._close_all(line, bus, _ending(bus), out)
        elif bus.has_started and (has_moved or bus.alerts or now >= bus.reviewed_at + _REVIEW_S):
            self._review(line, bus, out)
        elif not bus.has_started:
            self._review_departure(line, bus, out)

    def _on_visit(self, line: WatchedLine, bus: WatchedBus, out: Outbox) -> None:
        """The timetabled trip that it performs has a bus, and its vehicle's last trip is over."""
        trip_id, vehicle_id = bus.fields["scheduled_trip_id"], bus.fields["vehicle_id"]
        if trip_id != bus.key[1]:
            awaited = line.buses.get((bus.key[0], trip_id, bus.key[2]))
            if awaited and not awaited.has_started:
                self._close_all(line, awaited, _FOUND, out)
                del line.buses[awaited.key]
        place = (line.route_id, line.direction_id), bus.key
        if vehicle_id and (before := self._runs.get((line.route_id, vehicle_id), place)) != place:
            other_line = self._lines[before[0]]
            other = other_line.buses[before[1]]
            if other.fields["vehicle_id"] == vehicle_id:
                other.leave()
                self._close_all(other_line, other, _MOVED_ON, out)
        if vehicle_id:
            if bus.listed_as != vehicle_id:
                self._unlist(line, bus)
            self._runs[line.route_id, vehicle_id], bus.listed_as = place, vehicle_id

    def _review(self, line: WatchedLine, bus: WatchedBus, out: Outbox) -> None:
        review, bus.reviewed_at = tuple.__new__(Review, (bus, line, self.context, out.now)), out.now
        if "missing" in bus.alerts:
            settle(review, "missing", _FOUND, out)
        review_bunching(review, out)
        for kind, check in _CHECKS.items():
            if found := check(review):
                settle(review, kind, found, out)

    def _review_departure(self, line: WatchedLine, bus: WatchedBus, out: Outbox) -> None:
        """The cheapest hold is at the first stop, with nobody aboard. Its bus must be known."""
        fields = bus.fields
        is_known = fields["status"] == "upcoming" and fields.get("live") and fields["vehicle_id"]
        # A trip that is only guessed from a bus's habits may never be run.
        is_known = is_known and not fields.get("provisional")
        if is_known and ("spacing" in bus.alerts or fields["arrival_times"][0] <= out.now + _DEPARTING_S):
            review = Review(bus, line, self.context, out.now)
            settle(review, "spacing", check_spacing(review), out)
        elif "spacing" in bus.alerts:
            settle(Review(bus, line, self.context, out.now), "spacing", _SILENT, out)

    def _on_minute(self, line: WatchedLine, bus: WatchedBus, out: Outbox) -> None:
        now, expires_at = out.now, bus.fields["expires_at"]
        if not bus.is_over and expires_at <= now:
            bus.lapse()
            if bus.has_started or "spacing" in bus.alerts:
                self._close_all(line, bus, _SILENT, out)
        if now >= expires_at + _KEPT_S:
            self._drop(line, bus, out)
        elif bus.has_started and not bus.is_over:
            if bus.stop_ids and bus.alerts and bus.reviewed_at <= now - _REVIEW_S:
                self._review(line, bus, out)
            if bus.stop_ids and bus.standstill:
                review = Review(bus, line, self.context, now)
                settle(review, "stalled", check_stalled(review), out)
        elif bus.is_over and not bus.alerts and bus.fields["status"] == "finished":
            return
        elif bus.may_be_missing:
            review = Review(bus, line, self.context, now)
            settle(review, "missing", check_missing(review, self._heard_at), out)
        elif "missing" in bus.alerts:
            self._close_all(line, bus, _FOUND, out)

    def _close_all(self, line: WatchedLine, bus: WatchedBus, closing: Closing, out: Outbox) -> None:
        bus.standstill = None
        for kind in list(bus.alerts):
            settle(Review(bus, line, self.context, out.now), kind, closing, out)

    def _drop(self, line: WatchedLine, bus: WatchedBus, out: Outbox) -> None:
        self._close_all(line, bus, _SILENT, out)
        self._unlist(line, bus)
        del line.buses[bus.key]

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
