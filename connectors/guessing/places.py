"""Guesses coordinates, and the vehicle that moves along them."""

import re
from functools import cache
from importlib.resources import files
from statistics import median

from connectors.guessing.draft import Draft
from connectors.guessing.runs import Runs
from connectors.guessing.sample import Values
from connectors.rows.names import likeness
from state.network import Network, distance_m

# Faster than any train that stops in a city.
TOP_SPEED_M_S = 60.0
_WIDEST_CITY_DEGREES = 3.0
# The reports of one vehicle are seldom further apart.
_LONGEST_PAUSE_S = 330.0
_MOST_IDS = 25


@cache
def _zone_city(timezone: str) -> tuple[float, float] | None:
    table = files("tzdata").joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8")
    found = re.search(rf"([+-]\d\d)\d+([+-]\d\d\d)\d+\t{re.escape(timezone)}\s", table)
    return (float(found[1]), float(found[2])) if found else None


def network_centre(network: Network) -> tuple[float, float] | None:
    points = [point for stop_id in network.stops if (point := network.position(stop_id))]
    return (median(p[0] for p in points), median(p[1] for p in points)) if points else None


def is_swapped(point: tuple[float, float], network: Network, timezone: str) -> bool:
    """Whether it lies much nearer the network, or the time zone's city, the other way round."""
    near = network_centre(network) or _zone_city(timezone)
    if abs(point[0]) > 90 or near is None:
        return abs(point[0]) > 90
    return 3 * distance_m((point[1], point[0]), near) < distance_m(point, near)


def _is_degrees(values: Values) -> bool:
    low, high = values.range
    is_fine = (
        sum(len(text.replace(",", ".").partition(".")[2]) >= 4 for text in values.counts)
        > len(values.counts) / 2
    )
    is_local = (
        0 < high - low < _WIDEST_CITY_DEGREES and 0.01 < min(abs(low), abs(high)) <= 180 and low * high > 0
    )
    return values.shape == "fraction" and is_fine and (is_local or (low * high < 0 < 1 - high + low))


def find_coordinates(draft: Draft) -> bool:
    draft.match_names(["latitude", "longitude"])
    if "latitude" not in draft and "longitude" not in draft:
        unnamed = [v for v in draft.free() if _is_degrees(v) and "stop" not in v.words][:2]
        if len(unnamed) == 2:
            if is_swapped((unnamed[0].range[1], unnamed[1].range[1]), draft.network, draft.timezone):
                unnamed.reverse()
            draft.assign("latitude", unnamed[0], by_values=True)
            draft.assign("longitude", unnamed[1], by_values=True)
    if "latitude" in draft and "longitude" in draft:
        return True
    for column in ("latitude", "longitude"):
        draft.guessed.pop(column, None)
    return False


def find_mover(draft: Draft, seconds: list[float | None]) -> Values | None:
    """The id whose rows follow closely on one another, never faster than a vehicle can go."""
    points = list(zip(draft["latitude"][0].numbers, draft["longitude"][0].numbers, strict=True))
    fitting = []
    for values in draft.free_ids()[:_MOST_IDS]:
        steps = [
            (distance_m((p[0], p[1]), (q[0], q[1])), (seconds[b] or 0) - (seconds[a] or 0))
            for a, b in Runs(values.texts, seconds).steps
            for p, q in [(points[a], points[b])]
            if p[0] and p[1] and q[0] and q[1]
        ]
        possible = sum(metres <= 50 + TOP_SPEED_M_S / 2 * span_s for metres, span_s in steps)
        if (
            len(steps) >= draft.size / 2 > 0
            and possible >= 0.97 * len(steps)
            and median(s for _, s in steps) <= _LONGEST_PAUSE_S
        ):
            fitting.append(values)
    # A trip fits too, and there are more trips than vehicles.
    return min(
        fitting,
        key=lambda v: (bool(likeness(v.name, "trip_id_performed")), len(v.counts) == 1, len(v.counts)),
        default=None,
    )
