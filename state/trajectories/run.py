"""One run of a bus, as its taps show it."""

from itertools import pairwise

from state.events import Tap
from state.stored import stored
from state.timetable import ScheduledRun
from state.trajectories.call import TappedCall
from state.trajectories.route import RouteHistory
from state.transit.stop_order import StopOrder

MAX_CALLS = 400
_MAX_CARDS = 2_000
# Taps at neighbouring stops interleave, as riders tap off early and tap on late.
_STRAGGLER_S = 90.0
_STRAGGLER_CALLS = 3
# Where nobody taps off, calls closer than this are taken to be on one run.
_UNBROKEN_S = 240.0


@stored("trajectories.run")
class TappedRun:
    def __init__(self, tap: Tap, history: RouteHistory, service_date: str, trip_id: str) -> None:
        self.history = history
        self.route_id, self.vehicle_id = tap.route_id, tap.vehicle_id
        self.service_date, self.trip_id, self.start_time = service_date, trip_id, ""
        self.has_trip_id = bool(tap.trip_id)
        self.stated_direction = tap.direction_id
        self.direction_id = tap.direction_id
        self.schedule: ScheduledRun | None = None
        self.calls: list[TappedCall] = []
        # Calls before this number are complete, and those before `sent` have become visits.
        self.completed = self.sent = 0
        self.sequence = 0
        self.schedule_place = -1
        # The stops filled in after the last tap, when the run seemed over.
        self.tail_ids: list[str] = []
        self.load = 0.0
        self.last_tap_at = tap.time
        self.is_ended = False
        # Card -> the call at which it boarded, or None once it has left.
        self._cards: dict[bytes, int | None] = {}
        # The calls of the run that this one was split from. They are numbered up to -1.
        self._earlier_calls: list[TappedCall] = []
        # Call of boarding -> the furthest call to which a rider rode from there.
        self._reach: dict[int, int] = {}
        self._learned = 0
        self._boardings = self._alightings = 0

    @property
    def stop_order(self) -> StopOrder | None:
        return self.history.stop_orders.get(self.direction_id)

    def take_over(self, earlier: "TappedRun") -> None:
        """Keep track of its riders: if the split was a mistake, their rides will join the two stop orders."""
        self._earlier_calls = list(earlier.calls)
        boardings = ((card, call) for card, call in earlier._cards.items() if call is not None and call >= 0)
        self._cards = {card: call - len(earlier.calls) for card, call in boardings}

    def carries(self, tap: Tap) -> bool:
        """Whether this is the tap-off of a card that is aboard."""
        return tap.is_exit and self._cards.get(tap.token) is not None

    def has_called_at(self, stop_id: str) -> bool:
        return any(call.stop_id == stop_id for call in self.calls)

    def call_for(self, tap: Tap) -> TappedCall | None:
        """The call that a tap is part of, unless it begins a new one."""
        for call in reversed(self.calls[-_STRAGGLER_CALLS:]):
            is_near = call is self.calls[-1] or tap.time - call.last_tap_at <= _STRAGGLER_S
            if call.stop_id == tap.stop_id and is_near:
                return call
        return None

    def begin_call(self, stop_id: str, is_late: bool) -> TappedCall:
        self.calls.append(TappedCall(stop_id, len(self.calls), is_late))
        self.is_ended = False
        return self.calls[-1]

    def is_repeat(self, tap: Tap) -> bool:
        """Whether the card has just tapped the same way at the same stop."""
        boarded = self._cards.get(tap.token)
        if boarded is None:
            return tap.is_exit and tap.token in self._cards
        return not tap.is_exit and boarded >= 0 and self.calls[boarded].stop_id == tap.stop_id

    def add(self, tap: Tap, call: TappedCall) -> None:
        """A tap for a call that has been sent still changes the load."""
        self.last_tap_at = max(self.last_tap_at, tap.time)
        boarded = self._cards.get(tap.token)
        is_stranger = tap.is_exit and bool(tap.token) and (boarded is None or boarded < 0)
        if tap.is_exit and boarded is not None:
            self._reach[boarded] = max(call.index, self._reach.get(boarded, 0))
        if tap.token and (tap.token in self._cards or len(self._cards) < _MAX_CARDS):
            self._cards[tap.token] = None if tap.is_exit else call.index
        if tap.is_exit:
            self.history.has_tap_offs = True
            self._alightings += tap.riders
        else:
            self._boardings += tap.riders
        if call.index >= self.sent:
            call.add(tap)
            call.strangers += tap.riders * is_stranger
        elif not is_stranger:
            self.change_load(*((0, tap.riders) if tap.is_exit else (tap.riders, 0)))

    def change_load(self, boardings: int, tap_offs: int) -> None:
        """Each tap-off also stands for its share of the riders who leave without one."""
        self.load = max(0.0, self.load - tap_offs / (self.history.tap_off_share or 1.0)) + boardings

    def end(self) -> None:
        """Teach the route what this run has shown. A later tap may still continue it."""
        self.is_ended = True
        self.history.learn_riders(self._boardings, self._alightings)
        calls, zero = self._earlier_calls + self.calls, len(self._earlier_calls)
        for first, last in self._stretches():
            self.history.learn_order(self.stated_direction, calls[zero + first : zero + last + 1])
        self._learned, self._reach = len(self.calls), {}
        self._boardings = self._alightings = 0

    def _stretches(self) -> list[tuple[int, int]]:
        """Spans of calls with no terminus inside: all, if the feed names the run, else what rides join."""
        if self.has_trip_id or self.stated_direction:
            return [(max(0, self._learned - 1), len(self.calls) - 1)]
        spans = sorted(self._reach.items())
        if self.history.tap_off_share is None:
            links = pairwise(self.calls[self._learned :])
            return _merge([(a.index, b.index) for a, b in links if b.arrival - a.departure < _UNBROKEN_S], 1)
        # Rides that only meet at a stop prove nothing: it may be the terminus.
        return _merge(spans, 0)


def _merge(spans: list[tuple[int, int]], slack: int) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for first, last in spans:
        if merged and first < merged[-1][1] + slack:
            merged[-1] = (merged[-1][0], max(last, merged[-1][1]))
        else:
            merged.append((first, last))
    return merged
