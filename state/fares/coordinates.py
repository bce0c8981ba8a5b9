"""The stop at which a tap was made, from where the fare box was."""

from collections import defaultdict
from collections.abc import Sequence

from state.events import Tap
from state.fares.whereabouts import Whereabouts
from state.network import Network, Pattern
from state.transit.nearby_stops import NearbyStops

# A vehicle's last visit tells which way it is going for this long.
_RECENT_VISIT_S = 600.0


class StopFinder:
    """The nearest stop may be across the road, so the stops of the tap's own trip or route come first."""

    def __init__(self, network: Network, radius_m: float) -> None:
        self._network, self._radius_m = network, radius_m
        self._nearby = NearbyStops(network)
        self._patterns: dict[str, list[Pattern]] = defaultdict(list)
        self._served: dict[str, set[str]] = defaultdict(set)
        for pattern in network.patterns:
            self._patterns[pattern.route_id].append(pattern)
            self._served[pattern.mode].update(pattern.stop_ids)

    def stop_at(self, position: tuple[float, float], tap: Tap, vehicle: Whereabouts | None) -> str:
        """Empty if no stop is near."""
        near = self._nearby.within(position, self._radius_m)
        near = [stop_id for stop_id in near if stop_id in self._served[tap.mode]] or near
        if vehicle and near and near[0] not in vehicle.near_now:
            vehicle.near_before, vehicle.near_now = vehicle.near_now, tuple(near)
        for runs in self._possible_runs(tap, vehicle):
            usable = [stop_ids[1:] if tap.is_exit else stop_ids[:-1] for stop_ids in runs]
            if served := [stop_id for stop_id in near if any(stop_id in stop_ids for stop_ids in usable)]:
                before = vehicle.near_before if vehicle and len(served) > 1 else ()
                return next((stop_id for stop_id in served if _follows(stop_id, before, runs)), served[0])
        return near[0] if near else ""

    def _possible_runs(self, tap: Tap, vehicle: Whereabouts | None) -> list[list[tuple[str, ...]]]:
        """The orders of stops that the bus may be on, from the surest knowledge to the vaguest."""
        trip = self._network.timetable.trips.get(tap.trip_id)
        lines = [(tap.route_id, tap.direction_id)] if tap.direction_id else []
        if vehicle and vehicle.visits and tap.time - (visit := vehicle.visits[-1]).arrival < _RECENT_VISIT_S:
            lines.append((tap.route_id or visit.route_id, visit.direction_id))
        return [[trip.stop_ids] if trip else []] + [
            [
                one.stop_ids
                for one in self._patterns.get(route_id, ())
                if direction_id in ("", one.direction_id)
            ]
            for route_id, direction_id in [*lines, (tap.route_id, "")]
        ]


def _follows(stop_id: str, earlier: Sequence[str], runs: list[tuple[str, ...]]) -> bool:
    return any(other in run[: run.index(stop_id)] for run in runs if stop_id in run for other in earlier)
