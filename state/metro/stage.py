"""The stage that hosts the metro model."""

from collections.abc import Mapping

from state.context import Context
from state.events import LocatedTap, Tap
from state.metro.choice_sets import ChoiceSets
from state.metro.gates import Gates, GateWindow
from state.metro.model import MetroModel
from state.metro.publish import publish_exits, publish_flows, publish_segments
from state.metro.scores import MetroScores
from state.metro.windows import Windows
from state.outbox import Outbox
from state.stage import Route, Stage
from state.stored import stored


def _metro_only(tap: Tap) -> int | None:
    return 0 if tap.mode == "metro" and tap.stop_id else None


@stored("metro.metro_stage")
class MetroStage(Stage):
    """One shard, as every rider bears on the whole network. A tap costs a few dictionary look-ups;
    all else happens in NumPy when a window ends."""

    name = "metro"
    shards = 1
    tick_s = 300

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.gates = Gates(context)
        self.choice_sets = ChoiceSets(context.network, context.settings.metro)
        # The open window. The first tap sets it, and the rest of what depends on the clock.
        self._number: int | None = None

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return {Tap: _metro_only, LocatedTap: _metro_only}

    def on_message(self, message: Tap, out: Outbox) -> None:
        if self._number is None:
            self._start(max(out.now, message.time))
        self.gates.tap(message, self.choice_sets.graph.stations, self._window_start, out)

    def on_tick(self, out: Outbox) -> None:
        if self._number is None:
            return
        number = self._windows.number(out.now)
        if number > self._number:
            # A long silence is learned from for a day at most: beyond that it is surely an outage.
            for ended in range(self._number, min(number, self._number + self._windows.per_day)):
                seen = self._close(ended, out)
            self._number, self._window_start = number, self._windows.start(number)
            # After a pause in the ticks, the window may be under way already.
            if out.now == self._window_start:
                self._forecast(number, seen, out)
        self._scores.tick(self.model.awaiting or (), out)
        demand = self.model.demand
        for forecaster in (demand.entry_forecaster, demand.flow_forecaster, self.model.outflow.forecaster):
            forecaster.lineup.tick(out)

    def on_end(self, out: Outbox) -> None:
        if self._number is not None:
            self._scores.flush(out)

    def _start(self, now: float) -> None:
        self._windows = Windows(self.context.calendar, now)
        self._number = self._windows.number(now)
        self._window_start = self._windows.start(self._number)
        self.model = MetroModel(self.context, self._windows, self.choice_sets, self.gates.histories)
        self._scores = MetroScores(self.context, self.model.delay)

    def _close(self, number: int, out: Outbox) -> GateWindow:
        seen = self.gates.close_window(self._windows.start(number + 1), out)
        outcomes = self.model.learn(number, seen, list(self.gates.stations))
        # What is scored was filed before this window began, so the lesson above cannot touch it.
        self._scores.score(number, outcomes, self.model.demand.busy_pairs)
        if seen.inferred:
            busy_pairs = self.model.demand.busy_pairs
            for ended, flows, exits in self.model.learn_inferred(
                number, seen.inferred, list(self.gates.stations)
            ):
                self._scores.score_inferred(ended, flows, exits, busy_pairs)
        if outcomes.stray_trips:
            out.count("metro_trip_fits_no_route", outcomes.stray_trips)
        if outcomes.is_outage:
            out.count("metro_outage_windows")
        return seen

    def _forecast(self, first: int, seen: GateWindow, out: Outbox) -> None:
        stations, demand = list(self.gates.stations), self.model.demand
        if not stations:
            return
        forecast = self.model.forecast(first, seen, stations)
        # Entries alone say nothing of exits.
        has_exits = not seen.is_entry_only or bool(demand.pairs.trips.any())
        self._scores.issue(first, forecast, out.now, has_exits)
        if has_exits:
            publish_exits(forecast.exits, stations, out)
        if demand.busy_pairs:
            publish_flows(forecast.demand.flows, demand.pairs, stations, out)
        if not self.choice_sets.graph.segments:
            out.count("metro_no_segments_without_network")
        elif not forecast.segments:
            out.count("metro_no_segments_before_a_whole_trip")
        else:
            publish_segments(*forecast.segments, self.choice_sets.graph.segments, out)
