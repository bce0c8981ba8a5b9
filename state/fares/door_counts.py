"""How many riders there are for each one who taps."""

from dataclasses import dataclass

from state.events import StopVisit
from state.stored import stored

# A route leans on the whole network as if that were this many taps of its own.
_PRIOR_TAPS = 50.0
# Fewer taps than this on buses with counters give no figure.
_LEAST_TAPS = 100.0
# With a fold every ten minutes, sums halve in about a week.
_KEEPS = 0.9993
_MOST_RIDERS_A_TAP = 20.0
_SILENT_S = 1_800.0
_MAX_BUSES = _MAX_ROUTES = 50_000


@stored("fares.counted_bus")
@dataclass(slots=True)
class _CountedBus:
    route_id: str
    counted_at: float
    counted: float = 0.0
    tapped: float = 0.0


@stored("fares.door_counts")
class DoorCounts:
    """Door boardings over tap-ons, by route, on the buses that have counters.

    >>> doors = DoorCounts()
    >>> doors.count(StopVisit(0, "", "", 1, "a", 0, route_id="7", vehicle_id="v", boardings=250))
    >>> doors.tap("v", "", "7", riders=200)
    >>> doors.tap("no counter", "", "7", riders=90)
    >>> doors.fold(600)
    >>> doors.expansion("7")
    1.25
    """

    def __init__(self) -> None:
        # Under its vehicle's id, or else its trip's.
        self.buses: dict[str, _CountedBus] = {}
        # Route -> fading sums of riders counted and of riders tapped.
        self._routes: dict[str, tuple[float, float]] = {}
        self._overall: float | None = None

    def count(self, visit: StopVisit) -> None:
        key = visit.vehicle_id or visit.trip_id
        if key not in self.buses and len(self.buses) < _MAX_BUSES:
            self.buses[key] = _CountedBus(visit.route_id, visit.time)
        if bus := self.buses.get(key):
            bus.counted, bus.counted_at = bus.counted + (visit.boardings or 0.0), visit.time

    def tap(self, vehicle_id: str, trip_id: str, route_id: str, riders: int) -> None:
        if bus := self.buses.get(vehicle_id) or self.buses.get(trip_id):
            bus.tapped, bus.route_id = bus.tapped + riders, route_id

    def fold(self, now: float) -> None:
        """Add what the buses have counted since the last fold to their routes."""
        routes = {
            route_id: (counted * _KEEPS, tapped * _KEEPS)
            for route_id, (counted, tapped) in self._routes.items()
            if counted + tapped >= 1
        }
        for bus in self.buses.values():
            if bus.route_id in routes or len(routes) < _MAX_ROUTES:
                counted, tapped = routes.get(bus.route_id, (0.0, 0.0))
                routes[bus.route_id] = counted + bus.counted, tapped + bus.tapped
            bus.counted = bus.tapped = 0.0
        self.buses = {key: bus for key, bus in self.buses.items() if bus.counted_at > now - _SILENT_S}
        self._routes = routes
        # A route with counts and no taps is one that the fare data does not cover.
        covered = [sums for sums in routes.values() if sums[1]]
        tapped = sum(tapped for _, tapped in covered)
        self._overall = sum(counted for counted, _ in covered) / tapped if tapped >= _LEAST_TAPS else None

    def expansion(self, route_id: str | None = None) -> float | None:
        """Riders for each tap-on, on one route or on all. None without door counts."""
        if self._overall is None:
            return None
        counted, tapped = (0.0, 0.0) if route_id is None else self._routes.get(route_id, (0.0, 0.0))
        ratio = (counted * (tapped > 0) + _PRIOR_TAPS * self._overall) / (tapped + _PRIOR_TAPS)
        # Counters miss some riders, but a tap is surely one.
        return round(min(max(ratio, 1.0), _MOST_RIDERS_A_TAP), 3)
