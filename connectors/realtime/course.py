"""A trip laid out as a line, on which stops and vehicles are so many metres from the start."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from connectors.realtime.messages import Report
from state.network import EARTH_RADIUS_M, Network
from state.timetable import Trip

# A vehicle has arrived when it is this near the stop: about two bus lengths, and more than GPS noise.
_ARRIVAL_M = 30.0
# Terminals are large, so a trip has left its first stop only this far out.
_DEPARTURE_M = 50.0
_OFF_ROUTE_M = 100.0
# With no shape, the road strays from the straight line between two stops by up to this share of it.
_BEND_SHARE = 0.35
_LINK_WITHOUT_MAP_M = 300.0
_MAX_SHAPE_POINTS = 4_000
_STEP_M = 50.0
_MAX_PLACES = 6
_SLOWEST_TOP_SPEED_M_S = 35.0
_TOP_TO_AVERAGE_SPEED = 3.0

Floats = NDArray[np.float64]


class Place(NamedTuple):
    """The stretch on which a vehicle is: a point if it gave a position, else from one stop to the next."""

    low_m: float
    high_m: float
    off_route_m: float = 0.0


class _Path:
    """A polyline on a flat map. Points are complex numbers: metres east, plus metres north times i."""

    def __init__(self, coordinates: Floats, bend_share: float = 0.0) -> None:
        self._lat, self._lon = float(coordinates[0, 0]), float(coordinates[0, 1])
        self._east_scale = math.cos(math.radians(self._lat))
        points = np.array([self._flatten(lat, lon) for lat, lon in coordinates.tolist()])
        steps = np.diff(points)
        self._starts = points[:-1]
        self.lengths_m = np.abs(steps)
        self._headings = np.exp(-1j * np.angle(steps))
        self.starts_m = np.concatenate(([0.0], np.cumsum(self.lengths_m)))
        self.reach_m = np.maximum(_OFF_ROUTE_M, bend_share * self.lengths_m)

    def _flatten(self, lat: float, lon: float) -> complex:
        east = ((lon - self._lon + 180) % 360 - 180) * self._east_scale
        return complex(east, lat - self._lat) * math.radians(EARTH_RADIUS_M)

    def project(self, position: Sequence[float], segments: slice = slice(None)) -> tuple[Floats, Floats]:
        """For each segment, how far along the path its nearest point is, and how far from `position`."""
        turned = (self._flatten(*position) - self._starts[segments]) * self._headings[segments]
        into_m = np.minimum(np.maximum(turned.real, 0.0), self.lengths_m[segments])
        return self.starts_m[:-1][segments] + into_m, np.abs(turned - into_m)

    def snap(self, positions: Floats) -> tuple[Floats, Floats]:
        """Project all stops at once, in order, with the least total error, so that loops come out right."""
        along, off = zip(*(self.project(position) for position in positions.tolist()), strict=True)
        totals = [off[0]]
        for distances in off[1:]:
            totals.append(distances + np.minimum.accumulate(totals[-1]))
        segment, chosen = len(self.lengths_m) - 1, []
        for stop in reversed(range(len(totals))):
            segment = int(totals[stop][: segment + 1].argmin())
            chosen.append((along[stop][segment], off[stop][segment]))
        along_m, off_m = np.array(chosen[::-1]).T
        return along_m, off_m


def _in_short_steps(shape: Floats) -> Floats:
    """The shape with points added along its straights, as `snap` keeps order only between segments."""
    along_m = _Path(shape).starts_m
    corners_m = along_m[:: len(along_m) // _MAX_SHAPE_POINTS + 1]
    steps_m = np.linspace(0, along_m[-1], min(int(along_m[-1] / _STEP_M) + 2, _MAX_SHAPE_POINTS))
    points_m = np.union1d(corners_m, steps_m) if along_m[-1] else steps_m
    lons = np.unwrap(shape[:, 1], period=360)
    return np.column_stack([np.interp(points_m, along_m, column) for column in (shape[:, 0], lons)])


def _lay_out(trip: Trip, network: Network) -> tuple[_Path | None, Floats]:
    """The shape if it fits the stops, or else straight lines between them, or else no map at all."""
    positions = [network.position(stop_id) for stop_id in trip.stop_ids]
    if None in positions:
        return None, _LINK_WITHOUT_MAP_M * np.arange(len(positions), dtype=np.float64)
    stops = np.array(positions)
    shape = network.shapes.get(trip.shape_id)
    if shape is not None:
        path = _Path(_in_short_steps(shape))
        along_m, off_m = path.snap(stops)
        if np.quantile(off_m, 0.8) <= _OFF_ROUTE_M:
            return path, along_m
    path = _Path(stops, _BEND_SHARE)
    return path, path.starts_m


class Course:
    """The stops of a trip as gates: a vehicle that passes one has arrived, or left the first stop."""

    def __init__(self, trip: Trip, network: Network) -> None:
        self._path, along_m = _lay_out(trip, network)
        # Two calls at one stop still need two gates, so stops are kept a metre apart.
        order = np.arange(len(along_m))
        self.stops_m: list[float] = (np.maximum.accumulate(along_m - order) + order).tolist()
        first_m, second_m = self.stops_m[:2]
        self.gates_m = [min(first_m + _DEPARTURE_M, first_m + (second_m - first_m) / 3)]
        self.gates_m += [
            max(stop - _ARRIVAL_M, (before + stop) / 2) for before, stop in pairwise(self.stops_m)
        ]
        average_m_s = (self.stops_m[-1] - first_m) / max(trip.offsets_s[-1], 60)
        self.top_speed_m_s = max(_SLOWEST_TOP_SPEED_M_S, _TOP_TO_AVERAGE_SPEED * average_m_s)

    def places(self, report: Report, calls: Sequence[int]) -> list[Place]:
        """Everywhere that the vehicle can be. `calls` are the stops that its report can mean, if any."""
        if calls:
            return [self._place_by_stop(report, call) for call in calls]
        if report.position is None or self._path is None:
            return []
        along_m, off_m = self._path.project(report.position)
        around = np.concatenate(([np.inf], off_m, [np.inf]))
        nearest = np.flatnonzero(
            (off_m <= around[:-2]) & (off_m < around[2:]) & (off_m <= self._path.reach_m)
        )
        places = [
            Place(along, along, off)
            for along, off in zip(along_m[nearest].tolist(), off_m[nearest].tolist(), strict=True)
        ]
        return sorted(places, key=lambda place: place.off_route_m)[:_MAX_PLACES]

    def _place_by_stop(self, report: Report, call: int) -> Place:
        """The named stop says between which gates the vehicle is, and its position says where."""
        passed = call + 1 if report.is_stopped and call else call
        low_m = self.gates_m[passed - 1] if passed else self.stops_m[0]
        high_m = self.gates_m[passed] - 0.01 if passed < len(self.gates_m) else self.stops_m[-1]
        if report.position is None or self._path is None:
            return Place(low_m, high_m)
        if passed == 1:
            # Many systems name the second stop as soon as the driver signs on, still at the first.
            low_m = self.stops_m[0]
        first, last = self._path.starts_m.searchsorted((low_m, high_m)).tolist()
        segments = slice(max(min(first, len(self._path.lengths_m)) - 1, 0), last + 1)
        along_m, off_m = self._path.project(report.position, segments)
        nearest = off_m.argmin()
        if off_m[nearest] > self._path.reach_m[segments][nearest]:
            return Place(self.stops_m[0], self.stops_m[0]) if passed <= 1 else Place(low_m, high_m)
        at_m = min(max(float(along_m[nearest]), low_m), high_m)
        return Place(at_m, at_m, float(off_m[nearest]))
