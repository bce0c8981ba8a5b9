"""What buses usually do: which trip follows which, how they leave each terminal, and how long links take."""

import math
import struct
from itertools import pairwise, repeat
from typing import Any

import numpy as np

from state.arrays import Array, bounded
from state.context import Context
from state.next_trips.terminal import NOTHING_USUAL, Terminal, Turnaround, UsualTurnaround
from state.next_trips.trips import Bus, Itinerary, Origin, StartedTrip, TripEnd
from state.stored import stored
from state.transit.branches import code_of
from state.transit.headways import LONGEST_HEADWAY_S
from state.transit.patterns import MAX_STOPS, TERMINUS, Patterns, Place
from state.transit.runs import LineKey
from state.vehicles.profile import BROAD, Profile, cells_of

# A bus that is longer than this between two trips has been to the garage.
LONGEST_LAYOVER_S = 3_600
_MAX_TERMINALS, _MAX_LINES, _MAX_LINKS = 4_000, 2_000, 20_000
_TERMINALS_OF_A_BUS = 4
# The timetable's link time is worth this many observed ones.
_TIMETABLE_CASES, _UNKNOWN_LINK_S = 0.3, 90.0
# A link that takes this much longer than usual had a parked bus on it.
_HALT_S, _HALT_TIMES = 120, 3
# From this few stops on, a departure that was not seen can still be worked out.
_MISSED_STOPS = 3
# A stop's usual delay moves by this share of each bus's difference from it, which counts up to a limit.
_DELAY_RATE, _DELAY_STEP_S = 0.12, 200.0
# Recent buses' delay at a stop, how much of it came after they had left, and their number. They are kept
# packed, as every trip that is about to leave reads those of all its stops each minute.
DELAYS = struct.Struct("3d")
_NO_DELAYS = DELAYS.pack(0, 0, 0)


def _bound(table: dict[Any, Any], most: int) -> None:
    while len(table) > most:
        del table[next(iter(table))]


def _place(*names: str) -> Place:
    return "\n".join(names), 0


def origin_code(before: TripEnd | None) -> float:
    return code_of(before.origin.stop_id + before.last_stop_id) if before else 0.0


@stored("next_trips.habits")
class TerminalHabits:
    def __init__(self, context: Context) -> None:
        self._context = context
        # A chain of whole trips: from where one ends, given where it began, to where the next starts.
        self._successors = Patterns()
        # These are kept longest unused first.
        self._origins: dict[Place, Origin] = {}
        self._terminals: dict[tuple[LineKey, str], Terminal] = {}
        self._patterns: dict[LineKey, Patterns] = {}
        self._delays: dict[LineKey, dict[str, bytes]] = {}
        # Only for trips with no timetable: the arrivals stage announces the others with their times.
        self._links: dict[tuple[str, str], int] = {}
        self._link_profile = Profile(quantities=1)
        self._link_profile.reset(0)

    def successor(self, end: TripEnd) -> Origin | None:
        """Where a bus that has worked this trip usually starts again, unless it usually goes home."""
        return self._origins.get(self._successors.usual_way(*self._step(end)))

    def terminal(self, origin: Origin) -> Terminal | None:
        return self._terminals.get((origin.line, origin.stop_id))

    def usual(self, origin: Origin, at: float, before: TripEnd | None) -> UsualTurnaround:
        terminal = self.terminal(origin)
        return terminal.predict_one(at, origin_code(before)) if terminal else NOTHING_USUAL

    def delays(self, itinerary: Itinerary) -> bytes:
        """The `DELAYS` of each stop."""
        known = self._delays.get(itinerary.origin.line, {})
        return b"".join(map(known.get, itinerary.stop_ids, repeat(_NO_DELAYS)))

    def itinerary(self, origin: Origin, start: float) -> Itinerary | None:
        """The stops of a trip with no timetable: its GTFS pattern's, or else its line's usual ones."""
        if trip := self._context.network.timetable.trips.get(origin.pattern_trip_id):
            stop_ids, sequences = trip.stop_ids[:MAX_STOPS], trip.sequences[:MAX_STOPS]
            prior_s = np.diff(trip.offsets_s[:MAX_STOPS]).clip(0)
            return Itinerary(origin, stop_ids, sequences, self._usual_s(stop_ids, start, prior_s))
        patterns, first = self._patterns.get(origin.line), (origin.stop_id, 0)
        if not (patterns and (ahead := patterns.predict_one(first, first, {first})[0])):
            return None
        stop_ids = tuple(stop_id for stop_id, _ in (first, *ahead))
        return Itinerary(origin, stop_ids, None, self._usual_s(stop_ids, start, None))

    def learn_departure(self, trip: StartedTrip, bus: Bus) -> None:
        """Take a trip that has just started, and work out when it left."""
        origin, before = trip.origin, trip.before
        left_at = trip.left_at = self._departure_of(trip)
        if math.isnan(left_at):
            return
        key = origin.line, origin.stop_id
        known = self._terminals.pop(key, None)
        terminal = self._terminals[key] = known or Terminal(self._context.calendar)
        _bound(self._terminals, _MAX_TERMINALS)
        due_at = trip.schedule.arrivals[0] if trip.schedule else math.nan
        headway_s = left_at - terminal.left_at
        turnaround = Turnaround(
            layover_s=left_at - before.free_at if before else math.nan,
            cycle_s=left_at - before.left_at if before else math.nan,
            round_s=left_at - bus.departures.pop(origin.stop_id, math.nan) if before else math.nan,
            headway_s=headway_s if 0 <= headway_s < LONGEST_HEADWAY_S else math.nan,
            delay_s=left_at - due_at,
            unseen_s=trip.known_at - left_at,
            timetabled_layover_s=due_at - before.schedule.arrivals[-1]
            if before and before.schedule
            else math.nan,
        )
        terminal.learn_one(left_at, origin_code(before), turnaround)
        bus.departures[origin.stop_id] = left_at
        _bound(bus.departures, _TERMINALS_OF_A_BUS)

    def learn_trip(self, trip: StartedTrip) -> None:
        """Take a trip that is over, when its pattern is at last certain."""
        origin = trip.origin
        if trip.before:
            place = _place(*origin.line, origin.stop_id, origin.pattern_trip_id)
            self._origins.pop(place, None)
            self._origins[place] = origin
            _bound(self._origins, _MAX_TERMINALS)
            self._successors.learn_one(*self._step(trip.before), place)
        if trip.schedule or len(trip.calls) < 2:
            return
        stop_ids, times = zip(*trip.calls, strict=True)
        if not origin.pattern_trip_id:
            patterns = self._patterns.pop(origin.line, None)
            patterns = self._patterns[origin.line] = Patterns() if patterns is None else patterns
            patterns.learn_run(stop_ids)
            _bound(self._patterns, _MAX_LINES)
        self._learn_links(stop_ids, np.array(times))

    def learn_delay(self, trip: StartedTrip, stop_id: str, delay_s: float) -> None:
        if math.isnan(trip.first_delay_s):
            trip.first_delay_s = delay_s
        line = trip.origin.line
        known = self._delays[line] = self._delays.pop(line, {})
        usual_s, gained_s, cases = DELAYS.unpack(known.pop(stop_id, _NO_DELAYS))
        rate = max(1 / (cases + 3), _DELAY_RATE)
        known[stop_id] = DELAYS.pack(
            usual_s + rate * bounded(delay_s - usual_s, _DELAY_STEP_S),
            gained_s + rate * bounded(delay_s - trip.first_delay_s - gained_s, _DELAY_STEP_S),
            cases + 1,
        )
        _bound(known, 2 * MAX_STOPS)
        _bound(self._delays, _MAX_LINES)

    def learn_going_home(self, end: TripEnd) -> None:
        self._successors.learn_one(*self._step(end), TERMINUS)

    def _step(self, end: TripEnd) -> tuple[Place, Place]:
        return _place(end.origin.stop_id, end.origin.pattern_trip_id), _place(
            *end.origin.line, end.last_stop_id
        )

    def _departure_of(self, trip: StartedTrip) -> float:
        if not trip.calls:
            return math.nan
        stop_id, at = trip.calls[0]
        if stop_id == trip.origin.stop_id:
            return at
        schedule = trip.schedule
        if schedule and stop_id in schedule.stop_ids[: _MISSED_STOPS + 1]:
            return at - (schedule.arrivals[schedule.stop_ids.index(stop_id)] - schedule.arrivals[0])
        itinerary = None if schedule else self.itinerary(trip.origin, at)
        if itinerary and stop_id in itinerary.stop_ids[: _MISSED_STOPS + 1]:
            return at - float(itinerary.usual_s[itinerary.stop_ids.index(stop_id)])
        return math.nan

    def _link_times(self, stop_ids: tuple[str, ...], cells: Array) -> tuple[Array, Array, Array]:
        """Each link's row, its mean time, and the cases behind that. Row 0 never has any."""
        rows = np.array([self._links.get(link, 0) for link in pairwise(stop_ids)], np.intp)
        means, cases = self._link_profile.smoothed_means(rows, cells)
        return rows, means[BROAD, 0], cases[BROAD, 0]

    def _usual_s(self, stop_ids: tuple[str, ...], start: float, prior_s: Array | None) -> Array:
        guess_s = np.full(len(stop_ids) - 1, _UNKNOWN_LINK_S) if prior_s is None else prior_s
        _, mean_s, cases = self._link_times(
            stop_ids, cells_of(self._context.calendar, start, guess_s.cumsum())
        )
        worth = 1e-6 if prior_s is None else _TIMETABLE_CASES
        return np.append(0.0, ((mean_s * cases + guess_s * worth) / (cases + worth)).cumsum())

    def _learn_links(self, stop_ids: tuple[str, ...], times: Array) -> None:
        if len(self._links) + len(stop_ids) > _MAX_LINKS:
            self._links = {}
        for link in pairwise(stop_ids):
            if link not in self._links:
                self._links[link] = len(self._links) + 1
                self._link_profile.reset(len(self._links))
        cells, seconds = cells_of(self._context.calendar, times[0], times[:-1] - times[0]), np.diff(times)
        rows, mean_s, cases = self._link_times(stop_ids, cells)
        longest_s = np.where(cases > 0, _HALT_S + _HALT_TIMES * mean_s, LONGEST_LAYOVER_S)
        self._link_profile.learn_many(rows, cells, seconds.clip(0, longest_s)[:, None])
