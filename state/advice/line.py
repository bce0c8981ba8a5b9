"""The buses of one line, and what its latest buses found at each stop."""

import math
from itertools import repeat
from typing import Any, NamedTuple

from state.advice.bus import WatchedBus
from state.context import Context
from state.stored import stored
from state.transit.patterns import MAX_STOPS
from state.transit.runs import RunKey

# The weights of the latest bus in a stop's load and headway, and of the latest visit in the feed's lag.
_LOAD_RATE, _HEADWAY_RATE, _LAG_RATE = 0.25, 0.15, 0.05
# Loads show only the net change. About this share of the riders aboard is replaced at each stop.
_TURNOVER = 0.12
_LONGEST_LAG_S = 120.0


class Neighbours(NamedTuple):
    leader: WatchedBus | None
    follower: WatchedBus | None
    # The headways to each. Infinite where there is none.
    front_s: float
    back_s: float


@stored("advice.line")
class WatchedLine:
    def __init__(self, route_id: str, direction_id: str) -> None:
        self.route_id, self.direction_id = route_id, direction_id
        self.buses: dict[RunKey, WatchedBus] = {}
        self.usual_s = math.nan
        # How long after a bus reaches a stop the feed reveals it.
        self.lag_s = 0.0
        self.has_positions = False
        # When a bus was last seen on a trip of the timetable.
        self.tracked_at = -math.inf
        self._loads: dict[str, float] = {}
        # A stop's headway over the line's usual one, which is above 1 on a branch.
        self._stretches: dict[str, float] = {}
        self._headways_s: dict[str, float] = {}

    @property
    def has_counts(self) -> bool:
        return bool(self._loads)

    def learn_visit(self, fields: dict[str, Any], now: float) -> None:
        stop_id, load, headway_s = fields["stop_id"], fields["load"], fields["headway"]
        self.usual_s = fields["usual_headway"] or self.usual_s
        self.lag_s += _LAG_RATE * (min(now - fields["arrived_at"], _LONGEST_LAG_S) - self.lag_s)
        if fields["scheduled_trip_id"]:
            self.tracked_at = now
        if load is not None:
            _blend(self._loads, stop_id, load, _LOAD_RATE)
        if headway_s is not None and self.usual_s > 0:
            _blend(self._stretches, stop_id, min(headway_s / self.usual_s, 5), _HEADWAY_RATE)
            _blend(self._headways_s, stop_id, min(headway_s, 5 * self.usual_s), _LOAD_RATE)

    def recent_headways_s(self, stop_ids: list[str]) -> list[float]:
        """Those of the buses whose loads `usual_riders` gives."""
        usual_s = self.usual_s
        if not self._loads:
            return [usual_s] * len(stop_ids)
        recent = map(self._headways_s.get, stop_ids, repeat(usual_s))
        return [recent_s if 2 * recent_s > usual_s else usual_s / 2 for recent_s in recent]

    def timetabled_headway_s(self, bus: WatchedBus) -> float:
        """From the start of the trip before it. 0 if the timetable does not say."""
        start = bus.scheduled_start
        if math.isnan(start):
            return 0.0
        earlier = [other.scheduled_start for other in self.buses.values() if other.scheduled_start < start]
        return start - max(earlier, default=start)

    def usual_at(self, stop_id: str) -> float:
        return self.usual_s * max(self._stretches.get(stop_id, 1.0), 1.0)

    def bunched_below_s(self, context: Context, now: float) -> float:
        day, second = context.calendar.local(now)
        is_weekend = context.calendar.is_weekend(day)
        return self.usual_s * context.settings.bunching.share_at(int(second // 3600), is_weekend)

    def around(self, bus: WatchedBus, stop_id: str) -> Neighbours:
        """The buses just before and just after one at a stop. Only a bus that has been seen is in front."""
        own, front, back = bus.time_at(stop_id), None, None
        assert own is not None
        latest, earliest, vehicle_id = -math.inf, math.inf, bus.fields["vehicle_id"] or None
        for other in self.buses.values():
            at = other.time_at(stop_id)
            if at is None or not latest < at < earliest:
                continue
            if other is bus or other.fields["vehicle_id"] == vehicle_id:
                continue
            if at < own or (at == own and other.key < bus.key):
                if other.has_started:
                    front, latest = other, at
            else:
                back, earliest = other, at
        return Neighbours(front, back, own - latest, earliest - own)

    def load_leaving(self, bus: WatchedBus, place: int, assumed: float) -> float:
        """Riders aboard on leaving one of the bus's stops ahead."""
        if bus.loads is not None:
            return float(bus.loads[place])
        return self._loads.get(bus.stop_ids[place], assumed)

    def usual_riders(self, bus: WatchedBus, assumed: float) -> list[tuple[float, float]]:
        """At each of the bus's stops ahead: how many boarded the latest buses, and their load."""
        stop_ids, loads = bus.stop_ids, self._loads
        if not loads:
            found = [(assumed * _TURNOVER, assumed)] * len(stop_ids)
        else:
            aboard, found, staying = loads.get(bus.fields["stop_id"], 0.0), [], 1 - _TURNOVER
            for stop_id in stop_ids:
                load = loads.get(stop_id, aboard)
                boardings = load - aboard * staying
                found.append((boardings if boardings > 0 else 0.0, load))
                aboard = load
        found[-1] = 0.0, 0.0
        return found

    def riders(self, bus: WatchedBus, assumed: float, headways: float = 1.0) -> int:
        """Those aboard, and those who gather at its stops ahead in so many usual headways."""
        aboard: float | None = bus.fields["load"]
        if aboard is None:
            aboard = self.load_leaving(bus, 0, assumed) if bus.has_started and bus.stop_ids else 0
        return round(aboard + headways * sum([boardings for boardings, _ in self.usual_riders(bus, assumed)]))


def _blend(means: dict[str, float], stop_id: str, value: float, rate: float) -> None:
    mean = means.get(stop_id)
    if mean is None and len(means) >= 4 * MAX_STOPS:
        means.clear()
    means[stop_id] = value if mean is None else mean + rate * (value - mean)
