"""The stage keyed by commuter: it pairs each tap-on with what the card does next, and keeps its profile."""

from collections.abc import Mapping
from itertools import takewhile
from struct import Struct
from typing import NamedTuple

from state.calendar import DAY_S
from state.context import Context
from state.events import LocatedTap, Tap
from state.fares.service_day import service_day_start
from state.outbox import Item, Outbox
from state.riders import profiles
from state.riders.contexts import context_at
from state.riders.places import stop_code
from state.stage import Route, Stage, shard_of
from state.stored import stored

# A card tapped again this soon, at the same stop on the same bus, is the same rider.
DOUBLE_TAP_S = 60
# Tap-ons of one card that can wait at once: a tap-off may be uploaded after the next tap-on.
_OPEN_A_CARD = 3
_LATEST_STAMP = 2**32 - 1
# Builds a named tuple in half the time of its constructor.
_new = tuple.__new__

# With its holder, the time, stop and vehicle name a ride.
_RIDE = Struct("<dII")

# Time, stop, vehicle, trip, transaction, route, context, ride, and the stop at which the card's chain of
# rides without a tap-off began that day. A plain tuple snapshots fastest.
_Waiting = tuple[float, str, str, str, str, str, int, bytes, str]


class TapOn(NamedTuple):
    route_id: str
    tap: Tap
    ride: bytes | None  # None if no tap-off could ever be matched to it
    context: int
    profile: bytes  # as it was before this tap
    is_regular: bool
    first_stop_id: str  # where the card first boarded today, if it did not tap off since; else empty


class NextBoarding(NamedTuple):
    """The card of a ride that has had no tap-off has boarded again, or entered the metro."""

    route_id: str  # of that ride
    ride: bytes
    tap: Tap


class TapOff(NamedTuple):
    route_id: str  # the tap-on's, if there was one
    tap: Tap
    ride: bytes | None
    knows_stop: bool


class DoubleTap(NamedTuple):
    route_id: str


def _card_shard(tap: Tap) -> int | None:
    if not tap.stop_id or (tap.mode == "metro" and (tap.is_exit or not tap.token)):
        return None
    return tap.token[-1] if tap.token else shard_of(tap.transaction_id)


@stored("riders.commuters")
class Commuters(Stage):
    """Ages are checked as a card is used, so the sweep on each tick frees memory and changes no result."""

    name = "commuters"
    shards = 16
    # The odd workers have the rides, which cost more than all else together.
    worker_step = 2
    tick_s = 900
    is_keyed_by_card = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        # Both are in order of last use. A ride without a card waits under its transaction id.
        self.profiles: dict[bytes, bytes] = {}
        self.waiting: dict[bytes | str, tuple[_Waiting, ...]] = {}
        self._minute, self._context_now = -1.0, 0

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return {Tap: _card_shard, LocatedTap: _card_shard}

    def on_messages(self, items: list[Item], out: Outbox) -> None:
        settings, profile_of, send = self.context.settings.riders, self.profiles.get, out.sent.append
        kept_s, max_ride_s, waiting_of = settings.profile_days * DAY_S, settings.max_ride_s, self.waiting.get
        for order, now, tap in items:
            token = tap.token
            if profile := profile_of(token, b""):
                profile = profiles.since(profile, now - kept_s)
            holder = token or tap.transaction_id
            waiting, first_stop_id = waiting_of(holder, ()), ""
            if waiting and token and not tap.is_exit:
                first_stop_id = self._chain(tap, waiting[-1], order, now, out)
            if tap.mode == "metro":
                continue
            if waiting and (min(waiting) if len(waiting) > 1 else waiting[0])[0] < now - max_ride_s:
                waiting = tuple([boarding for boarding in waiting if boarding[0] >= now - max_ride_s])
            stamp = int(now) if 0 <= now < _LATEST_STAMP else 0
            if tap.is_exit:
                send((order, now, self._tap_off(tap, holder, profile, waiting, stamp)))
            else:
                send((order, now, self._tap_on(tap, holder, profile, waiting, stamp, first_stop_id)))

    def on_tick(self, out: Outbox) -> None:
        settings = self.context.settings.riders
        excess = len(self.profiles) - settings.max_commuters // self.shards
        oldest = out.now - settings.profile_days * DAY_S
        idle = takewhile(
            lambda found: found[0] < excess or profiles.latest(found[1][1])[1] < oldest,
            enumerate(self.profiles.items()),
        )
        for token in [token for _, (token, _) in idle]:
            del self.profiles[token]
        boarded_by = self._chained_since(out.now)
        for holder, _ in list(takewhile(lambda found: max(found[1])[0] < boarded_by, self.waiting.items())):
            del self.waiting[holder]

    def _chained_since(self, now: float) -> float:
        """A ride without a tap-off waits for the card's next boarding to the end of its service day."""
        return min(
            now - self.context.settings.riders.max_ride_s, service_day_start(self.context.calendar, now)
        )

    def _chain(self, tap: Tap, last: _Waiting, order: int, now: float, out: Outbox) -> str:
        """Tell the card's last ride of this boarding, and give the stop at which its day began."""
        at, stop_id, vehicle_id, _, _, route_id, _, ride, first_stop_id = last
        is_repeat = tap.time - at <= DOUBLE_TAP_S and (stop_id, vehicle_id) == (tap.stop_id, tap.vehicle_id)
        if is_repeat or not self._chained_since(now) <= at <= tap.time:
            return ""
        out.sent.append((order, now, NextBoarding(route_id, ride, tap)))
        return first_stop_id if at >= service_day_start(self.context.calendar, tap.time) else ""

    def _tap_on(
        self,
        tap: Tap,
        holder: bytes | str,
        profile: bytes,
        waiting: tuple[_Waiting, ...],
        now: int,
        first_stop_id: str,
    ) -> TapOn | DoubleTap:
        at, _, stop_id, token, transaction_id, route_id, _, vehicle_id, trip_id = tap[:9]
        for earlier in waiting:
            if abs(at - earlier[0]) <= DOUBLE_TAP_S and earlier[1:3] == (stop_id, vehicle_id):
                return DoubleTap(earlier[5])
        if at // 60 != self._minute:
            self._minute, self._context_now = at // 60, context_at(self.context.calendar, at)
        context = self._context_now
        if not holder:
            return TapOn(route_id, tap, None, context, b"", False, "")
        stop = stop_code(stop_id)
        ride = _RIDE.pack(at, stop, stop_code(vehicle_id)) + (
            token or transaction_id.encode(errors="replace")
        )
        began_at = first_stop_id or stop_id
        boarding = (at, stop_id, vehicle_id, trip_id, transaction_id, route_id, context, ride, began_at)
        self.waiting.pop(holder, None)
        self.waiting[holder] = (*waiting[1 - _OPEN_A_CARD :], boarding) if waiting else (boarding,)
        if token:
            profile = profile and profiles.chained(profile, stop)
            self.profiles.pop(token, None)
            self.profiles[token] = profiles.with_boarding(profile, stop, context, now)
        is_regular = profile != b"" and profiles.has_boarded(profile, stop, context)
        return _new(TapOn, (route_id, tap, ride, context, profile, is_regular, first_stop_id))

    def _tap_off(
        self, tap: Tap, holder: bytes | str, profile: bytes, waiting: tuple[_Waiting, ...], now: int
    ) -> TapOff | DoubleTap:
        stop, boarding = stop_code(tap.stop_id), _boarding_of(tap, waiting)
        knows_stop = profiles.knows_stop(profile, stop)
        if knows_stop and not (boarding and tap.transaction_id and boarding[4] == tap.transaction_id):
            last_stop, last_at = profiles.latest(profile)
            if last_stop == stop and now - last_at <= DOUBLE_TAP_S:
                return DoubleTap(tap.route_id)
        if boarding is None:
            return TapOff(tap.route_id, tap, None, knows_stop)
        if len(waiting) == 1:
            del self.waiting[holder]
        else:
            self.waiting[holder] = tuple([other for other in waiting if other is not boarding])
        _, stop_id, _, _, _, route_id, context, ride, _ = boarding
        if token := tap.token:
            self.profiles.pop(token, None)
            self.profiles[token] = profiles.with_ride(profile, stop_code(stop_id), context, stop, now)
        return _new(TapOff, (route_id, tap, ride, knows_stop))


def _boarding_of(tap: Tap, waiting: tuple[_Waiting, ...]) -> _Waiting | None:
    """The tap-on with the same transaction id, or else the latest earlier one on the same bus."""
    found = None
    for boarding in waiting:
        at, _, vehicle_id, trip_id, transaction_id, route_id, _, _, _ = boarding
        if at > tap.time:
            continue
        if transaction_id and transaction_id == tap.transaction_id:
            return boarding
        # One agreeing id is enough: a bus can change trip, and a trip its bus, with riders aboard.
        if vehicle_id and tap.vehicle_id:
            is_same_bus = vehicle_id == tap.vehicle_id or "" != trip_id == tap.trip_id
        elif trip_id and tap.trip_id:
            is_same_bus = trip_id == tap.trip_id
        else:
            is_same_bus = not route_id or tap.route_id in ("", route_id)
        if is_same_bus and (found is None or at >= found[0]):
            found = boarding
    return found
