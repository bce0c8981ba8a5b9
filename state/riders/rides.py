"""The stage keyed by line: it holds the buses, forecasts each ride, and scores and learns from it."""

import math
from collections.abc import Hashable, Mapping
from itertools import dropwhile

from state.context import Context
from state.events import StopVisit, Tap
from state.fares.door_counts import DoorCounts
from state.fares.service_day import service_day_end
from state.observed import records as observed
from state.outbox import Item, Outbox
from state.riders.bus import BusRun, OpenRide
from state.riders.chaining import Destination, destination_near, drawn_destination
from state.riders.commuters import DoubleTap, NextBoarding, TapOff, TapOn
from state.riders.forecaster import AlightingForecaster
from state.riders.lines import LineIndex
from state.riders.loads import BusLoads
from state.riders.messages import Alighted, Boarded
from state.riders.outlook import WINDOW_S, StopCounts
from state.riders.running_buses import RunningBuses
from state.riders.table import ELSEWHERE, learn_ride
from state.riders.tasks import ALIGHTINGS
from state.scoring.ledger import Ledger
from state.stage import Route, Stage, shard_of
from state.stored import stored


@stored("riders.rides")
class Rides(Stage):
    """It publishes nothing if only another flow needs it."""

    name = "rides"
    shards = 17

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.lines, self.running, self.doors = LineIndex(context), RunningBuses(), DoorCounts()
        self.forecaster, self.loads = AlightingForecaster(context, self.lines), BusLoads(context)
        self.ledger: Ledger[OpenRide] = Ledger(ALIGHTINGS, context, context.settings.riders.max_ride_s)
        self.window = StopCounts(math.inf)
        self._is_served = self._is_heard = False
        self._draws = 0

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        groups = context.settings.riders.line_groups
        # Shard 0's worker also orders. Only the last of 8 groups is there, where state folders have it.
        shards = 8 if groups == 8 else cls.shards

        def group_of(message: TapOn | TapOff | NextBoarding | DoubleTap | StopVisit) -> int:
            return (1 + shard_of(message.route_id) % groups) % shards if groups > 1 else 1

        def if_counted(visit: StopVisit) -> int | None:
            return None if visit.boardings is None else group_of(visit)

        return dict.fromkeys((TapOn, TapOff, NextBoarding, DoubleTap), group_of) | {StopVisit: if_counted}

    def on_messages(self, items: list[Item], out: Outbox) -> None:
        self._is_served = "riders" in self.context.flows
        self._is_heard = out.wants(Boarded) or out.wants(Alighted)
        if self.window.start == math.inf:
            # Door counts alone start nothing.
            items = list(dropwhile(lambda item: type(item[2]) is StopVisit, items))
            if items:
                self.window = StopCounts(self.context.calendar.floor(items[0][1], WINDOW_S))
        for out.order, out.now, message in items:
            kind = type(message)
            if kind is TapOn:
                self._tap_on(message, out)
            elif kind is TapOff:
                self._tap_off(message, out)
            elif kind is NextBoarding:
                self._next_boarding(message, out)
            elif kind is DoubleTap:
                out.count("double_tap")
            else:
                self.doors.count(message)

    def on_tick(self, out: Outbox) -> None:
        if self.window.start == math.inf:
            return
        now, lines, workspace = out.now, self.lines, self.forecaster.workspace
        self._is_served = "riders" in self.context.flows
        shown = out if self._is_served else Outbox()
        shown.now = now
        self.forecaster.tick()
        for key, ride in self.ledger.overdue(now):
            self._overdue(key, ride, out)
        for _, ride in self.ledger.tick(shown):
            self._give_up(ride, "ride_not_inferred_too_many_open", out)
        self.loads.tick(shown)
        for bus in self.running.due_for_view(now) if self._is_served else ():
            self.loads.view(
                bus, lines.is_entry_only(bus.line), self.doors.expansion(bus.route_id), workspace, out
            )
        if now >= self.window.start + WINDOW_S:
            self.doors.fold(now)
            if self._is_served:
                buses = self.running.buses.values()
                outlook = self.window.outlook(buses, lines, workspace.scratch.sheet, now)
                is_incomplete = lines.any_entry_only(since=now - self.context.settings.riders.max_ride_s)
                if expansion := self.doors.expansion():
                    expansion /= max(lines.tap_offs_a_ride(), 0.5)
                out.send(outlook._replace(is_incomplete=is_incomplete, expansion=expansion))
            self.window = StopCounts(self.context.calendar.floor(now, WINDOW_S))
            self.running.retire_idle(now)
            lines.tidy(now)

    def on_end(self, out: Outbox) -> None:
        if "riders" in self.context.flows:
            self.ledger.flush(out)
            self.loads.ledger.flush(out)

    def _tap_on(self, message: TapOn, out: Outbox) -> None:
        route_id, tap, key, context, profile, is_regular, first_stop_id = message
        lines, at, stop_id = self.lines, float(tap.time), tap.stop_id
        bus = self.running.bus_of(tap, lines)
        origin = bus.line.columns.get(stop_id) or lines.column(bus.line, stop_id)
        if origin == ELSEWHERE:
            out.count("line_has_too_many_stops")
            return
        if bus.see(origin, at):
            self._arrive(bus, tap, out)
        if not tap.token:
            out.count("entry_without_card")
        if self.doors.buses:
            self.doors.tap(tap.vehicle_id, tap.trip_id, route_id, tap.riders)
        number, is_entry_only = self.forecaster.boardings, lines.is_entry_only(bus.line)
        ride = OpenRide(
            bus,
            at,
            tap.transaction_id or f"{at:.15g}-{route_id}-{number}",
            tap.riders,
            origin,
            context,
            lines.category(tap.rider_category),
            tap.token != b"",
            is_regular,
        )
        ride.is_forecast, ride.first_stop_id = at >= out.now or not tap.is_late(out.now), first_stop_id
        self.forecaster.board(ride, profile, is_entry_only, out if self._is_served else None)
        if not ride.named:
            out.count("boarding_with_no_stop_known_ahead")
        self.ledger.issue(key or number, ride, out.now, bus.route_id, int(ride.is_forecast))
        if self._is_heard:
            who, ahead = (tap.riders, is_regular, profile != b""), bus.line.stops_after(origin)
            is_setting_out = is_entry_only and ride.has_card and not first_stop_id
            out.send(Boarded(at, bus.name, route_id, stop_id, *who, *ahead, is_setting_out))

    def _tap_off(self, message: TapOff, out: Outbox) -> None:
        route_id, tap, key, knows_stop = message
        ride, at, stop_id = self.ledger.case(key), float(tap.time), tap.stop_id
        if ride is None:
            self._stray_tap_off(tap, out)
            return
        self.window.count_alighting(stop_id, at, ride.at, ride.riders)
        bus, line = ride.bus, ride.bus.line
        stop = line.columns.get(stop_id) or self.lines.column(line, stop_id)
        bus.remove(ride)
        self.lines.has_tap_offs = True
        if bus.see(stop, at):
            self._arrive(bus, tap, out)
        line.tapped_off[ride.has_card] += 1
        self._end(key, ride, stop, stop_id, at, None, out)
        if self._is_heard:
            out.send(Alighted(at, bus.name, route_id, stop_id, ride.riders, ride.is_regular, knows_stop))

    def _next_boarding(self, message: NextBoarding, out: Outbox) -> None:
        ride, tap, fares = self.ledger.case(message.ride), message.tap, self.context.settings.fares
        if ride is None or not self.lines.is_entry_only(ride.bus.line):
            return
        if found := destination_near(ride, tap.stop_id, tap.time, self.lines.places, fares):
            # Boarding the same route again is a journey back, or on after an errand.
            is_other_route = tap.mode == "metro" or tap.route_id != ride.bus.route_id or not tap.route_id
            is_transfer = is_other_route and tap.time - found.at - found.walk_s <= fares.max_transfer_s
            out.count("ride_inferred_to_a_transfer" if is_transfer else "ride_inferred_from_next_boarding")
            self._infer(message.ride, ride, found, is_transfer, out)
        else:
            self.ledger.abandon(message.ride)
            self._give_up(ride, "ride_not_inferred_next_boarding_out_of_reach", out)

    def _overdue(self, key: Hashable, ride: OpenRide, out: Outbox) -> None:
        self._lose(ride)
        reason = "ride_not_inferred_without_card"
        if ride.has_card and self.lines.is_entry_only(ride.bus.line):
            if out.now < service_day_end(self.context.calendar, ride.at):
                self.ledger.renew(key, out.now)
                return
            reason, fares = "ride_not_inferred_only_one_that_day", self.context.settings.fares
            if ride.first_stop_id:
                reason = "ride_not_inferred_first_boarding_out_of_reach"
                if found := destination_near(ride, ride.first_stop_id, math.inf, self.lines.places, fares):
                    out.count("ride_inferred_from_first_boarding")
                    self._infer(key, ride, found, False, out)
                    return
        self.ledger.abandon(key)
        self._give_up(ride, reason, out)

    def _infer(
        self, key: Hashable, ride: OpenRide, found: Destination, is_transfer: bool, out: Outbox
    ) -> None:
        self._lose(ride)
        stop_id = ride.bus.line.stop_ids[found.stop]
        self.window.count_inferred(stop_id, found.at, ride.at, ride.riders)
        self._end(key, ride, found.stop, stop_id, found.at, is_transfer, out)

    def _end(
        self,
        key: Hashable,
        ride: OpenRide,
        stop: int,
        stop_id: str,
        at: float,
        is_transfer: bool | None,
        out: Outbox,
    ) -> None:
        """Score a ride, and learn from it. `is_transfer` is None after a tap-off, and else it is inferred."""
        line, route_id, is_inferred = ride.bus.line, ride.bus.route_id, is_transfer is not None
        # What is scored was fixed at boarding, so nothing learned here can reach it.
        learn_ride(line.table, ride.origin, stop, ride.context, ride.category, at - ride.at)
        if ride.is_forecast:
            self.ledger.score(key, self.forecaster.scored_row(ride, stop, at), ride.is_regular)
            if is_inferred:
                self.ledger.mark_inferred(route_id)
        else:
            self.ledger.abandon(key)
            self.ledger.miss(route_id)
        if ride.load_case:
            self.loads.note_alighting(ride, ride.load_case, stop, at if is_inferred else None)
        if ride.example:
            self.forecaster.learn(ride, ride.example, stop)
        if stop != ELSEWHERE:
            self.lines.share_ride(line.stop_ids[ride.origin], stop_id)
        if self._is_served:
            fields: observed.ObservedRideFields = {
                "kind": "ride",
                "transaction_id": ride.transaction_id,
                "route_id": route_id,
                "board_stop_id": line.stop_ids[ride.origin],
                "alight_stop_id": stop_id,
                "boarded_at": ride.at,
                "riders": ride.riders,
                "is_inferred": is_inferred,
                "alighted_at": round(at, 0) if is_inferred else at,
                "is_transfer": is_transfer,
            }
            out.publish(observed.TOPIC, observed.MODEL, route_id, fields)

    def _stray_tap_off(self, tap: Tap, out: Outbox) -> None:
        """With no tap-on, it still shows where its bus is, and that somebody got off."""
        out.count("exit_without_entry")
        self.ledger.miss(tap.route_id)
        at, bus = float(tap.time), self.running.buses.get(tap.vehicle_id or tap.trip_id)
        self.window.count_alighting(tap.stop_id, at, at, tap.riders)
        if (
            bus
            and tap.trip_id in (bus.trip_id, "")
            and bus.see(bus.line.columns.get(tap.stop_id, ELSEWHERE), at)
        ):
            self._arrive(bus, tap, out)
        if self._is_heard:
            name = bus.name if bus else ""
            out.send(Alighted(at, name, tap.route_id, tap.stop_id, tap.riders, False, False))

    def _arrive(self, bus: BusRun, tap: Tap, out: Outbox) -> None:
        self.window.count_bus(tap.stop_id, tap.time)
        if bus.rides and self._is_served:
            self.forecaster.revise(bus, out)

    def _lose(self, ride: OpenRide) -> None:
        """The ride has ended with no tap-off."""
        if not ride.is_overdue:
            ride.is_overdue = True
            ride.bus.remove(ride)
            ride.bus.line.lost[ride.has_card] += 1

    def _give_up(self, ride: OpenRide, reason: str, out: Outbox) -> None:
        """On a line without tap-offs its riders still count in stop demand, at a stop drawn for them."""
        self._lose(ride)
        self.loads.leave_out(ride)
        if not self.lines.is_entry_only(ride.bus.line):
            out.count("entry_without_exit")
            return
        out.count(reason)
        self._draws += 1
        if self.lines.has_rides and (drawn := drawn_destination(ride, self._draws)):
            self.window.count_inferred(ride.bus.line.stop_ids[drawn.stop], drawn.at, ride.at, ride.riders)
