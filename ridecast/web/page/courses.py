"""Orders of stops, each with the road between them."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from state.arrays import Array
from state.matching.course import Course
from state.network import Network, distance_m
from state.timetable import Trip

# Coordinates are sent as whole numbers of these: about a metre.
_UNITS_A_DEGREE = 100_000
_SIMPLIFIED_TO_DEGREES = 4e-5
# A shape that passes further than this from a stop is not that stop's road.
_NEAR_M = 150.0
_MOST_COURSES = 5_000


class CourseRow(NamedTuple):
    stop_ids: tuple[str, ...]
    names: tuple[str, ...]
    # From each stop to the next: latitude, longitude, then steps in both. Empty without coordinates.
    legs: tuple[list[int], ...]


class Courses:
    def __init__(self, network: Network) -> None:
        self.network = network
        self._made: dict[tuple[tuple[str, ...], str], tuple[str, CourseRow]] = {}
        self._shaped: dict[str, dict[tuple[str, ...], Trip]] = defaultdict(dict)
        for trip in network.timetable.trips.values():
            if trip.shape_id in network.shapes:
                self._shaped[trip.route_id].setdefault(trip.stop_ids, trip)

    def of(self, route_id: str, stop_ids: Sequence[str]) -> tuple[str, CourseRow]:
        """Its key and row. The road is that of the route's trip with most links in common."""
        wanted = tuple(stop_ids), route_id
        if wanted not in self._made:
            if len(self._made) >= _MOST_COURSES:
                self._made.clear()
            links, trips = set(pairwise(stop_ids)), self._shaped.get(route_id, {}).values()
            trip = max(trips, key=lambda trip: len(links.intersection(pairwise(trip.stop_ids))), default=None)
            names = tuple(self.network.stop_name(stop_id) or stop_id for stop_id in stop_ids)
            key = hashlib.blake2s(repr(wanted).encode(), digest_size=5).hexdigest()
            self._made[wanted] = key, CourseRow(wanted[0], names, self._legs(wanted[0], trip))
        return self._made[wanted]

    def _legs(self, stop_ids: tuple[str, ...], trip: Trip | None) -> tuple[list[int], ...]:
        roads = self._roads(trip) if trip else {}
        calls = {stop_id: n for n, stop_id in enumerate(trip.stop_ids)} if trip else {}
        legs: list[list[int]] = []
        for start, end in pairwise(stop_ids):
            ends = self.network.position(start), self.network.position(end)
            # A learned pattern can leave out some of the trip's stops.
            between = trip.stop_ids[calls.get(start, len(calls)) : calls.get(end, -1) + 1] if trip else ()
            links = [(start, end)] if (start, end) in roads else list(pairwise(between))
            if links and all(link in roads for link in links):
                legs.append(_packed(np.concatenate([roads[link] for link in links])))
            else:
                legs.append([] if None in ends else _packed(np.array(ends)))
        return tuple(legs)

    def _roads(self, trip: Trip) -> dict[tuple[str, str], Array]:
        """The trip's shape, cut at its stops."""
        shape = self.network.shapes[trip.shape_id]
        along_m = np.cumsum([0.0, *(distance_m(a, b) for a, b in pairwise(shape.tolist()))])
        stops_m = np.array(Course(trip, self.network).stops_m)
        cuts = np.column_stack([np.interp(stops_m, along_m, column) for column in shape.T])
        fits = [
            (position := self.network.position(stop_id)) and distance_m(position, cut) <= _NEAR_M
            for stop_id, cut in zip(trip.stop_ids, cuts.tolist(), strict=True)
        ]
        points = along_m.searchsorted(stops_m)
        return {
            link: np.vstack([cuts[n], shape[points[n] : points[n + 1]], cuts[n + 1]])
            for n, link in enumerate(pairwise(trip.stop_ids))
            if fits[n] and fits[n + 1]
        }


def _packed(points: Array) -> list[int]:
    if len(points) > 2:
        points = shapely.get_coordinates(
            shapely.simplify(shapely.linestrings(points), _SIMPLIFIED_TO_DEGREES)
        )
    whole = np.rint(points * _UNITS_A_DEGREE).astype(np.int64)
    return [*whole[0].tolist(), *np.diff(whole, axis=0).ravel().tolist()]
