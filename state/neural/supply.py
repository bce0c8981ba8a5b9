"""The fixed supply features of stops."""

import numpy as np

from state.network import Network, distance_m
from state.scoring.task import Floats
from state.stored import stored

# A bus stop this near a rail station is an interchange.
_INTERCHANGE_M = 250.0
_MAX_STOPS = 50_000
_MAX_ROUTES = 32


@stored("neural.stop_supply")
class StopSupply:
    """How many routes serve each stop, from the network and the stream, and which stops meet a railway."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._routes: dict[str, list[str]] = {}
        for pattern in network.patterns:
            for stop_id in pattern.stop_ids:
                self.note(stop_id, pattern.route_id)

    def note(self, stop_id: str, route_id: str) -> None:
        if stop_id not in self._routes and len(self._routes) >= _MAX_STOPS:
            del self._routes[next(iter(self._routes))]
        routes = self._routes.setdefault(stop_id, [])
        if route_id not in routes and len(routes) < _MAX_ROUTES:
            routes.append(route_id)

    def routes(self, stop_ids: tuple[str, ...]) -> Floats:
        """On a log scale: 0 for one route."""
        return np.log([len(self._routes.get(stop_id, ())) or 1 for stop_id in stop_ids], dtype=np.float64)

    def interchanges(self, stop_ids: tuple[str, ...]) -> Floats:
        network = self._network
        rail_ids = {stop_id for p in network.patterns if p.mode == "metro" for stop_id in p.stop_ids}
        stations = {network.station(stop_id) for stop_id in rail_ids}
        positions = [position for stop_id in sorted(rail_ids) if (position := network.position(stop_id))]

        def is_interchange(stop_id: str) -> bool:
            here = network.position(stop_id)
            is_near = here is not None and any(
                distance_m(here, there) <= _INTERCHANGE_M for there in positions
            )
            return is_near or network.station(stop_id) in stations

        return np.array([is_interchange(stop_id) for stop_id in stop_ids], np.float64)
