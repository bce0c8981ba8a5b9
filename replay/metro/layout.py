"""The stations and lines of a simulated metro."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from state.calendar import HOUR_S
from state.errors import RidecastError
from state.network import Network, Stop, distance_m

DWELL_S = 25.0
_GRID_STEP_M = 1_100.0
_METRES_PER_DEGREE = 111_195.0
# Each line in turn takes the next row: speed in m/s, peak and off-peak headway, crowding at the peak.
_LINE_STYLES = ((15.0, 170, 290, 1.0), (13.0, 190, 320, 0.6), (10.0, 230, 370, 0.0), (12.0, 210, 340, 0.2))

Point = tuple[int, int]
# The corners of each line on a grid. There is a station on every grid point that a line passes.
SMALL_PLAN: tuple[tuple[Point, ...], ...] = (
    ((-3, 0), (3, 0)),
    ((0, -2), (0, 3)),
    ((-2, -1), (-2, 1), (-1, 2), (1, 2), (2, 1), (2, -1)),
)
LARGE_PLAN: tuple[tuple[Point, ...], ...] = (
    ((-9, 0), (9, 0)),
    ((0, -8), (0, 8)),
    ((-7, -3), (-4, -3), (-4, 3), (4, 3), (4, -3)),
    ((-6, -6), (-2, -2), (2, -2), (2, 6)),
    ((-6, 5), (5, 5)),
)


class Service(NamedTuple):
    """One direction of one line."""

    route_id: str
    direction_id: str
    stations: tuple[int, ...]
    run_s: tuple[float, ...]  # from each departure to the next, so with the dwell
    peak_headway_s: float
    off_peak_headway_s: float
    crowding: float  # from 0 to 1: how much riders who like a seat avoid it at the peak


@dataclass(frozen=True)
class Layout:
    """Elsewhere a station is its place in `stations`."""

    stations: dict[str, Stop]
    services: tuple[Service, ...]
    # When the first and the last train leave, in seconds of the service day.
    hours_s: tuple[float, float] = (4.5 * HOUR_S, 25.5 * HOUR_S)

    @cached_property
    def station_ids(self) -> list[str]:
        return list(self.stations)


def grid_layout(centre: tuple[float, float], plan: tuple[tuple[Point, ...], ...] = SMALL_PLAN) -> Layout:
    """A metro around a (latitude, longitude). The small plan has 18 stations and the large one 80."""
    rng = np.random.default_rng(0)
    ids: dict[Point, str] = {}
    stations: dict[str, Stop] = {}
    lines = {f"M{number}": _points(corners) for number, corners in enumerate(plan, 1)}
    for point in dict.fromkeys(point for points in lines.values() for point in points):
        east, north = (np.array(point) + rng.uniform(-0.2, 0.2, 2)) * _GRID_STEP_M / _METRES_PER_DEGREE
        lat, lon = centre[0] + north, centre[1] + east / math.cos(math.radians(centre[0]))
        ids[point] = f"MS{len(ids) + 1:02}"
        stations[ids[point]] = Stop(f"Metro {len(ids)}", round(float(lat), 6), round(float(lon), 6))
    calls = {route_id: [ids[point] for point in points] for route_id, points in lines.items()}
    return Layout(stations, _services(stations, calls))


def layout_of(network: Network) -> Layout:
    """The longest pattern of each of a network's metro lines, run day and night at made-up speeds."""
    calls: dict[str, list[str]] = {}
    for pattern in network.patterns:
        if pattern.mode == "metro" and len(pattern.stop_ids) > len(calls.get(pattern.route_id, ())):
            calls[pattern.route_id] = [network.station(stop_id) for stop_id in pattern.stop_ids]
    if not calls:
        raise RidecastError("the network has no metro line: give a lines table, or GTFS with rail routes")
    stations = {
        station: network.stops.get(station, Stop())._replace(parent_station="")
        for line in calls.values()
        for station in line
    }
    return Layout(stations, _services(stations, calls), hours_s=(-2 * HOUR_S, 28 * HOUR_S))


def _points(corners: tuple[Point, ...]) -> list[Point]:
    points = [corners[0]]
    for corner in corners[1:]:
        while points[-1] != corner:
            x, y = points[-1]
            points.append((x + int(np.sign(corner[0] - x)), y + int(np.sign(corner[1] - y))))
    return points


def _services(stations: dict[str, Stop], calls: dict[str, list[str]]) -> tuple[Service, ...]:
    rng = np.random.default_rng(1)
    numbers = {station: number for number, station in enumerate(stations)}
    services = []
    for index, (route_id, line) in enumerate(calls.items()):
        speed_m_s, *style = _LINE_STYLES[index % len(_LINE_STYLES)]
        gaps_m = [_gap_m(stations[a], stations[b]) or rng.uniform(900, 1_900) for a, b in pairwise(line)]
        run_s = tuple(round(gap_m / speed_m_s) + DWELL_S for gap_m in gaps_m)
        order = tuple(numbers[station] for station in line)
        services.append(Service(route_id, "0", order, run_s, *style))
        services.append(Service(route_id, "1", order[::-1], run_s[::-1], *style))
    return tuple(services)


def _gap_m(a: Stop, b: Stop) -> float | None:
    if a.lat is None or a.lon is None or b.lat is None or b.lon is None:
        return None
    return distance_m((a.lat, a.lon), (b.lat, b.lon))
