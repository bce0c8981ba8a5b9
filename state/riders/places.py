"""Stops as compact codes, and where those are."""

import math
import zlib
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from state.compiling import compiled
from state.network import EARTH_RADIUS_M, Network
from state.scoring.task import Floats

Singles = NDArray[np.float32]
Integers = NDArray[np.intp]

NO_STOP = 0
# Stops without coordinates sit on a grid beyond this easting, each far from every other.
OFF_THE_MAP_M = 2.0**27
_GRID_M = 2.0**16


@lru_cache(maxsize=65_536)
def id_code(text: str) -> int:
    """Four bytes that stand for an id, and 0 for none. Two stops that share them only blur some evidence."""
    return zlib.crc32(text.encode(errors="replace")) or int(text != "")


def id_codes(texts: list[str]) -> list[int]:
    """The same of ids that seldom repeat."""
    try:
        return [*map(zlib.crc32, map(str.encode, texts))]
    except UnicodeError:
        return [*map(id_code, texts)]


def map_stops(network: Network) -> Floats:
    """A row for each stop with coordinates, in order: its code, and metres east and north of the middle."""
    known = {id_code(stop): at for stop in network.stops if (at := network.position(stop))}
    if not known:
        return np.zeros((0, 3))
    codes = sorted(known)
    north, east = np.radians([known[code] for code in codes]).T
    east = (east - east[0] + math.pi) % math.tau - math.pi  # a city may straddle the date line
    east_m = (east - np.median(east)) * math.cos(np.median(north)) * EARTH_RADIUS_M
    return np.column_stack([codes, east_m, (north - np.median(north)) * EARTH_RADIUS_M])


@compiled
def locate(places: Floats, code: int) -> tuple[float, float]:
    low, high = 0, len(places)
    while low < high:
        middle = (low + high) // 2
        if places[middle, 0] < code:
            low = middle + 1
        else:
            high = middle
    if low < len(places) and places[low, 0] == code:
        return places[low, 1], places[low, 2]
    return OFF_THE_MAP_M + (code >> 16) * _GRID_M, (code & 0xFFFF) * _GRID_M
