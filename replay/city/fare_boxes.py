"""What a poorer fare system keeps of the taps: no tap-offs, no stops, wrong clocks, no cash fares."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from replay.city.parameters import CityParameters, Stream
from replay.city.streets import Streets
from replay.city.tables import plain_schema

# A fare box's clock is off by an amount of its own, and wanders by this share of the most from day to day.
_DAILY_WANDER = 0.02
_GPS_ERROR_M = 12.0


def as_recorded(taps: pa.Table, parameters: CityParameters, streets: Streets, day: int) -> pa.Table:
    """Metro gates keep their station and their time."""
    has_stops = parameters.tap_place == "stop"
    if has_stops and parameters.cash_taps and not (parameters.entry_only or parameters.clock_offset_s):
        return taps
    taps = taps.cast(plain_schema(taps.schema))
    if parameters.entry_only:
        taps = taps.filter(pc.field("fare_action") == "Enter").drop_columns("fare_action")
    if not parameters.cash_taps:
        taps = taps.filter(pc.field("token_id").is_valid())
    if not has_stops:
        taps = _without_stops(taps, parameters, streets, day)
    return _by_own_clocks(taps, parameters, day) if parameters.clock_offset_s else taps


def _without_stops(taps: pa.Table, parameters: CityParameters, streets: Streets, day: int) -> pa.Table:
    stop = pc.index_in(taps["stop_id"], pa.array(streets.stop_ids)).fill_null(-1).to_numpy()
    is_gate = stop < 0
    if parameters.tap_place == "coordinates":
        error_m = parameters.random(Stream.FARE_BOXES, day).normal(0, _GPS_ERROR_M, (len(stop), 2))
        places = np.array([streets.position(xy_m) for xy_m in streets.stop_xy_m[stop] + error_m])
        for name, degrees in zip(("latitude", "longitude"), places.reshape(-1, 2).T, strict=True):
            taps = taps.append_column(name, pa.array(degrees, mask=is_gate))
    if not parameters.metro_rides_per_weekday:
        return taps.drop_columns("stop_id")
    stations = pc.if_else(pa.array(is_gate), taps["stop_id"], None)
    return taps.set_column(taps.column_names.index("stop_id"), "stop_id", stations)


def _by_own_clocks(taps: pa.Table, parameters: CityParameters, day: int) -> pa.Table:
    numbers = pc.utf8_slice_codeunits(taps["vehicle_id"], 1).cast(pa.int32()).fill_null(0).to_numpy()
    fleet, most_s = numbers.max(initial=0) + 1, parameters.clock_offset_s
    offset_s = parameters.random(Stream.FARE_CLOCKS).uniform(-most_s, most_s, fleet)
    offset_s += parameters.random(Stream.FARE_CLOCKS, day).normal(0, _DAILY_WANDER * most_s, fleet)
    offset_s[0] = 0
    times = taps["event_timestamp"]
    shown = pa.array(times.cast(pa.int64()).to_numpy() + offset_s[numbers].astype(np.int64), times.type)
    return taps.set_column(0, "event_timestamp", shown).sort_by("event_timestamp")
