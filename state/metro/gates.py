"""Pairs each exit with its entry, and gathers a window's taps into arrays."""

import math
from collections.abc import Iterable
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from state.arrays import Ints
from state.calendar import DAY_S
from state.context import Context
from state.events import Tap
from state.fares.service_day import service_day_end
from state.metro.card_histories import NO_GUESS, CardHistories
from state.metro.entry_chains import Entry, EntryChains, InferredTrips
from state.outbox import Outbox
from state.scoring.task import Floats
from state.stored import stored

MAX_STATIONS = 1_000
# Further categories share the last number.
MAX_CATEGORIES = 8
MAX_INSIDE = 2_000_000
_DOUBLE_TAP_S = 60.0

# With no exit for this long, the metro is taken to have entry gates only.
_NO_EXITS_S = 2 * DAY_S


@stored("metro.entries")
class Entries(NamedTuple):
    time: Floats
    origin: Ints
    riders: Floats
    category: Ints
    guess: Ints  # a destination, from `CardHistories`
    evidence: Ints


@stored("metro.gate_window")
class GateWindow(NamedTuple):
    """What the gates saw in one window."""

    entries: Floats  # by station
    exits: Floats
    # The trips that ended.
    finished: Entries
    destination: Ints
    exit_time: Floats
    # At the window's end: who has not tapped out, and recent entries that no exit can be tied to.
    inside: Entries
    anonymous: Entries
    lost: int  # entries that ended in no trip
    is_entry_only: bool = False
    # With entry gates only, as a service day ends.
    inferred: InferredTrips | None = None


@stored("metro.gates")
class Gates:
    """Stations are numbered as they are first tapped. Nothing here depends on a card hash's value."""

    _exit_seen_at: float | None = None
    _chains: EntryChains | None = None

    def __init__(self, context: Context) -> None:
        settings = context.settings.metro
        self._context = context
        self.stations: dict[str, int] = {}
        self.categories: dict[str, int] = {}
        self.histories = CardHistories(settings)
        # By card, or by transaction for a table of rides that names no cards.
        self._inside: dict[bytes | str, Entry] = {}
        self._just_left: dict[bytes | str, tuple[float, int]] = {}
        self._anonymous: list[Entry] = []
        # This window's trips, and its riders by direction and station.
        self._finished: list[Entry] = []
        self._exits: list[tuple[float, int]] = []
        self._counts = [[0] * MAX_STATIONS, [0] * MAX_STATIONS]
        self._lost = 0
        self._exit_seen_at = -math.inf

    def tap(self, tap: Tap, known: frozenset[str], window_start: float, out: Outbox) -> None:
        """`known` holds the network's stations, and is empty without a network."""
        name = self._context.network.station(tap.stop_id)
        station, rider = self.stations.get(name), tap.token or tap.transaction_id
        if known and name not in known:
            return self._refuse("metro_unknown_station", rider, out)
        if station is None:
            if len(self.stations) >= MAX_STATIONS:
                return self._refuse("metro_too_many_stations", rider, out)
            station = self.stations[name] = len(self.stations)
        earlier = self._just_left.get(rider) if tap.is_exit else self._inside.get(rider)
        if earlier and earlier[1] == station and abs(tap.time - earlier[0]) <= _DOUBLE_TAP_S:
            return out.count("metro_double_tap")
        if tap.is_exit:
            self._exit_seen_at, self._chains = out.now, None
        elif self._chains is None and self._is_entry_only(out.now):
            self._chains = EntryChains(self.histories, service_day_end(self._context.calendar, out.now))
        if tap.time >= window_start:
            self._counts[tap.is_exit][station] += tap.riders
        else:
            out.count("metro_tap_after_its_window")
        if not rider:
            out.count("metro_tap_without_card")
            if not tap.is_exit:
                self._anonymous.append((tap.time, station, tap.riders, 0, NO_GUESS, 0))
                if self._chains:
                    self._chains.enter(b"", self._anonymous[-1], out)
        elif tap.is_exit:
            self._leave(tap, rider, station, out)
        else:
            self._enter(tap, rider, station, out)
        return None

    def close_window(self, now: float, out: Outbox) -> GateWindow:
        oldest = now - self._max_trip_s
        overdue = [rider for rider, entry in self._inside.items() if entry[0] < oldest]
        for rider in overdue:
            self._lose(rider, out)
        for rider in list(islice(self._inside, max(len(self._inside) - MAX_INSIDE, 0))):
            self._lose(rider, out)
        self._anonymous = [entry for entry in self._anonymous[-MAX_INSIDE:] if entry[0] >= oldest]
        self._just_left = {
            rider: left for rider, left in self._just_left.items() if left[0] >= now - _DOUBLE_TAP_S
        }
        self.histories.expire(now)
        entries, exits = np.array([counts[: len(self.stations)] for counts in self._counts], float)
        exit_time, destination = np.array(self._exits).reshape(-1, 2).T
        finished, inside, anonymous = map(_table, (self._finished, self._inside.values(), self._anonymous))
        window = GateWindow(
            entries, exits, finished, destination.astype(int), exit_time, inside, anonymous, self._lost
        )._replace(is_entry_only=self._is_entry_only(now))
        if self._chains and now >= self._chains.ends_at:
            window, self._chains = window._replace(inferred=self._chains.end_day(out)), None
        self._finished, self._exits, self._lost = [], [], 0
        self._counts = [[0] * MAX_STATIONS, [0] * MAX_STATIONS]
        return window

    @property
    def _max_trip_s(self) -> float:
        return self._context.settings.metro.max_trip_min * 60.0

    def _is_entry_only(self, now: float) -> bool:
        if self._exit_seen_at is None:
            self._exit_seen_at = now
        return now - self._exit_seen_at > _NO_EXITS_S

    def _enter(self, tap: Tap, rider: bytes | str, station: int, out: Outbox) -> None:
        if earlier := self._inside.get(rider):
            if earlier[0] > tap.time:
                return out.count("metro_entry_without_exit")
            self._lose(rider, out)
        self._just_left.pop(rider, None)
        category = self.categories.get(tap.rider_category, MAX_CATEGORIES - 1)
        if category == MAX_CATEGORIES - 1 and len(self.categories) < category:
            category = self.categories[tap.rider_category] = len(self.categories)
        if self._chains:
            self._chains.end_last(tap.token, tap.time, station, out)
        self._inside[rider] = (
            tap.time,
            station,
            tap.riders,
            category,
            *self.histories.guess(tap.token, station),
        )
        if self._chains:
            self._chains.enter(tap.token, self._inside[rider], out)
        return None

    def _leave(self, tap: Tap, rider: bytes | str, station: int, out: Outbox) -> None:
        self._just_left[rider] = tap.time, station
        entry = self._inside.get(rider)
        if entry is None or tap.time < entry[0]:
            out.count("metro_exit_without_entry")
        elif tap.time - entry[0] > self._max_trip_s:
            self._lose(rider, out)
            out.count("metro_exit_without_entry")
        elif entry[1] == station:
            self._lose(rider, out, "metro_exit_at_same_station")
        else:
            self._finished.append(self._inside.pop(rider))
            self._exits.append((tap.time, station))
            if tap.token:
                self.histories.learn(tap.token, out.now, entry[1], station)

    def _lose(self, rider: bytes | str, out: Outbox, reason: str = "metro_entry_without_exit") -> None:
        del self._inside[rider]
        self._lost += 1
        if not self._is_entry_only(out.now):
            out.count(reason)

    def _refuse(self, reason: str, rider: bytes | str, out: Outbox) -> None:
        """Wherever the rider is, it is not on the trip that they began."""
        out.count(reason)
        self._inside.pop(rider, None)


def _table(entries: Iterable[Entry]) -> Entries:
    time, origin, riders, *rest = (
        np.fromiter(chain.from_iterable(entries), float).reshape(-1, len(Entries._fields)).T
    )
    return Entries(time, origin.astype(int), riders, *(column.astype(int) for column in rest))
