"""The stage keyed by line: it holds the buses, forecasts each ride, and scores and learns from it."""

from collections.abc import Hashable, Mapping

import numpy as np

from state.context import Context
from state.events import Tap
from state.outbox import Item, Outbox
from state.riders import profiles
from state.riders.aboard import CHUNK_RIDES, has_left_stop, overdue
from state.riders.announcing import announce, revise
from state.riders.bus import Bus, Ride
from state.riders.commuters import DoubleTap, TapOff, TapOn
from state.riders.fleet import Fleet
from state.riders.forecaster import Boarding, Forecast, Forecaster
from state.riders.line import ELSEWHERE
from state.riders.lines import Lines
from state.riders.loads import Loads
from state.riders.messages import Alighted, Boarded
from state.riders.outlook import BUSES, WINDOW_S, StopCounts
from state.riders.places import stop_code
from state.riders.tasks import ALIGHTINGS
from state.scoring.ledger import Ledger
from state.stage import Route, Stage, shard_of

# Taps handled at once, so that the arrays stay in the processor's cache.
_CHUNK_TAPS = 768
# The weights learn from every boarding up to about this many a minute, and from a sample beyond.
_EXAMPLES_A_MINUTE = 64


class Rides(Stage):
    """Taps are taken in three passes: note each, forecast the boardings together, then answer each."""

    name = "rides"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.lines, self.fleet, self.forecaster = Lines(context), Fleet(), Forecaster()
        self.loads = Loads(context)
        self.ledger: Ledger[tuple[Hashable, Ride]] = Ledger(
            ALIGHTINGS, context, context.settings.riders.max_ride_s
        )
        self.open_rides: dict[Hashable, Ride] = {}
        self.window: StopCounts | None = None
        self._boardings = self._boardings_at_tick = 0
        self._example_every = 1

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        groups = context.settings.riders.line_groups

        def group_of(message: TapOn | TapOff | DoubleTap) -> int:
            return shard_of(message.route_id) % groups

        return {TapOn: group_of, TapOff: group_of, DoubleTap: group_of}

    def on_message(self, message: object, out: Outbox) -> None:
        self.on_messages([(out.order, out.now, message)], out)

    def on_messages(self, items: list[Item], out: Outbox) -> None:
        if self.window is None:
            self.window = StopCounts(self.context.calendar.floor(items[0][1], WINDOW_S))
        for start in range(0, len(items), _CHUNK_TAPS):
            self._take(items[start : start + _CHUNK_TAPS], self.window, out)

    def on_tick(self, out: Outbox) -> None:
        now, fleet = out.now, self.fleet
        self.forecaster.learn()
        self._example_every = 1 + (self._boardings - self._boardings_at_tick) // _EXAMPLES_A_MINUTE
        self._boardings_at_tick = self._boardings
        is_served = "riders" in self.context.flows
        shown = out if is_served else _unseen(out)
        for _, (key, ride) in self.ledger.tick(shown):
            self._expire(key, ride, out)
        self.loads.ledger.tick(shown)
        if is_served:
            late = [ride for bus in fleet.moved for ride in overdue(bus, now)]
            for start in range(0, len(late), CHUNK_RIDES):
                revise(late[start : start + CHUNK_RIDES], out)
            self.loads.view(fleet.due_for_view(now), out)
        fleet.moved = {bus: None for bus in fleet.moved if not has_left_stop(bus, now)}
        if self.window and now >= self.window.start + WINDOW_S:
            if is_served:
                out.send(self.window.outlook(fleet.carrying(), now))
            self.window = StopCounts(self.context.calendar.floor(now, WINDOW_S))
            fleet.retire_idle(now)
            self.lines.tidy(now)

    def on_end(self, out: Outbox) -> None:
        if "riders" in self.context.flows:
            self.ledger.flush(out)
            self.loads.ledger.flush(out)

    def _take(self, items: list[Item], window: StopCounts, out: Outbox) -> None:
        boardings: list[Boarding] = []
        rides: list[Ride | None] = []
        for _, now, message in items:
            kind = type(message)
            if kind is TapOn:
                rides.append(self._note_tap_on(message, now, window, boardings, out))
            elif kind is TapOff:
                rides.append(self._note_tap_off(message, window, out))
            else:
                rides.append(None)
                out.count("double_tap")
        forecasts = iter(self.forecaster.forecast(boardings, self.lines.places) if boardings else ())
        is_served, is_heard = "riders" in self.context.flows, out.wants(Boarded) or out.wants(Alighted)
        for (out.order, out.now, message), ride in zip(items, rides, strict=True):  # noqa: B020
            if type(message) is TapOff:
                self._settle(message, ride)
                if is_heard:
                    out.send(self._alighted(message, ride))
            elif ride:
                forecast = next(forecasts)
                self.ledger.issue(
                    ride.key, (message.ride, ride), out.now, ride.bus.route_id, not ride.is_late
                )
                if is_served and not ride.is_late:
                    announce(ride, *forecast[:-1], out)
                if is_heard:
                    out.send(_boarded(message, ride, forecast))

    def _note_tap_on(
        self, message: TapOn, now: float, window: StopCounts, boardings: list[Boarding], out: Outbox
    ) -> Ride | None:
        _, tap, key, context, profile, is_regular = message
        lines = self.lines
        line = lines.line_of(tap)
        origin = line.columns.get(tap.stop_id) or lines.column(line, tap.stop_id)
        if origin == ELSEWHERE:
            out.count("line_has_too_many_stops")
            return None
        if not tap.token:
            out.count("entry_without_card")
        bus = self.fleet.bus_of(tap, line)
        self._see(bus, origin, tap, window)
        self._boardings += 1
        ride = Ride(self._boardings, tap, bus, origin, context, lines.category(tap.rider_category))
        ride.is_regular, ride.has_history, ride.is_late = is_regular, bool(profile), tap.time < now
        if not bus.is_ended:
            bus.rides[ride.key] = ride
        if key is not None:
            self.open_rides[key] = ride
        previous = (bus.stop == origin and bus.previous) or origin
        evidence = line.evidence(origin, previous, context, ride.category)
        boardings.append(Boarding(ride, evidence, profile, not ride.key % self._example_every))
        return ride

    def _note_tap_off(self, message: TapOff, window: StopCounts, out: Outbox) -> Ride | None:
        tap = message.tap
        ride = self.open_rides.pop(message.ride, None)
        if tap.time >= window.start:
            window.count_alighting(tap.stop_id, ride.at if ride else tap.time, tap.riders)
        if ride is None:
            out.count("exit_without_entry")
            if (bus := self.fleet.find(tap)) and tap.trip_id in (bus.trip_id, ""):
                self._see(bus, bus.line.columns.get(tap.stop_id, ELSEWHERE), tap, window)
            return None
        bus, line = ride.bus, ride.bus.line
        ride.alighted = stop = line.columns.get(tap.stop_id) or self.lines.column(line, tap.stop_id)
        bus.rides.pop(ride.key, None)
        self._see(bus, stop, tap, window)
        line.tapped_off[ride.has_card] += 1
        if stop != ELSEWHERE:
            line.learn_ride(ride.origin, stop, ride.context, ride.category, tap.time - ride.at)
            self.lines.share_ride(line.stop_ids[ride.origin], line.stop_ids[stop])
        return ride

    def _see(self, bus: Bus, stop: int, tap: Tap, window: StopCounts) -> None:
        if bus.see(stop, tap.time):
            self.fleet.moved[bus] = None
            if tap.time >= window.start:
                window.count(tap.stop_id, BUSES, 1)

    def _settle(self, message: TapOff, ride: Ride | None) -> None:
        """Score what was said at boarding, and then keep it for the weights to learn from."""
        if ride is None or ride.is_late:
            self.ledger.miss(message.route_id)
        if ride is None:
            return
        stop = ride.alighted
        if ride.is_late:
            self.ledger.abandon(ride.key)
        else:
            # A tap-off that came late may have been overtaken by revisions.
            revised = ride.named if message.tap.time >= ride.revised_at else np.nan
            self.ledger.score(
                ride.key, [stop, *ride.bus.line.position(stop), revised, *ride.guesses], ride.is_regular
            )
        if ride.load_case:
            self.loads.note_alighting(ride, ride.load_case, stop)
        if ride.features:
            self.forecaster.note_outcome(ride.features, stop)

    def _expire(self, key: Hashable, ride: Ride, out: Outbox) -> None:
        if self.open_rides.get(key) is ride:
            del self.open_rides[key]
        ride.bus.rides.pop(ride.key, None)
        ride.bus.line.lost[ride.has_card] += 1
        out.count("entry_without_exit")

    def _alighted(self, message: TapOff, ride: Ride | None) -> Alighted:
        tap = message.tap
        if ride is None:
            return Alighted(tap.time, "", tap.route_id, tap.stop_id, tap.riders, False, False, False)
        bus, flags = ride.bus, (ride.is_regular, ride.has_history, message.knows_stop)
        return Alighted(tap.time, bus.name, bus.route_id, tap.stop_id, ride.riders, *flags)


def _boarded(message: TapOn, ride: Ride, forecast: Forecast) -> Boarded:
    tap, stop_ids = message.tap, ride.bus.line.stop_ids
    skipped = forecast.columns[0] == ride.origin
    return Boarded(
        *(tap.time, ride.bus.name, tap.route_id, tap.stop_id, tap.riders, ride.is_regular, ride.has_history),
        profiles.knows_stop(message.profile, stop_code(tap.stop_id)),
        tuple([stop_ids[column] for column in forecast.columns[skipped:]]),
        *forecast.exact[:, skipped:],
    )


def _unseen(out: Outbox) -> Outbox:
    """For scores that nobody asked for, when another flow alone needs this stage."""
    unseen = Outbox()
    unseen.now = out.now
    return unseen
