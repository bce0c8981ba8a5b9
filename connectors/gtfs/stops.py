"""Stops, stations, transfers and shapes."""

import numpy as np
from numpy.typing import NDArray

from connectors.gtfs.table import Table, code, number
from state.network import Stop, Transfer

STOP_COLUMNS = ("stop_name", "stop_lat", "stop_lon", "parent_station")
TRANSFER_COLUMNS = ("from_stop_id", "to_stop_id", "transfer_type", "min_transfer_time")
SHAPE_COLUMNS = ("shape_pt_lat", "shape_pt_lon", "shape_pt_sequence")
# Transfer types 3 to 5 forbid a transfer, or keep the rider in the vehicle.
_WALKING_TRANSFERS = ("", "0", "1", "2")


def is_on_earth(lat: float, lon: float) -> bool:
    """Whether these are coordinates. Devices and exports write 0, 0 when they have none."""
    return abs(lat) <= 90 and abs(lon) <= 180 and (lat, lon) != (0, 0)


def read_stops(table: Table) -> dict[str, Stop]:
    """The first row of each stop id counts. A stop with unusable coordinates has none."""
    stops: dict[str, Stop] = {}
    spoilt = []
    for stop_id, name, lat, lon, parent in table.rows("stop_id", *STOP_COLUMNS):
        position = (number(lat), number(lon))
        if not stop_id:
            table.skip("it has no stop_id", name)
        elif is_on_earth(*position):
            stops.setdefault(stop_id, Stop(name, *position, parent))
        else:
            stops.setdefault(stop_id, Stop(name, parent_station=parent))
            spoilt += [stop_id] * bool(lat or lon)
    table.doubt("stop_lat and stop_lon are no place on earth, so the stop has no coordinates", spoilt)
    return stops


def read_transfers(table: Table) -> list[Transfer]:
    transfers = []
    for origin, destination, kind, time_text in table.rows(*TRANSFER_COLUMNS):
        if origin and destination and code(kind) in _WALKING_TRANSFERS:
            time_s = number(time_text)
            transfers.append(Transfer(origin, destination, time_s if time_s >= 0 else None))
    return list(dict.fromkeys(transfers))


def read_shapes(table: Table) -> dict[str, NDArray[np.float64]]:
    lats, lons, sequences = map(table.numbers, SHAPE_COLUMNS)
    usable = (np.abs(lats) <= 90) & (np.abs(lons) <= 180) & ((lats != 0) | (lons != 0))
    usable &= ~np.isnan(sequences)
    shapes = {}
    for shape_id, rows in table.groups("shape_id", sequences):
        kept = rows[usable[rows]]
        if len(kept) < len(rows):
            table.skip("a point has no usable coordinates or sequence", shape_id, len(rows) - len(kept))
        if shape_id and len(kept) >= 2:
            shapes[shape_id] = np.column_stack((lats[kept], lons[kept]))
    return shapes
