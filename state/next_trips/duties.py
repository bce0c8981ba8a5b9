"""Following each bus from one trip to the next."""

import math
from typing import Any

import numpy as np

from state.context import Context
from state.editions import is_withdrawn
from state.events import TripUpdate
from state.matching.messages import Progress
from state.next_trips.habits import LONGEST_LAYOVER_S, TerminalHabits
from state.next_trips.messages import AnnouncedTrip
from state.next_trips.trips import AwaitedTrip, Bus, Itinerary, Origin, StartedTrip
from state.standing.messages import VisitForecast
from state.stored import stored
from state.timetable import ScheduledRun
from state.transit.patterns import MAX_STOPS
from state.transit.runs import LineKey, RunKey, key_of
from state.vehicles.trip_changes import changed_schedule

_MAX_TRIPS = 20_000
# A finished trip may yet visit a further stop.
_AFTER_TERMINUS_S = 120
# How long a run that has started is known not to be awaited any more.
_REMEMBERED_S = 4 * 3_600


def _origin_of(schedule: ScheduledRun) -> Origin:
    return Origin((schedule.route_id, schedule.direction_id), schedule.stop_ids[0])


@stored("next_trips.duties")
class Duties:
    """The buses of one shard, and their trips. Every table is kept oldest first."""

    def __init__(self, habits: TerminalHabits, context: Context) -> None:
        self._habits, self._context = habits, context
        self.buses: dict[str, Bus] = {}
        self.awaited: dict[RunKey, AwaitedTrip] = {}
        # Runs that have started, and those that the agency has cancelled or predicts, and until when.
        self._taken: dict[RunKey, float] = {}
        self._yielded: dict[RunKey, float] = {}
        # Vehicle -> until when the agency's own prediction of its next trip stands.
        self.told_by_agency: dict[str, float] = {}
        # The updates that change a trip's stops, or say what kind of trip it is.
        self.changes: dict[RunKey, TripUpdate] = {}
        self.routes: dict[str, None] = {}
        self._started: dict[RunKey, StartedTrip] = {}
        self._just_started: list[StartedTrip] = []

    def is_open(self, key: RunKey) -> bool:
        """Whether the running stage has left this run's records to us."""
        return key not in self._taken and key not in self._yielded

    def announce(self, told: AnnouncedTrip) -> None:
        if told.key in self._taken:
            return
        trip = self.timetabled(told.key, told.schedule)
        stops = len(told.usual_s)
        stop_ids, sequences = told.schedule.stop_ids[:stops], told.schedule.sequences[:stops]
        trip.itinerary = Itinerary(_origin_of(told.schedule), stop_ids, sequences, told.usual_s, told.loads)
        trip.schedule, trip.usual_headway_s, trip.leaves_at = told.schedule, told.usual_headway_s, -math.inf
        self.routes[told.schedule.route_id] = None

    def drop_withdrawn(self) -> list[AwaitedTrip]:
        """The awaited trips that a new timetable lacks. One that a bus still names is awaited again."""
        timetable = self._context.network.timetable
        gone = [
            key
            for key, trip in self.awaited.items()
            if trip.schedule and is_withdrawn(timetable, trip.schedule.trip_id)
        ]
        return [self.awaited.pop(key) for key in gone]

    def timetabled(self, key: RunKey, schedule: ScheduledRun) -> AwaitedTrip:
        """One that has not been announced takes its times from the timetable."""
        if key not in self.awaited:
            stops = slice(MAX_STOPS)
            usual_s = np.array(schedule.arrivals[stops]) - schedule.arrivals[0]
            itinerary = Itinerary(
                _origin_of(schedule), schedule.stop_ids[stops], schedule.sequences[stops], usual_s
            )
            self.awaited[key] = AwaitedTrip(key, itinerary, schedule)
        return self.awaited[key]

    def hear_update(self, update: TripUpdate) -> None:
        key = update.service_date, update.trip_id, update.start_time
        earlier = self.changes.pop(key, None)
        if update.skipped_stop_ids or update.moved_stop_ids or update.relationship:
            self.changes[key] = update
        if (trip := self.awaited.get(key)) and _changes_of(earlier) != _changes_of(self.changes.get(key)):
            trip.leaves_at = -math.inf

    def hear_visit(self, forecast: VisitForecast, now: float) -> list[AwaitedTrip]:
        """Gives the trips that were shown under another name, and are now known to be this one."""
        fields = forecast.fields
        key = key_of(fields)
        replaced: list[AwaitedTrip] = []
        trip = self._started.get(key)
        if trip is None:
            trip, replaced = self._start(key, fields, forecast.start, now)
        trip.seen_at, trip.has_ended = now, False
        if forecast.is_observed and len(trip.calls) < MAX_STOPS:
            trip.calls.append((fields["stop_id"], forecast.start))
            if trip.schedule and forecast.scheduled > 0:
                self._habits.learn_delay(trip, fields["stop_id"], forecast.start - forecast.scheduled)
        bus = self._bus(fields["vehicle_id"] or trip.bus, fields["vehicle_id"], now)
        if fields["vehicle_id"] and trip.bus != fields["vehicle_id"]:
            if (relieved := self.buses.get(trip.bus)) and relieved.trip is trip:
                relieved.trip = None
            trip.bus = fields["vehicle_id"]
        bus.trip = trip
        if not fields["stop_ids"]:
            trip.last_stop_id, trip.ends_at, trip.has_ended = fields["stop_id"], fields["arrived_at"], True
        return replaced

    def hear_record(self, fields: dict[str, Any], now: float) -> Bus | None:
        """Take a record of the running stage. Gives its bus, if that will now be in after it is due out."""
        key = key_of(fields)
        trip = self._started.get(key)
        if trip is None:
            self._yield(key, fields, now)
            if fields["scheduled_trip_id"] and fields["status"] != "finished":
                self._yield(self._schedule(key, fields["scheduled_trip_id"])[0], fields, now)
        elif stop_ids := fields["stop_ids"]:
            trip.last_stop_id, trip.ends_at = stop_ids[-1], float(fields["arrival_times"][-1])
            trip.expires_at = fields["expires_at"]
            if (bus := self.buses.get(trip.bus)) and bus.trip is trip and trip.ends_at > bus.due_out_at:
                return bus
        elif not trip.has_ended:
            trip.ends_at, trip.has_ended = now, True
        return None

    def hear_progress(self, progress: Progress) -> None:
        key, now = (progress.service_date, progress.trip_id, progress.start_time), progress.time
        if trip := self._started.get(key):
            if progress.phase != "waiting":
                trip.seen_at = now
            pattern_id = progress.pattern_trip_id
            if pattern_id != trip.origin.pattern_trip_id and not trip.schedule:
                trip.origin = self._origin(trip.origin.line, pattern_id, trip.origin.stop_id)
            if progress.phase in ("finished", "abandoned") and not trip.has_ended:
                trip.ends_at, trip.has_ended = progress.measured_at, True
                trip.last_stop_id = progress.passed_stop_id or trip.last_stop_id
            return
        name = progress.vehicle_id or "/".join(key)
        if progress.phase == "waiting":
            self._bus(name, progress.vehicle_id, now).wait(progress)
            self.routes[progress.route_id] = None
        elif (known := self.buses.get(name)) and known.waiting and known.waiting.trip_id == progress.trip_id:
            # It has given the trip up, or is well on its way with no stop seen.
            known.waiting = None

    def waiting_for(self, progress: Progress) -> AwaitedTrip | None:
        """The trip that a waiting bus names, unless its stops are unknown or its records are not ours."""
        key = progress.service_date, progress.trip_id, progress.start_time
        scheduled_key, schedule, pattern_id = self._schedule(key, progress.scheduled_trip_id)
        if not (self.is_open(key) and self.is_open(scheduled_key)):
            return None
        if schedule:
            return self.timetabled(scheduled_key, schedule)
        line = progress.route_id, progress.direction_id
        origin = self._origin(line, progress.pattern_trip_id or pattern_id, progress.next_stop_id)
        trip = self.awaited.get(key)
        if trip is None or trip.itinerary.origin != origin:
            if (itinerary := self._habits.itinerary(origin, progress.time)) is None:
                return None
            trip = self.awaited[key] = trip or AwaitedTrip(key, itinerary)
            trip.itinerary = itinerary
        return trip

    def settle(self, now: float) -> list[StartedTrip]:
        """Learn from the trips that have started or ended since the last tick. Gives those that are over."""
        for trip in self._just_started:
            self._habits.learn_departure(trip, self.buses.get(trip.bus) or Bus(""))
        self._just_started = []
        silent_since, excess = (
            now - self._context.settings.arrivals.silence_s,
            len(self._started) - _MAX_TRIPS,
        )
        over = [
            trip
            for age, trip in enumerate(self._started.values())
            if trip.seen_at < (now - _AFTER_TERMINUS_S if trip.has_ended else silent_since) or age < excess
        ]
        for trip in over:
            del self._started[trip.key]
            self._take(trip.key, now + _REMEMBERED_S)
            self._habits.learn_trip(trip)
            trip.before = None
        return over

    def forget(self, now: float) -> None:
        gone_since = now - LONGEST_LAYOVER_S
        for name, bus in list(self.buses.items()):
            if bus.last_seen_at < gone_since or len(self.buses) > _MAX_TRIPS:
                del self.buses[name]
                if bus.vehicle_id and bus.trip and bus.trip.has_ended:
                    self._habits.learn_going_home(bus.trip.end)
        for key, trip in list(self.awaited.items()):
            due_at = max(trip.expires_at, trip.schedule.arrivals[0] if trip.schedule else 0)
            if due_at < gone_since or len(self.awaited) > _MAX_TRIPS:
                del self.awaited[key]
        self._taken, self._yielded = (
            dict([entry for entry in runs.items() if entry[1] > now][-_MAX_TRIPS:])
            for runs in (self._taken, self._yielded)
        )
        self.told_by_agency = {bus: until for bus, until in self.told_by_agency.items() if until > now}
        self.changes = dict(list(self.changes.items())[-_MAX_TRIPS:])
        self.routes = dict.fromkeys(list(self.routes)[-_MAX_TRIPS:])

    def _bus(self, name: str, vehicle_id: str, now: float) -> Bus:
        bus = self.buses.get(name) or self.buses.setdefault(name, Bus(vehicle_id))
        bus.seen_at = now
        return bus

    def _take(self, key: RunKey, until: float) -> None:
        self._taken.pop(key, None)
        self._taken[key] = until

    def _yield(self, key: RunKey, fields: dict[str, Any], now: float) -> None:
        """The running stage has spoken of a run that has made no visit."""
        is_predicted = len(fields["stop_ids"]) > 0
        self._yielded.pop(key, None)
        if fields["status"] != "finished":
            self._yielded[key] = fields["expires_at"] + (0 if is_predicted else _REMEMBERED_S)
        if is_predicted and fields["status"] == "upcoming" and fields["vehicle_id"]:
            self.told_by_agency[fields["vehicle_id"]] = fields["expires_at"]
        if trip := self.awaited.get(key):
            trip.leaves_at, trip.expires_at = -math.inf, min(trip.expires_at, now)

    def _schedule(self, key: RunKey, scheduled_trip_id: str) -> tuple[RunKey, ScheduledRun | None, str]:
        """The timetable's name for a run, and its schedule, or else the GTFS trip whose stops it has."""
        if (announced := self.awaited.get(key)) and announced.schedule:
            return key, announced.schedule, ""
        if changed := changed_schedule(key, self.changes.get(key), self._context):
            return key, changed, ""
        timetable, trip_id = self._context.network.timetable, scheduled_trip_id or key[1]
        schedule = timetable.run(self._context.calendar, key[0], trip_id, key[2])
        if schedule and schedule.is_exact:
            return (key[0], trip_id, schedule.start_time), schedule, ""
        return key, None, trip_id if trip_id in timetable.trips else ""

    def _origin(self, line: LineKey, pattern_trip_id: str, stop_id: str) -> Origin:
        pattern = self._context.network.timetable.trips.get(pattern_trip_id)
        return Origin(line, pattern.stop_ids[0], pattern_trip_id) if pattern else Origin(line, stop_id)

    def _start(
        self, key: RunKey, fields: dict[str, Any], at: float, now: float
    ) -> tuple[StartedTrip, list[AwaitedTrip]]:
        name = fields["vehicle_id"] or "/".join(key)
        bus, line = self._bus(name, fields["vehicle_id"], at), (fields["route_id"], fields["direction_id"])
        if bus.trip and bus.trip.key == key:
            bus.trip.calls = []
            self._started[key] = bus.trip
            return bus.trip, []
        scheduled_key, schedule, pattern_id = self._schedule(key, fields["scheduled_trip_id"])
        origin = _origin_of(schedule) if schedule else self._origin(line, pattern_id, fields["stop_id"])
        shown = [found for one in (key, scheduled_key) if (found := self.awaited.pop(one, None))]
        if not shown and bus.provisional:
            shown.append(bus.provisional.pop(0))
        before = None
        if (last := bus.trip) and last.last_stop_id and at - last.seen_at < LONGEST_LAYOVER_S:
            before = last.end_at(min(last.ends_at, at))
        held = [prediction for trip in shown for prediction in trip.held]
        trip = self._started[key] = StartedTrip(key, origin, schedule, name, before, held, now)
        self._just_started.append(trip)
        for one in key, scheduled_key:
            self._take(one, at + _REMEMBERED_S)
        bus.waiting, bus.due_out_at, self.routes[line[0]] = None, math.inf, None
        return trip, [one for one in shown if one.key != key]


def _changes_of(update: TripUpdate | None) -> tuple[object, ...]:
    return (update.skipped_stop_ids, update.moved_stop_ids, update.assigned_stop_ids) if update else ()
