"""PIPE as a whole, a window at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from state.arrays import Ints, totals, widened
from state.context import Context
from state.metro.card_histories import NO_GUESS, CardHistories
from state.metro.choice_sets import ChoiceSets
from state.metro.count_forecaster import CountForecast, served
from state.metro.demand import DemandForecast, MetroDemand
from state.metro.entry_chains import UNKNOWN, InferredTrips
from state.metro.gates import GateWindow
from state.metro.inferred_counts import counts_by_window
from state.metro.loads import BINS_PER_WINDOW, SegmentLoads, Spread, by_bin
from state.metro.outflow import Outflow
from state.metro.travel import TravelModel, Trips
from state.metro.volumes import PastVolumes
from state.metro.windows import PUBLISHED_STEPS, WINDOW_S, WINDOWS_AHEAD, Windows
from state.scoring.task import Floats
from state.stored import stored

# No tap at all, where the calendar expects this many, is an outage and not zero demand.
_OUTAGE_TAPS = 10.0
# A silence in a window never seen before may be either, so the next day's count overrides it.
_DOUBTFUL_WEIGHT = 0.01
_LEAST_LOST_SHARE, _LOST_FADE = 0.002, 0.99


class MetroForecast(NamedTuple):
    exits: CountForecast
    demand: DemandForecast
    segments: SegmentLoads | None  # None until a trip has ended


class Outcomes(NamedTuple):
    """What a window's end made known. Counts are None where they were not seen in full."""

    entries: Floats | None
    exits: Floats | None
    # By pair, for the window that is `MetroModel.delay` earlier.
    flows: Floats | None
    stray_trips: int
    is_outage: bool


@stored("metro.metro_model")
class MetroModel:
    # With entry gates only: the windows that wait for their day's trips to be inferred, with their weights.
    awaiting: dict[int, float] | None = None

    def __init__(
        self, context: Context, windows: Windows, choice_sets: ChoiceSets, histories: CardHistories
    ) -> None:
        self._settings = context.settings.metro
        self._windows = windows
        self._choice_sets = choice_sets
        self._histories = histories
        # Windows until everyone who entered in one has left.
        self.delay = -(-self._settings.max_trip_min * 60 // WINDOW_S)
        self.demand = MetroDemand(context, windows)
        self.travel = TravelModel(choice_sets, self._settings)
        self.outflow = Outflow(context, windows)
        # Window of entry -> its weight as a lesson, and its trips so far by pair.
        self._open_flows: dict[int, tuple[float, Floats]] = {}
        self._lost = self._ended = 0.0
        self._watched: int | None = None  # the last window, unless it was an outage
        self._spread: Spread | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_spread": None}

    def learn(self, number: int, seen: GateWindow, stations: list[str]) -> Outcomes:
        """Take a window that has just ended. The first after a start or an outage was seen only in part."""
        demand = self.demand
        demand.widen(len(stations))
        weight = self._weight(number, seen)
        if not weight:
            # Their riders' exits went unseen.
            self._open_flows.clear()
        if seen.is_entry_only:
            return self._learn_entries(number, seen, weight)
        self.awaiting = None
        exits = seen.exits if weight and self._watched == number - 1 else None
        self._watched = number if weight else None
        self.outflow.learn(number, exits, weight)
        if exits is not None:
            demand.learn_gates(number, seen.entries, exits, weight)
            self._open_flows[number] = weight, np.zeros(0)
        stray_trips = self._learn_trips(number, seen, stations)
        flows = None
        if complete := self._open_flows.get(number - self.delay):
            flows = widened(complete[1], len(demand.pairs))
            demand.learn_flows(number - self.delay, flows, complete[0])
        self._open_flows = {
            held: rest for held, rest in self._open_flows.items() if held > number - self.delay
        }
        demand.give_up(number, number - self.delay)
        return Outcomes(None if exits is None else seen.entries, exits, flows, stray_trips, not weight)

    def learn_inferred(
        self, last: int, trips: InferredTrips, stations: list[str]
    ) -> Iterator[tuple[int, Floats, Floats]]:
        """Take a service day that ended with window `last`. Give each window's number, flows and exits."""
        demand, awaiting, self.awaiting = self.demand, self.awaiting or {}, {}
        known, pair = trips.destination != UNKNOWN, np.zeros(len(trips.time), np.int64)
        pair[known] = self._pair_numbers(trips.origin[known], trips.destination[known], stations)
        if len(demand.pairs):
            self._judge_guesses(
                last, trips.origin[known], trips.guess[known], trips.evidence[known], pair[known]
            )
            window = last + ((trips.time - self._windows.start(last)) // WINDOW_S).astype(np.int64)
            # With no exit to time a trip by, travel times stay those of the timetable.
            by_route = self.travel.route_times.mean() * self.travel.shares.of_everyone(
                self._windows.hour(last)
            )
            travel_s = totals(self.travel.routes.pair, by_route, len(demand.pairs))
            numbers = range(last - self._windows.per_day, last + 1)
            for number, flows, exits in counts_by_window(
                trips, pair, window, demand.pairs, travel_s, len(stations), numbers
            ):
                if weight := awaiting.get(number):
                    self.outflow.learn(number, exits, weight)
                    demand.exits.add(number, exits, weight)
                    demand.learn_flows(number, flows, weight)
                    yield number, flows, exits
        self.outflow.learn(last, None)
        demand.give_up(last, last)

    def forecast(self, first: int, seen: GateWindow, stations: list[str]) -> MetroForecast:
        """For the windows from `first`, which starts as `seen` ends."""
        guesses = seen.inside.guess != NO_GUESS
        guessed = np.zeros(len(guesses), np.int64)
        guessed[guesses] = self._pair_numbers(
            seen.inside.origin[guesses], seen.inside.guess[guesses], stations
        )
        demand = self.demand.forecast(first)
        pairs = self.demand.pairs
        if not len(pairs):
            # No trip has ended yet, or no tap names a card: the calendar is all that is known.
            usual = self.demand.exits.usual([first + step for step in PUBLISHED_STEPS])
            return MetroForecast(self.outflow.forecast(first, usual, self.demand), demand, None)

        if self._spread is None or self._spread.times is not self.travel.route_times:
            self._spread = None  # frees its memory first
            self._spread = Spread(self.travel, self.delay)
        numbers = range(first - self.delay, first + WINDOWS_AHEAD)
        destinations = np.array([self.demand.destinations(number) for number in numbers])
        hours = [self._windows.hour(number) for number in numbers]
        by_hour = {hour: self.travel.shares.of_everyone(hour) for hour in dict.fromkeys(hours)}
        route_shares = np.array([by_hour[hour] for hour in hours])
        past = PastVolumes(
            self._windows.start(first),
            pairs.origin,
            by_bin(destinations[: self.delay]),
            self._spread.staying(route_shares),
            1.0 if seen.is_entry_only else max(self._lost / (self._ended + 1), _LEAST_LOST_SHARE),
        )
        trust = self._histories.trust(seen.inside.evidence) * guesses
        entered = past.by_pair(seen.inside, guessed, trust, seen.anonymous, len(stations))
        to_enter = by_bin(
            served(demand.entries)[:, pairs.origin] * destinations[self.delay :] / BINS_PER_WINDOW
        )

        by_pair, segments = self._spread.loads(np.hstack([entered, to_enter]), route_shares)
        exits = np.array([totals(pairs.destination, left, len(stations)) for left in by_pair])
        return MetroForecast(self.outflow.forecast(first, exits, self.demand), demand, segments)

    def _weight(self, number: int, seen: GateWindow) -> float:
        entries, exits = self.demand.entries, self.demand.exits
        if seen.entries.any() or seen.exits.any():
            return 1.0
        if not entries.knows([number]).any():
            return _DOUBTFUL_WEIGHT
        nothing = np.zeros(len(seen.entries))
        return float((entries.usual([number], nothing) + exits.usual([number], nothing)).sum() < _OUTAGE_TAPS)

    def _learn_entries(self, number: int, seen: GateWindow, weight: float) -> Outcomes:
        is_whole = weight and self._watched == number - 1
        self._watched, self.awaiting = number if weight else None, self.awaiting or {}
        if is_whole:
            self.demand.learn_gates(number, seen.entries, None, weight)
            self.awaiting[number] = weight
        # A day on which nobody entered has no trips to wait for.
        forgotten = number - self._windows.per_day - 1
        self.awaiting = {later: kept for later, kept in self.awaiting.items() if later > forgotten}
        self.outflow.learn(forgotten, None)
        self.demand.give_up(number, forgotten)
        return Outcomes(seen.entries if is_whole else None, None, None, 0, not weight)

    def _judge_guesses(self, number: int, origin: Ints, guess: Ints, evidence: Ints, pair: Ints) -> None:
        pairs, guesses = self.demand.pairs, guess != NO_GUESS
        guessed = pairs.find(origin[guesses], guess[guesses])
        chance = np.append(pairs.shares(number), 0.0)[guessed]
        self._histories.judge(evidence[guesses], (guessed == pair[guesses]).astype(float), chance)

    def _learn_trips(self, number: int, seen: GateWindow, stations: list[str]) -> int:
        trips, pairs = seen.finished, self.demand.pairs
        pair = self._pair_numbers(trips.origin, seen.destination, stations)
        self._lost = self._lost * _LOST_FADE + seen.lost
        self._ended = self._ended * _LOST_FADE + seen.lost + len(pair)

        self._judge_guesses(number, trips.origin, trips.guess, trips.evidence, pair)

        entered_in = number + ((trips.time - self._windows.start(number)) // WINDOW_S).astype(np.int64)
        hour = np.zeros(len(pair), np.int64)
        for window in np.unique(entered_in).tolist():
            rows = entered_in == window
            hour[rows] = self._windows.hour(window)
            if window in self._open_flows:
                weight, flows = self._open_flows[window]
                flows = widened(flows, len(pairs)) + totals(pair[rows], trips.riders[rows], len(pairs))
                self._open_flows[window] = weight, flows
        return self.travel.learn(Trips(pair, trips.category, hour, seen.exit_time - trips.time, trips.riders))

    def _pair_numbers(self, origins: Ints, destinations: Ints, stations: list[str]) -> Ints:
        """Finds the routes of new pairs, and of all pairs if the run resumed with another network."""
        pairs = self.demand.pairs
        numbers = pairs.numbers(origins, destinations)
        if self.travel.fingerprint != self._choice_sets.graph.fingerprint:
            self.travel = TravelModel(self._choice_sets, self._settings)
        if (routed := self.travel.routes.pairs) < len(pairs):
            new = zip(pairs.origin[routed:].tolist(), pairs.destination[routed:].tolist(), strict=True)
            self.travel.add_pairs((stations[origin], stations[destination]) for origin, destination in new)
        return numbers
