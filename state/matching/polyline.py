"""A path on a flat map, and where on it a point lies."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise, product

import numpy as np

from state.network import EARTH_RADIUS_M

OFF_ROUTE_M = 100.0
_DEGREE_M = math.radians(EARTH_RADIUS_M)
_CELL_M, _MOST_CELLS = 200.0, 2_000
# A corner that is this near the line between its neighbours is left out.
_STRAIGHT_M = 0.5
_STEP_M, _MOST_STEPS = 50.0, 4_000
# Points of the path that are this near each other along it are one place.
_SAME_PLACE_M = 60.0
# Facing against the path counts as being this much further from it.
_WRONG_WAY_M = 30.0

Point = tuple[float, float]  # latitude, longitude
# Metres along the path, metres off it, and that with a penalty for facing the wrong way.
Foot = tuple[float, float, float]


class Polyline:
    """A point further off than `OFF_ROUTE_M`, and than `bend_share` of a segment's length, is not on it.

    >>> street = Polyline([(0.0, 0.0), (0.0, 0.01)])
    >>> [(round(along_m), round(off_m)) for along_m, off_m, _ in street.feet((0.0002, 0.005))]
    [(556, 22)]
    >>> street.feet((0.002, 0.005))
    []
    """

    def __init__(self, points: Sequence[Sequence[float]], bend_share: float = 0.0) -> None:
        self._lat, self._lon = points[0]
        self._east_m = _DEGREE_M * math.cos(math.radians(self._lat))
        # Corners are complex numbers: metres east, plus metres north times i.
        corners = [self._flatten(point) for point in points]
        self._corners = corners = corners if bend_share else _without_straights(corners)
        steps = [after - before for before, after in pairwise(corners)]
        self.corners_m = [0.0, *accumulate(map(abs, steps))]
        # Its start, what turns it to face east, its length, its metres along, and its reach.
        segments = [
            (start, abs(step) / step, abs(step), start_m, max(OFF_ROUTE_M, bend_share * abs(step)))
            for start, step, start_m in zip(corners, steps, self.corners_m, strict=False)
            if step
        ]
        widest_m = max((segment[-1] for segment in segments), default=0.0)
        self._cell_m = max(_CELL_M, widest_m, self.corners_m[-1] / _MOST_CELLS)
        self._cells: dict[tuple[int, int], list[tuple[complex, complex, float, float, float]]] = {}
        for segment in segments:
            start, turn, length_m, _, reach_m = segment
            for cell in self._cells_near(start, length_m / turn, reach_m):
                self._cells.setdefault(cell, []).append(segment)

    def feet(self, point: Point, heading: float | None = None) -> list[Foot]:
        """The nearest point of each pass that the path makes by `point`, in order along it."""
        at, cell_m = self._flatten(point), self._cell_m
        feet: list[Foot] = []
        # A heading of 0 is how many devices say that they have none.
        facing = 1j ** (1 - heading / 90) if heading else 0j
        end_m = self.corners_m[-1] - 0.001
        # The point lies beyond the end of the segment before, so that their corner may be the nearest.
        is_beyond = True
        for start, turn, length_m, start_m, reach_m in self._cells.get(
            (int(at.real // cell_m), int(at.imag // cell_m)), ()
        ):
            turned = (at - start) * turn
            into_m = turned.real
            if into_m > length_m:
                is_beyond, into_m = True, length_m
                if start_m + length_m < end_m:
                    continue
            elif into_m < 0 and not is_beyond:
                continue
            else:
                is_beyond, into_m = False, max(into_m, 0.0)
            if (off_m := abs(turned - into_m)) <= reach_m:
                foot = start_m + into_m, off_m, off_m + _WRONG_WAY_M * ((facing * turn).real < -0.5)
                if not feet or foot[0] - feet[-1][0] > _SAME_PLACE_M:
                    feet.append(foot)
                elif off_m < feet[-1][1]:
                    feet[-1] = foot
        return feet

    def snap(self, points: Sequence[Point]) -> tuple[list[float], list[float]]:
        """Metres along and off for points in order, with the least total error, so loops come out right."""
        # Order is kept only between segments, so straights are cut into steps.
        length_m = self.corners_m[-1]
        steps_m = np.linspace(0, length_m, min(int(length_m / _STEP_M) + 2, _MOST_STEPS))
        if length_m:
            steps_m = np.union1d(self.corners_m[:: len(self.corners_m) // _MOST_STEPS + 1], steps_m)
        corners = np.interp(steps_m, self.corners_m, self._corners)
        steps = np.diff(corners)
        turned = (np.array([[self._flatten(point)] for point in points]) - corners[:-1]) * np.exp(
            -1j * np.angle(steps)
        )
        into_m = np.clip(turned.real, 0.0, np.abs(steps))
        off_m = np.abs(turned - into_m)
        totals = [off_m[0]]
        for distances in off_m[1:]:
            totals.append(distances + np.minimum.accumulate(totals[-1]))
        chosen = [len(steps) - 1]
        for total in reversed(totals):
            chosen.append(int(total[: chosen[-1] + 1].argmin()))
        rows, segments = np.arange(len(points)), chosen[:0:-1]
        return (steps_m[segments] + into_m[rows, segments]).tolist(), off_m[rows, segments].tolist()

    def _flatten(self, point: Sequence[float]) -> complex:
        east = (point[1] - self._lon + 180) % 360 - 180
        return complex(east * self._east_m, (point[0] - self._lat) * _DEGREE_M)

    def _cells_near(self, start: complex, step: complex, reach_m: float) -> dict[tuple[int, int], None]:
        cell_m, cells = self._cell_m, {}
        pieces = int(abs(step) / cell_m) + 1
        for one, other in pairwise(start + step * piece / pieces for piece in range(pieces + 1)):
            east, north = (
                range(int((min(ends) - reach_m) // cell_m), int((max(ends) + reach_m) // cell_m) + 1)
                for ends in ((one.real, other.real), (one.imag, other.imag))
            )
            cells.update(dict.fromkeys((x, y) for x, y in product(east, north)))
        return cells


def _without_straights(corners: list[complex]) -> list[complex]:
    kept = corners[:1]
    for corner, after in pairwise(corners[1:]):
        chord = after - kept[-1]
        turned = (corner - kept[-1]) * abs(chord) / chord if chord else 1j
        if not (0 <= turned.real <= abs(chord) <= _CELL_M and abs(turned.imag) < _STRAIGHT_M):
            kept.append(corner)
    return [*kept, corners[-1]]
