"""A trip laid out as a line, on which stops and vehicles are so many metres from the start."""

import zlib
from itertools import pairwise

from state.events import Position
from state.matching.naming import calls_named
from state.matching.polyline import OFF_ROUTE_M, Point, Polyline
from state.network import Network
from state.timetable import Trip

# A vehicle has arrived when it is this near the stop: about two bus lengths, and more than GPS noise.
ARRIVAL_M = 30.0
# Terminals are large, so a trip has left its first stop only this far out.
_DEPARTURE_M = 50.0
# With no shape, the road strays from the straight line between two stops by up to this share of it.
_BEND_SHARE = 0.35
_LINK_WITHOUT_MAP_M = 300.0
# A bus's system moves on to the next stop up to this far before or after the stop itself.
_NAMING_SLACK_M = 300.0
_SLOWEST_TOP_SPEED_M_S = 35.0
_TOP_TO_AVERAGE_SPEED = 3.0

# The stretch on which a vehicle is, from and to, and how badly that fits in metres. It is a point if the
# vehicle gave a position, and else runs from one stop to the next.
Place = tuple[float, float, float]


def _lay_out(trip: Trip, network: Network) -> tuple[Polyline | None, list[float]]:
    """The shape if it fits the stops, or else straight lines between them, or else no map at all."""
    stops = [point for stop_id in trip.stop_ids if (point := network.position(stop_id))]
    if len(stops) < len(trip.stop_ids):
        return None, [_LINK_WITHOUT_MAP_M * call for call in range(len(trip.stop_ids))]
    shape = network.shapes.get(trip.shape_id)
    if shape is not None:
        path = Polyline(shape.tolist())
        along_m, off_m = path.snap(stops)
        if 5 * sum(metres > OFF_ROUTE_M for metres in off_m) <= len(stops):
            return path, along_m
    path = Polyline(stops, _BEND_SHARE)
    return path, path.corners_m


class Course:
    """The stops of a trip as gates: a vehicle that passes one has arrived, or left the first stop."""

    def __init__(self, trip: Trip, network: Network, *, is_rail: bool = False) -> None:
        self._path, along_m = _lay_out(trip, network)
        self._network = network
        self.has_map, self.is_rail = self._path is not None, is_rail
        self.first_stop, self.last_stop = (network.position(trip.stop_ids[end]) for end in (0, -1))
        # Two calls at one stop still need two gates, so stops are kept a metre apart.
        self.stops_m = along_m[:1]
        for metres in along_m[1:]:
            self.stops_m.append(max(metres, self.stops_m[-1] + 1))
        first_m, second_m = self.stops_m[:2]
        self.gates_m = [min(first_m + _DEPARTURE_M, first_m + (second_m - first_m) / 3)]
        self.gates_m += [
            max(stop - ARRIVAL_M, (before + stop) / 2) for before, stop in pairwise(self.stops_m)
        ]
        self.usual_speed_m_s = (self.stops_m[-1] - first_m) / max(trip.offsets_s[-1], 60)
        self.top_speed_m_s = max(_SLOWEST_TOP_SPEED_M_S, _TOP_TO_AVERAGE_SPEED * self.usual_speed_m_s)
        # Changes when a new timetable lays the trip out differently.
        self.checksum = zlib.crc32(repr((trip.stop_ids, [round(m) for m in self.stops_m])).encode())

    def places_at(self, point: Point | None, heading: float | None = None) -> list[Place]:
        if point is None or self._path is None:
            return []
        return [(along_m, along_m, cost_m) for along_m, _, cost_m in self._path.feet(point, heading)]

    def places(self, trip: Trip, report: Position, point: Point | None, *, is_numbered: bool) -> list[Place]:
        """Everywhere that the vehicle can be. `is_numbered` says that its sequence is this trip's."""
        mapped = self.places_at(point, report.heading)
        if not report.stop_id and report.sequence is None:
            return mapped
        calls = calls_named(trip, self._network, report.sequence if is_numbered else None, report.stop_id)
        return [self._place_by_stop(report, call, mapped) for call in calls] or mapped

    def _place_by_stop(self, report: Position, call: int, mapped: list[Place]) -> Place:
        """The named stop says between which gates the vehicle is, and its position says where."""
        passed = call + 1 if report.is_stopped and call else call
        low_m = self.gates_m[passed - 1] if passed else self.stops_m[0]
        high_m = self.gates_m[passed] - 0.01 if passed < len(self.gates_m) else self.stops_m[-1]
        if passed == 1 and self.has_map and report.latitude is not None:
            # Many systems name the second stop as soon as the driver signs on, still at the first.
            low_m = self.stops_m[0]
        if not mapped:
            return (low_m, low_m, 0.0) if low_m == self.stops_m[0] and passed else (low_m, high_m, 0.0)
        at_m, _, cost_m = min(
            mapped, key=lambda place: place[2] + max(low_m - place[0], place[0] - high_m, 0) / 4
        )
        # Signalling knows better where a train is than its coordinates do. A bus is the other way round.
        if self.is_rail or not passed or not low_m - _NAMING_SLACK_M <= at_m <= high_m + _NAMING_SLACK_M:
            at_m = min(max(at_m, low_m), high_m)
        return at_m, at_m, cost_m
