"""What the buses' tracking units report."""

import numpy as np
import pyarrow as pa

from replay.city.parameters import Stream
from replay.city.tables import BusDay

_GPS_ERROR_M = 5.0
# A bus shows its trip from this long before it is ready at the first stop, until this long after the last.
_SIGN_ON_S, _SIGN_OFF_S = 600.0, 35.0
# More than any trip's times, so that all trips fit on one axis.
_TRIP_SPAN_S = 1e6


def positions(buses: BusDay) -> pa.Table:
    """Each bus reports on a beat of its own. Roads run straight from stop to stop, at an even speed."""
    schedule, moved, every_s = buses.schedule, buses.movements, buses.parameters.report_every_s
    random = buses.parameters.random(Stream.POSITIONS, buses.day)
    first, last = schedule.first_call[:-1], schedule.first_call[1:] - 1
    from_s, until_s = moved.arrival_s[first] - _SIGN_ON_S, moved.arrival_s[last] + _SIGN_OFF_S
    goes_on = np.flatnonzero(schedule.next_trip >= 0)
    following = schedule.next_trip[goes_on]
    from_s[following] = np.maximum(from_s[following], until_s[goes_on])

    beat_s = random.integers(every_s, size=schedule.vehicle.max() + 1)[schedule.vehicle]
    first_beat, end_beat = (np.ceil((at_s - beat_s) / every_s).astype(np.int64) for at_s in (from_s, until_s))
    reports = end_beat - first_beat
    trip = np.repeat(np.arange(len(first)), reports)
    beat = first_beat[trip] + np.arange(len(trip)) - (reports.cumsum() - reports)[trip]
    at_s = beat * every_s + beat_s[trip]
    order = np.argsort(at_s, kind="stable")
    trip, at_s = trip[order], at_s[order]

    on_axis_s = np.clip(at_s, moved.arrival_s[first][trip], moved.arrival_s[last][trip]) + trip * _TRIP_SPAN_S
    knots_s = np.column_stack([moved.arrival_s, moved.departure_s]) + schedule.trip[:, None] * _TRIP_SPAN_S
    stop_points = np.array([buses.streets.position(xy_m) for xy_m in buses.streets.stop_xy_m])
    per_metre = np.subtract(buses.streets.position(np.full(2, 1e3)), buses.streets.centre) / 1e3
    columns = {"event_timestamp": buses.times(at_s), **buses.trip_columns(first[trip])}
    for axis, name in enumerate(("latitude", "longitude")):
        degrees = np.interp(on_axis_s, knots_s.ravel(), stop_points[schedule.stop, axis].repeat(2))
        columns[name] = pa.array(
            (degrees + random.normal(0, _GPS_ERROR_M * per_metre[axis], len(trip))).round(6)
        )
    return pa.table(columns)
