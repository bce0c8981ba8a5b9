"""The stage keyed by line: it holds the buses, forecasts each ride, and scores and learns from it."""

import math
from collections.abc import Mapping

from state.context import Context
from state.events import Tap
from state.observed import records as observed
from state.outbox import Item, Outbox
from state.riders.boarding import GUESSES
from state.riders.bus import Bus, Ride
from state.riders.commuters import DoubleTap, TapOff, TapOn
from state.riders.fleet import Fleet
from state.riders.forecaster import Forecaster
from state.riders.lines import Lines
from state.riders.loads import Loads
from state.riders.messages import Alighted, Boarded
from state.riders.outlook import WINDOW_S, StopCounts
from state.riders.table import ELSEWHERE, learn_ride
from state.riders.tasks import ALIGHTINGS
from state.scoring.ledger import Ledger
from state.stage import Route, Stage, shard_of
from state.stored import stored


@stored("riders.rides")
class Rides(Stage):
    """It publishes nothing if only another flow needs it."""

    name = "rides"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        settings = context.settings.riders
        self.lines, self.fleet = Lines(context), Fleet()
        self.forecaster, self.loads = Forecaster(settings), Loads(context)
        self.ledger: Ledger[Ride] = Ledger(ALIGHTINGS, context, settings.max_ride_s)
        self.window = StopCounts(math.inf)
        self._is_served = self._is_heard = False

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        groups = context.settings.riders.line_groups

        def group_of(message: TapOn | TapOff | DoubleTap) -> int:
            # Shard 0 is used last, as its worker also reads and writes.
            return 1 + shard_of(message.route_id) % groups

        return dict.fromkeys((TapOn, TapOff, DoubleTap), group_of)

    def on_messages(self, items: list[Item], out: Outbox) -> None:
        if self.window.start == math.inf:
            self.window = StopCounts(self.context.calendar.floor(items[0][1], WINDOW_S))
        self._is_served = "riders" in self.context.flows
        self._is_heard = out.wants(Boarded) or out.wants(Alighted)
        for out.order, out.now, message in items:
            kind = type(message)
            if kind is TapOn:
                self._tap_on(message, out)
            elif kind is TapOff:
                self._tap_off(message, out)
            else:
                out.count("double_tap")

    def on_tick(self, out: Outbox) -> None:
        now, is_served = out.now, "riders" in self.context.flows
        shown = out if is_served else Outbox()
        shown.now = now
        self.forecaster.tick()
        for _, ride in self.ledger.tick(shown):
            self._give_up(ride, out)
        self.loads.ledger.tick(shown)
        if is_served:
            for bus in self.fleet.due_for_view(now):
                self.loads.view(bus, self.forecaster.desk, out)
        if now >= self.window.start + WINDOW_S:
            if is_served:
                out.send(self.window.outlook(self.fleet.buses.values(), self.forecaster.desk.sheet, now))
            self.window = StopCounts(self.context.calendar.floor(now, WINDOW_S))
            self.fleet.retire_idle(now)
            self.lines.tidy(now)

    def on_end(self, out: Outbox) -> None:
        if "riders" in self.context.flows:
            self.ledger.flush(out)
            self.loads.ledger.flush(out)

    def _tap_on(self, message: TapOn, out: Outbox) -> None:
        route_id, tap, key, context, profile, is_regular = message
        lines, at, stop_id = self.lines, float(tap.time), tap.stop_id
        bus = self.fleet.bus_of(tap, lines)
        origin = bus.line.columns.get(stop_id) or lines.column(bus.line, stop_id)
        if origin == ELSEWHERE:
            out.count("line_has_too_many_stops")
            return
        if bus.see(origin, at):
            self._arrive(bus, tap, out)
        if not tap.token:
            out.count("entry_without_card")
        number, is_late = self.forecaster.boardings, tap.is_late(out.now)
        ride = Ride(
            bus,
            at,
            tap.transaction_id or f"{at:.15g}-{route_id}-{number}",
            tap.riders,
            origin,
            context,
            lines.category(tap.rider_category),
            tap.token != b"",
            is_regular,
            is_late,
        )
        self.forecaster.board(ride, profile, lines.places, out if self._is_served and not is_late else None)
        self.ledger.issue(key or number, ride, out.now, bus.route_id, 0 if is_late else 1)
        if self._is_heard:
            who = tap.riders, is_regular, profile != b""
            out.send(Boarded(at, bus.name, route_id, stop_id, *who, *bus.line.stops_after(origin)))

    def _tap_off(self, message: TapOff, out: Outbox) -> None:
        route_id, tap, key, knows_stop = message
        ride, at, stop_id = self.ledger.case(key), float(tap.time), tap.stop_id
        if ride is None:
            self._stray_tap_off(tap, out)
            return
        self.window.count_alighting(stop_id, at, ride.at, ride.riders)
        bus, line = ride.bus, ride.bus.line
        stop = line.columns.get(stop_id) or self.lines.column(line, stop_id)
        bus.unseat(ride)
        if bus.see(stop, at):
            self._arrive(bus, tap, out)

        # What is scored was fixed at boarding, so nothing learned here can reach it.
        truth = learn_ride(line.table, ride.origin, stop, ride.context, ride.category, at - ride.at)
        guesses = GUESSES.unpack(ride.guesses)
        if ride.is_late:
            self.ledger.abandon(key)
            self.ledger.miss(route_id)
        else:
            # A tap-off that came late may have been overtaken by revisions.
            revised = ride.named if at >= ride.revised_at else math.nan
            self.ledger.score(key, (*truth, revised, *guesses), ride.is_regular)
        if ride.load_case:
            self.loads.note_alighting(ride, ride.load_case, stop)
        if ride.example:
            self.forecaster.learn(ride.example, guesses[0], stop)
        line.tapped_off[ride.has_card] += 1
        if stop != ELSEWHERE:
            self.lines.share_ride(line.stop_ids[ride.origin], line.stop_ids[stop])
        if "riders" in self.context.flows:
            fields: observed.ObservedRideFields = {
                "kind": "ride",
                "transaction_id": ride.transaction_id,
                "route_id": route_id,
                "board_stop_id": line.stop_ids[ride.origin],
                "alight_stop_id": stop_id,
                "boarded_at": ride.at,
                "riders": ride.riders,
                "is_inferred": False,
            }
            out.publish(observed.TOPIC, observed.MODEL, route_id, fields)
        if self._is_heard:
            out.send(Alighted(at, bus.name, route_id, stop_id, ride.riders, ride.is_regular, knows_stop))

    def _stray_tap_off(self, tap: Tap, out: Outbox) -> None:
        """With no tap-on, it still shows where its bus is, and that somebody got off."""
        out.count("exit_without_entry")
        self.ledger.miss(tap.route_id)
        at, bus = float(tap.time), self.fleet.buses.get(tap.vehicle_id or tap.trip_id)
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

    def _arrive(self, bus: Bus, tap: Tap, out: Outbox) -> None:
        self.window.count_bus(tap.stop_id, tap.time)
        if bus.rides and self._is_served:
            self.forecaster.revise(bus, out)

    def _give_up(self, ride: Ride, out: Outbox) -> None:
        ride.bus.unseat(ride)
        ride.bus.line.lost[ride.has_card] += 1
        out.count("entry_without_exit")
