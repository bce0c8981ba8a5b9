"""Holding as Ridecast advises. It is sent a feed of stop visits, and the drivers are sent its alerts."""

import math
from collections import Counter
from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any

from replay.city.buses import Movements
from replay.city.parameters import Stream
from replay.holding.rules import Rule
from replay.holding.service import ControlledService
from state.events import StopVisit

# Takes the visits since it was last called, and the time. Gives the alerts that it has published since.
Adviser = Callable[[list[StopVisit], float], list[dict[str, Any]]]
POLL_S = 20


class Feed:
    """Each visit is reported as its bus leaves, to the second, with door counts that are sometimes wrong."""

    def __init__(self, service: ControlledService) -> None:
        self._service, day = service, service.day
        random, calls = day.parameters.random(Stream.COUNTERS, day.day), len(service.schedule.trip)
        is_wrong = random.random((calls, 2)) < day.parameters.miscounts
        self._miscounts = (is_wrong * random.choice([-1, 1], (calls, 2))).tolist()
        self._counted: Counter[int] = Counter()
        self._waiting: list[tuple[int, int]] = []

    def add(self, call: int, departure_s: float) -> None:
        heappush(self._waiting, (int(departure_s) + 1, call))

    def until(self, at_s: float, moved: Movements) -> list[StopVisit]:
        visits = []
        while self._waiting and self._waiting[0][0] <= at_s:
            visits.append(self._visit(*heappop(self._waiting), moved))
        return visits

    def _visit(self, left_s: int, call: int, moved: Movements) -> StopVisit:
        day, schedule = self._service.day, self._service.schedule
        trip, origin = schedule.trip.item(call), float(day.origin)
        line = self._service.lines[schedule.line[trip]]
        true = moved.boardings.item(call), moved.alightings.item(call)
        on, off = (riders and riders + by for riders, by in zip(true, self._miscounts[call], strict=True))
        self._counted[trip] += on - off
        return StopVisit(
            time=origin + left_s,
            service_date=day.service_date,
            trip_id=schedule.trip_ids[trip],
            sequence=call - schedule.first_call.item(trip) + 1,
            stop_id=day.streets.stop_ids[schedule.stop[call]],
            arrival=origin + int(moved.arrival_s[call]),
            departure=origin + left_s,
            route_id=line.route_id,
            direction_id=str(line.direction),
            vehicle_id=self._service.vehicle_id(call),
            boardings=on,
            alightings=off,
            load=max(self._counted[trip], 0),
        )


class FollowAdvice(Rule):
    """A driver acts on the alert that stood, at the last poll, when the bus reached the stop."""

    def __init__(self, service: ControlledService, adviser: Adviser) -> None:
        self._service, self._adviser, self._feed = service, adviser, Feed(service)
        self._polled_s = -math.inf
        self._moved: Movements | None = None
        # By vehicle, then alert id: the stop and the time to leave it. An alert can pass to another bus.
        self._holds: dict[str, dict[str, tuple[str, float]]] = {}
        self._vehicle_of: dict[str, str] = {}
        self.opened: Counter[str] = Counter()

    def leave_at_s(self, call: int, arrival_s: float) -> float:
        self.poll(arrival_s // POLL_S * POLL_S)
        day, schedule = self._service.day, self._service.schedule
        holds = self._holds.get(self._service.vehicle_id(call), {}).values()
        stop_id = day.streets.stop_ids[schedule.stop[call]]
        return max((until for at, until in holds if at == stop_id), default=-math.inf) - day.origin

    def on_departure(self, day: Movements, call: int, at_s: float) -> None:
        self._moved = day
        self._feed.add(call, at_s)

    def poll(self, at_s: float) -> None:
        if at_s <= self._polled_s or self._moved is None:
            return
        self._polled_s = at_s
        for alert in self._adviser(self._feed.until(at_s, self._moved), self._service.day.origin + at_s):
            alert_id, vehicle_id = alert["alert_id"], alert["vehicle_id"]
            if alert_id in self._vehicle_of:
                del self._holds[self._vehicle_of.pop(alert_id)][alert_id]
            if alert["hold_s"]:
                self._holds.setdefault(vehicle_id, {})[alert_id] = alert["hold_stop_id"], alert["hold_until"]
                self._vehicle_of[alert_id] = vehicle_id
            if alert["status"] == "open":
                self.opened[alert["kind"]] += 1
