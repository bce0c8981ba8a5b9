"""One fleet serving one stream of riders. Every drive takes the same time, as in the paper."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

import numpy as np

from replay.dispatch.demand import Alighting
from replay.dispatch.staging import Order

# A vehicle with empty seats waits this long for others off the same bus.
HOLD_S = 20.0
# A longer lull is a break in service, which does not count against utilisation.
LONGEST_LULL_S = 3_600.0
_ARRIVES, _LEAVES, _DROPS_OFF = range(3)


class Outcome(NamedTuple):
    vehicles: int
    mean_wait_s: float
    p95_wait_s: float
    utilisation: float  # share of the fleet's time spent carrying riders
    empty_trips: int
    wasted_trips: int  # empty trips to a stop that the vehicle left again without a rider


@dataclass(slots=True, eq=False)
class _Stand:
    waiting: deque[float] = field(default_factory=deque)  # when each rider got off the bus
    parked: int = 0
    inbound: int = 0
    wanted: int = 0
    open_seats: int = 0  # in the vehicle that is loading
    loadings: int = 0


class Fleet:
    """Riders who are waiting come first, oldest first. Vehicles left over go where `orders` want them.

    With `stand_by`, a vehicle drives back to its stop after each drop-off, wanted or not.

    >>> Fleet(vehicles=1, capacity=1, travel_s=120).serve([Alighting(1000, "A")]).mean_wait_s
    120.0
    """

    def __init__(self, vehicles: int, capacity: int, travel_s: float, stand_by: bool = False) -> None:
        self._vehicles, self._capacity, self._travel_s, self._stand_by = (
            vehicles,
            capacity,
            travel_s,
            stand_by,
        )
        self._away = vehicles  # idle, and not at a stop
        self._agenda: list[tuple[float, int, int, _Stand, int]] = []
        self._numbers = count()
        # Dictionaries serve as sets that keep their order.
        self._unserved: dict[_Stand, None] = {}
        self._understaffed: dict[_Stand, None] = {}
        self._spare: dict[_Stand, None] = {}
        self._occupied: dict[_Stand, None] = {}
        self._waits_s: list[float] = []
        self._loaded_trips = self._empty_trips = self._wasted_trips = 0

    def serve(self, alightings: Sequence[Alighting], orders: Sequence[Order] = ()) -> Outcome:
        """Run until every rider is home. A fleet serves once."""
        news: list[Alighting | Order] = [*alightings, *orders]
        news.sort(key=lambda item: item.time, reverse=True)
        stands = {item.stop_id: _Stand() for item in news}
        agenda, before, in_service_s = self._agenda, -math.inf, 0.0
        while news or agenda:
            now = min(news[-1].time if news else math.inf, agenda[0][0] if agenda else math.inf)
            if now - before <= LONGEST_LULL_S:
                in_service_s += now - before
            before = now
            while agenda and agenda[0][0] == now:
                self._step(now, *heappop(agenda)[2:])
            while news and news[-1].time == now:
                item = news.pop()
                stand = stands[item.stop_id]
                if isinstance(item, Order):
                    stand.wanted = item.vehicles
                else:
                    stand.waiting.extend([now] * item.riders)
                self._load(now, stand)
            self._assign(now)
        return Outcome(
            self._vehicles,
            float(np.mean(self._waits_s)),
            float(np.percentile(self._waits_s, 95)),
            self._loaded_trips * self._travel_s / (self._vehicles * in_service_s),
            self._empty_trips,
            self._wasted_trips,
        )

    def _step(self, now: float, step: int, stand: _Stand, loading: int) -> None:
        if step == _ARRIVES:
            stand.inbound -= 1
            stand.parked += 1
            self._load(now, stand)
        elif step == _LEAVES:
            if loading == stand.loadings and stand.open_seats:
                self._leave(now, stand)
        elif self._stand_by and not self._unserved:
            self._send(now, stand)
        else:
            self._away += 1

    def _load(self, now: float, stand: _Stand) -> None:
        while stand.waiting and (stand.open_seats or stand.parked):
            if not stand.open_seats:
                stand.parked -= 1
                stand.loadings += 1
                stand.open_seats = self._capacity
                if self._capacity > 1:
                    self._plan(now + HOLD_S, _LEAVES, stand)
            self._waits_s.append(now - stand.waiting.popleft())
            stand.open_seats -= 1
            if not stand.open_seats:
                self._leave(now, stand)
        self._review(stand)

    def _leave(self, now: float, stand: _Stand) -> None:
        stand.open_seats = 0
        self._loaded_trips += 1
        self._plan(now + self._travel_s, _DROPS_OFF, stand)

    def _assign(self, now: float) -> None:
        while self._unserved and self._take(self._spare or self._occupied):
            self._send(
                now, min(self._unserved, key=lambda stand: stand.waiting[stand.inbound * self._capacity])
            )
        while self._understaffed and self._take(self._spare):
            stand = next(iter(self._understaffed))
            del self._understaffed[stand]  # to the back of the queue, if it wants more
            self._send(now, stand)

    def _take(self, stands: dict[_Stand, None]) -> bool:
        """Claim an idle vehicle: one away from the stops if possible, else from the fullest of `stands`."""
        if self._away:
            self._away -= 1
        elif stands:
            stand = max(stands, key=lambda stand: stand.parked - stand.wanted)
            stand.parked -= 1
            self._wasted_trips += 1
            self._review(stand)
        else:
            return False
        return True

    def _send(self, now: float, stand: _Stand) -> None:
        stand.inbound += 1
        self._empty_trips += 1
        self._plan(now + self._travel_s, _ARRIVES, stand)
        self._review(stand)

    def _plan(self, time: float, step: int, stand: _Stand) -> None:
        heappush(self._agenda, (time, next(self._numbers), step, stand, stand.loadings))

    def _review(self, stand: _Stand) -> None:
        free = stand.parked + stand.inbound - math.ceil(len(stand.waiting) / self._capacity)
        for group, belongs in (
            (self._unserved, free < 0),
            (self._understaffed, free < stand.wanted),
            (self._spare, stand.parked > stand.wanted),
            (self._occupied, stand.parked > 0),
        ):
            if belongs:
                group[stand] = None
            elif stand in group:
                del group[stand]
