"""The map: an uneven grid of street corners, town centres, and bus routes through them.

A place is a corner that a route serves. It has a stop on each side of the road, numbered
`2 * place + direction`, so `stop ^ 1` is the stop opposite.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from replay.city.arrays import Flags, Floats, Ints
from replay.city.parameters import CityParameters, Stream

BLOCK_M = 400.0
_METRES_PER_DEGREE = 111_195.0
_KERB_OFFSET_M = 12.0
_TOWN_CENTRE_RADIUS_M = 650.0
# Corners along each side of a district, within which traffic rises and falls together.
_DISTRICT_CORNERS = 4
_STREETS = "Ash Bay Birch Bridge Castle Cedar Chapel Dock Elm Ferry Garden Hill Lake Mill Oak Park Quay Well"

Corner = tuple[int, int]


class Line(NamedTuple):
    """One direction of a route."""

    route: int
    direction: int
    stops: Ints
    peak_headway_s: float

    @property
    def route_id(self) -> str:
        return f"B{self.route + 1}"


@dataclass(frozen=True)
class Streets:
    lines: list[Line]  # the two directions of a route are neighbours
    stop_ids: list[str]
    stop_names: list[str]
    stop_xy_m: Floats  # east and north of the city's centre
    # By place.
    centrality: Floats  # 1 in a town centre, falling to 0
    district: Ints
    slowness: Floats  # of the road there, about 1
    centre: tuple[float, float]

    @property
    def place_xy_m(self) -> Floats:
        return (self.stop_xy_m[::2] + self.stop_xy_m[1::2]) / 2

    def position(self, xy_m: Floats) -> tuple[float, float]:
        """Latitude and longitude."""
        lat, lon = self.centre
        east_degrees = float(xy_m[0]) / _METRES_PER_DEGREE / math.cos(math.radians(lat))
        return round(lat + float(xy_m[1]) / _METRES_PER_DEGREE, 6), round(lon + east_degrees, 6)

    def link_lengths_m(self, line: Line) -> Floats:
        return distances_m(self.stop_xy_m[line.stops[1:]], self.stop_xy_m[line.stops[:-1]])


def distances_m(from_xy_m: Floats, to_xy_m: Floats) -> Floats:
    return np.asarray(np.linalg.norm(from_xy_m - to_xy_m, axis=-1))


def lay_streets(parameters: CityParameters) -> Streets:
    random = parameters.random(Stream.STREETS)
    (width, height), (across, up) = parameters.grid, parameters.town_centres
    towns = [
        (int((column + 0.5) * width / across), int((row + 0.5) * height / up))
        for column in range(across)
        for row in range(up)
    ]
    served = np.zeros(parameters.grid, dtype=bool)
    paths = []
    for route in range(parameters.routes):
        turn, town = divmod(route, len(towns))
        from_west = (turn + town) % 2 == 1
        paths.append(_route_path(random, served, towns[town], parameters.stops_per_route, from_west))

    corners = np.argwhere(served)
    place_at = np.cumsum(served).reshape(served.shape) - 1
    lines = []
    for route, path in enumerate(paths):
        stops = np.array([2 * place_at[corner] for corner in path], dtype=np.int32)
        headway_s = 60 * parameters.peak_headways_min[route % len(parameters.peak_headways_min)]
        lines += [Line(route, 0, stops, headway_s), Line(route, 1, stops[::-1] + 1, headway_s)]

    xy_m = (corners - np.array(parameters.grid) / 2 + random.uniform(-0.2, 0.2, corners.shape)) * BLOCK_M
    to_town_m = BLOCK_M * distances_m(corners[:, None].astype(float), np.array(towns)).min(axis=1)
    sides = np.tile([[-_KERB_OFFSET_M], [_KERB_OFFSET_M]], (len(corners), 2))
    streets = _STREETS.split()
    return Streets(
        lines=lines,
        stop_ids=[f"S{place + 1:04}{side}" for place in range(len(corners)) for side in "AB"],
        stop_names=[f"{streets[y % len(streets)]} Road {x + 1}" for x, y in corners for _ in "AB"],
        stop_xy_m=np.repeat(xy_m, 2, axis=0) + sides,
        centrality=np.exp(-0.5 * (to_town_m / _TOWN_CENTRE_RADIUS_M) ** 2),
        district=np.unique(corners // _DISTRICT_CORNERS, axis=0, return_inverse=True)[1].astype(np.int32),
        slowness=random.lognormal(0, 0.15, len(corners)),
        centre=parameters.centre,
    )


def _route_path(
    random: np.random.Generator, served: Flags, town: Corner, length: int, from_west: bool
) -> list[Corner]:
    """West to east: the town's high street, which its routes share, with a long and a short branch."""
    half = max(1, length // 8)
    west, east = max(0, town[0] - half), min(served.shape[0] - 1, town[0] + half)
    trunk = [(x, town[1]) for x in range(west, east + 1)]
    served[west : east + 1, town[1]] = True
    heading = -1 if from_west else 1
    trunk = trunk[::heading]
    left = length - len(trunk)
    long = _branch(random, served, trunk[-1], heading, round(left * random.uniform(0.7, 0.9)))
    short = _branch(random, served, trunk[0], -heading, left - len(long))
    return (short[::-1] + trunk + long)[::heading]


def _branch(
    random: np.random.Generator, served: Flags, start: Corner, heading: int, length: int
) -> list[Corner]:
    """A way to the farthest corner in reach that has no bus yet, marking the corners that it serves."""
    xs, ys = np.indices(served.shape)
    steps = abs(xs - start[0]) + abs(ys - start[1])
    in_reach = (steps <= length) & ((xs - start[0]) * heading >= 0)
    appeal = np.where(in_reach, steps + length * ~served + random.random(served.shape), -1)
    end_x, end_y = divmod(int(appeal.argmax()), served.shape[1])
    (x, y), path, eastward = start, [], True
    while (x, y) != (end_x, end_y):
        along, across = (x + heading, y), (x, y + (1 if end_y > y else -1))
        if x == end_x or y == end_y:
            eastward = y == end_y
        elif served[along] != served[across]:
            eastward = bool(served[across])
        elif random.random() < 0.3:
            eastward = not eastward
        x, y = along if eastward else across
        served[x, y] = True
        path.append((x, y))
    return path
