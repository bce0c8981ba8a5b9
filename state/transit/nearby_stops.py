"""The stops near a point."""

import math
from collections import defaultdict

from state.network import Network, distance_m

_CELL_DEGREES = 0.005
_METRES_A_DEGREE = distance_m((0.0, 0.0), (1.0, 0.0))


class NearbyStops:
    """A grid over the stops that have coordinates. Stations that only group other stops are left out.

    >>> from state.network import Stop
    >>> stops = {"a": Stop("", 50.0, 8.0), "b": Stop("", 50.0005, 8.0), "far": Stop("", 50.1, 8.0)}
    >>> NearbyStops(Network(stops)).within((50.0004, 8.0), 100)
    ['b', 'a']
    """

    def __init__(self, network: Network) -> None:
        self._cells: dict[tuple[int, int], list[tuple[str, tuple[float, float]]]] = defaultdict(list)
        stations = {stop.parent_station for stop in network.stops.values()}
        for stop_id in network.stops:
            if stop_id not in stations and (position := network.position(stop_id)):
                self._cells[_cell(position[0]), _cell(position[1])].append((stop_id, position))

    def within(self, position: tuple[float, float], metres: float) -> list[str]:
        """Nearest first."""
        north, east = position
        high = metres / _METRES_A_DEGREE
        wide = high / max(math.cos(math.radians(north)), 0.05)
        found = [
            (apart_m, stop_id)
            for row in range(_cell(north - high), _cell(north + high) + 1)
            for column in range(_cell(east - wide), _cell(east + wide) + 1)
            for stop_id, place in self._cells.get((row, column), ())
            if (apart_m := distance_m(position, place)) <= metres
        ]
        return [stop_id for _, stop_id in sorted(found)]


def _cell(degrees: float) -> int:
    return math.floor(degrees / _CELL_DEGREES)
