"""The stage that publishes each stop visit with its timetabled time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from state.arrays import Array
from state.columns.coded import Coded, as_coded, objects
from state.columns.table import ColumnTable, Messages
from state.context import Context
from state.events import StopVisit
from state.observed.records import MODEL, TOPIC
from state.outbox import Outbox
from state.stage import NO_SHARD, ColumnStage, Inbox, Route
from state.stored import stored
from state.timetable import Trip, clock_seconds

# The fields that a visit's GTFS trip bears on.
_OF_TRIP = (
    *("scheduled_trip_id", "route_id", "direction_id"),
    *("scheduled_arrival", "scheduled_departure", "is_timepoint"),
)


def _shard(origin: str) -> int:
    return NO_SHARD if origin == "inferred" else 0


def _route(visits: ColumnTable) -> Array:
    return as_coded(visits["origin"]).mapped(_shard, np.int64)


@stored("observed.visit_log")
class VisitLog(ColumnStage):
    name = "visit_log"
    shards = 1
    tick_s = 900

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return {StopVisit: _route}

    def on_frame(self, inbox: Inbox, out: Outbox) -> None:
        messages = Messages.merged(inbox.tables) if inbox.tables else None
        for _ in inbox.between_ticks(messages.orders if messages else np.zeros(0, np.int64)):
            pass
        if messages:
            stamps, visits = out.stamp(messages.orders, messages.nows), messages.table
            if out.writes(TOPIC):
                models = Coded.repeated(MODEL, len(visits))
                out.publish_columns(TOPIC, stamps, models, visits["trip_id"], self._fields(visits))

    def _fields(self, visits: ColumnTable) -> dict[str, Any]:
        """Those of `ObservedVisitFields`."""
        size = len(visits)
        fields = {
            "kind": Coded.repeated("visit", size),
            "service_date": visits["service_date"],
            "trip_id_performed": visits["trip_id"],
            "start_time": visits["start_time"],
            "scheduled_trip_id": Coded.repeated("", size),
            "trip_stop_sequence": visits["sequence"],
            "route_id": visits["route_id"],
            "direction_id": visits["direction_id"],
            "vehicle_id": visits["vehicle_id"],
            "stop_id": visits["stop_id"],
            "origin": visits["origin"],
            "arrived_at": visits["arrival"],
            "departed_at": visits["departure"],
            "scheduled_arrival": visits["scheduled_arrival"],
            "scheduled_departure": Coded.repeated(None, size),
            "is_timepoint": np.ones(size, bool),
            "boardings": visits["boardings"],
            "alightings": visits["alightings"],
            "load": visits["load"],
        }
        if self.context.network.timetable:
            of_trips = zip(*map(self._of_trip, visits.rows()), strict=True)
            fields.update(zip(_OF_TRIP, map(objects, of_trips), strict=True))
        return fields

    def _of_trip(self, visit: StopVisit) -> tuple[Any, ...]:
        trip_id = visit.scheduled_trip_id or visit.trip_id
        if (trip := self.context.network.timetable.trips.get(trip_id)) is None:
            return "", visit.route_id, visit.direction_id, visit.scheduled_arrival, None, True
        line = visit.route_id or trip.route_id, visit.direction_id or trip.direction_id
        return trip_id, *line, *self._schedule(trip, visit)

    def _schedule(self, trip: Trip, visit: StopVisit) -> tuple[float | None, float | None, bool]:
        """The timetabled arrival and departure, and whether the stop is a timepoint."""
        start_s = clock_seconds(visit.start_time) if trip.frequencies else trip.start_s
        if start_s is None or not trip.is_exact(start_s):
            return None, None, True  # only a headway was promised
        start = self.context.calendar.service_origin(visit.service_date) + start_s
        if visit.stop_id not in trip.stop_ids:
            return visit.scheduled_arrival, None, True
        call = trip.stop_ids.index(visit.stop_id)
        if trip.stop_ids.count(visit.stop_id) > 1:
            calls = [call for call, stop_id in enumerate(trip.stop_ids) if stop_id == visit.stop_id]
            due = visit.scheduled_arrival or visit.arrival
            call = min(calls, key=lambda call: abs(start + trip.offsets_s[call] - due))
        arrival = visit.scheduled_arrival or start + trip.offsets_s[call]
        departure = arrival + (trip.waits_s[call] if trip.waits_s else 0)
        return arrival, departure, not trip.timepoints or call in trip.timepoints
