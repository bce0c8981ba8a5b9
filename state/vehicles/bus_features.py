"""What every added model of a vehicle task is told of a bus and of a stop ahead, in plain units."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from state.arrays import Array
from state.calendar import SATURDAY

if TYPE_CHECKING:
    from state.vehicles.batch import VisitBatch

_FEATURES: dict[str, tuple[str, Callable[["VisitBatch"], Array]]] = {
    "stops_ahead": ("1 for the next stop", lambda b: b.stops_ahead),
    "stops_made": ("Visits of the run before this one", lambda b: b.spread(b.bus.calls_before)),
    "usual_s": ("Seconds to the stop, by each link's usual time", lambda b: b.ahead.base_s),
    "spread_s": ("The size of a typical error of that", lambda b: b.scale_s),
    "recent_s": ("Seconds that the line's last buses lost on the way", lambda b: b.residuals.quick_s),
    "other_lines_s": ("The same for other lines' buses", lambda b: b.residuals.other_lines_s),
    "trip_history_s": ("The same for this trip on earlier days", lambda b: b.history_s),
    "lost_s": ("Seconds that this bus has lost so far", lambda b: b.spread(b.bus.lost_s)),
    "driver_pace": ("The share by which its driver has been slow", lambda b: b.spread(b.bus.driver_pace)),
    "network_pace": ("The same for all buses of late", lambda b: b.spread(b.bus.network_pace)),
    "delay_s": ("Its delay against the timetable", lambda b: b.spread(b.bus.start - b.bus.scheduled)),
    "headway_s": ("Its headway at the visit", lambda b: b.spread(b.bus.headway_s)),
    "leader_headway_s": ("That of the bus in front", lambda b: b.spread(b.bus.leader_headway_s)),
    "usual_headway_s": ("The usual headway at the stop", lambda b: b.ahead.headway_s),
    "load": ("Riders aboard, as last counted", lambda b: b.spread(b.bus.known_load)),
    "boardings": ("Riders who got on there", lambda b: b.spread(b.bus.boardings)),
    "hour": ("The local hour, from 0 to 23", lambda b: b.spread(b.bus.hour)),
    "is_weekend": ("1 on a weekend or a holiday", lambda b: b.spread(b.bus.weekday >= SATURDAY)),
}
BUS_FEATURES = {name: meaning for name, (meaning, _) in _FEATURES.items()}


def bus_features(batch: "VisitBatch") -> dict[str, Array]:
    return {name: of(batch) for name, (_, of) in _FEATURES.items()}
