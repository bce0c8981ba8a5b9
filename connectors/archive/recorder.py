"""Writes each poll to the archive, and a change of timetable just before the first poll under it."""

import math

from google.transit import gtfs_realtime_pb2 as gtfs_rt

from connectors.archive.writer import ArchiveWriter
from connectors.realtime.messages import Snapshot
from connectors.realtime.polls import Poll
from connectors.timetables.editions import after_switch
from connectors.timetables.watch import TimetableWatch
from state.calendar import Calendar

# Trip ids that the timetable lacks suggest that there is a new one. Each look in vain doubles the wait.
_FIRST_WAIT_S = 60.0
_LONGEST_WAIT_S = 3_600.0
# How long a poll is held back for that look.
_LOOK_S = 30.0
_SAMPLED_ENTITIES = 500


class Recorder:
    def __init__(
        self,
        archive: ArchiveWriter,
        calendar: Calendar,
        watch: TimetableWatch | None,
        editions: tuple[str, ...],
    ) -> None:
        self._archive, self._calendar, self._watch, self._editions = archive, calendar, watch, editions
        self._switched_at = -math.inf
        self._look_at, self._wait_s = 0.0, _FIRST_WAIT_S

    def record(self, poll: Poll) -> None:
        if watch := self._watch:
            unknown = self._unknown_trips(poll.snapshot) if poll.snapshot else []
            if unknown and poll.time >= self._look_at:
                watch.look_now(_LOOK_S)
                self._look_at, self._wait_s = poll.time + self._wait_s, min(2 * self._wait_s, _LONGEST_WAIT_S)
            if edition := watch.due(self._calendar.service_date(poll.time), unknown):
                self._archive.timetables.add(edition)
                self._editions = after_switch(self._editions, edition.name, poll.time - self._switched_at)
                self._switched_at, self._look_at, self._wait_s = poll.time, 0.0, _FIRST_WAIT_S
        self._archive.append(poll, self._editions)

    def _unknown_trips(self, snapshot: Snapshot) -> list[str]:
        """Those that the feed calls scheduled."""
        known = self._archive.timetables.network(self._editions).timetable.trips
        entities = snapshot.entities[:: len(snapshot.entities) // _SAMPLED_ENTITIES + 1]
        trips = [
            (entity.vehicle if entity.HasField("vehicle") else entity.trip_update).trip for entity in entities
        ]
        scheduled = [
            trip.trip_id for trip in trips if trip.schedule_relationship == gtfs_rt.TripDescriptor.SCHEDULED
        ]
        return [trip_id for trip_id in scheduled if known and trip_id and trip_id not in known]
