"""Stops as compact codes, and where those are."""

import math
import zlib
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from state.network import EARTH_RADIUS_M, Network

Singles = NDArray[np.float32]
Integers = NDArray[np.intp]

NO_STOP = 0
# Stops without coordinates sit on a grid beyond this easting, each far from every other.
OFF_THE_MAP_M = 1e8
_GRID_M = 1e5


@lru_cache(maxsize=65_536)
def stop_code(stop_id: str) -> int:
    """Four bytes that stand for a stop in profiles. Two stops that share them only blur some evidence."""
    return zlib.crc32(stop_id.encode(errors="replace")) or 1


class Places:
    """Metres east and north of the network's middle, by stop code."""

    def __init__(self, network: Network) -> None:
        known = {stop_code(stop): at for stop in network.stops if (at := network.position(stop))}
        codes = sorted(known)
        north, east = np.radians([known[code] for code in codes] or [(0, 0)]).T
        turn = (east - east[0] + math.pi) % math.tau - math.pi
        flat = np.array([(turn - np.median(turn)) * math.cos(np.median(north)), north - np.median(north)])
        self._codes = np.array(codes or [-1], dtype=np.int64)
        self._metres = (flat * EARTH_RADIUS_M).astype(np.float32)

    def locate(self, codes: NDArray[np.uint32]) -> Singles:
        """A row of eastings and a row of northings."""
        at = self._codes.searchsorted(codes)
        metres = self._metres.take(at, axis=1, mode="clip")
        unknown = self._codes.take(at, mode="clip") != codes
        if unknown.any():
            column, row = np.divmod(codes[unknown], 65_536)
            metres[:, unknown] = OFF_THE_MAP_M + (column + 1) * _GRID_M, row * _GRID_M
        return metres
