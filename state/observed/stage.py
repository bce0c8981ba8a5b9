"""The stage that publishes each stop visit with its timetabled time."""

from collections.abc import Mapping

from state.context import Context
from state.events import StopVisit
from state.observed.records import MODEL, TOPIC, ObservedVisitFields
from state.outbox import Outbox
from state.stage import Route, Stage, first_shard
from state.stored import stored
from state.timetable import Trip, clock_seconds


@stored("observed.visit_log")
class VisitLog(Stage):
    name = "visit_log"
    shards = 1
    tick_s = 900

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return {StopVisit: first_shard}

    def on_message(self, visit: StopVisit, out: Outbox) -> None:
        if visit.origin == "inferred":
            return
        trip_id = visit.scheduled_trip_id or visit.trip_id
        trip = self.context.network.timetable.trips.get(trip_id)
        fields: ObservedVisitFields = {
            "kind": "visit",
            "service_date": visit.service_date,
            "trip_id_performed": visit.trip_id,
            "start_time": visit.start_time,
            "scheduled_trip_id": trip_id if trip else "",
            "trip_stop_sequence": visit.sequence,
            "route_id": visit.route_id or (trip.route_id if trip else ""),
            "direction_id": visit.direction_id or (trip.direction_id if trip else ""),
            "vehicle_id": visit.vehicle_id,
            "stop_id": visit.stop_id,
            "origin": visit.origin,
            "arrived_at": visit.arrival,
            "departed_at": visit.departure,
            "scheduled_arrival": visit.scheduled_arrival,
            "scheduled_departure": None,
            "is_timepoint": True,
            "boardings": visit.boardings,
            "alightings": visit.alightings,
            "load": visit.load,
        }
        if trip:
            self._add_schedule(fields, trip, visit)
        out.publish(TOPIC, MODEL, visit.trip_id, fields)

    def _add_schedule(self, fields: ObservedVisitFields, trip: Trip, visit: StopVisit) -> None:
        start_s = clock_seconds(visit.start_time) if trip.frequencies else trip.start_s
        if start_s is None or not trip.is_exact(start_s):
            # Only a headway was promised.
            fields["scheduled_arrival"] = None
            return
        start = self.context.calendar.service_origin(visit.service_date) + start_s
        if visit.stop_id not in trip.stop_ids:
            return
        call = trip.stop_ids.index(visit.stop_id)
        if trip.stop_ids.count(visit.stop_id) > 1:
            calls = [call for call, stop_id in enumerate(trip.stop_ids) if stop_id == visit.stop_id]
            due = visit.scheduled_arrival or visit.arrival
            call = min(calls, key=lambda call: abs(start + trip.offsets_s[call] - due))
        arrival = visit.scheduled_arrival or start + trip.offsets_s[call]
        fields["scheduled_arrival"] = arrival
        fields["scheduled_departure"] = arrival + (trip.waits_s[call] if trip.waits_s else 0)
        fields["is_timepoint"] = not trip.timepoints or call in trip.timepoints
