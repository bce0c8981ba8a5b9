"""The stage that publishes every trip that has not left yet."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from state.context import Context
from state.events import TripUpdate
from state.matching.messages import Progress
from state.next_trips.assignment import TripAssigner
from state.next_trips.departures import Departure
from state.next_trips.duties import Duties
from state.next_trips.forecaster import UpcomingForecaster
from state.next_trips.habits import TerminalHabits
from state.next_trips.messages import AnnouncedTrip
from state.next_trips.publishing import publish, withdraw
from state.next_trips.sharding import HOME_SHARD, SHARDS, shards_by_route
from state.next_trips.trips import AwaitedTrip, Bus
from state.outbox import Item, Outbox
from state.stage import Route, Stage
from state.standing.messages import StandingPrediction, VisitForecast
from state.stored import stored
from state.transit.runs import RunKey
from state.vehicles.partitioner import RoutedNotice

_FORGET_EVERY_S = 300
# With `use_agency`, an agency that predicts trips yet to leave on a route decides for this long which run.
_AGENCY_DECIDES_S = 3_600
# Of one event's messages, the visits come first, and last the record that was made of them.
_TURNS = {RoutedNotice: 0, AnnouncedTrip: 0, VisitForecast: 0, Progress: 1, StandingPrediction: 2}


@stored("next_trips.stage")
class NextTrips(Stage):
    """It gives a run up as soon as the running stage has published it.

    Records of one moment are written in the order of their stages' names, so that one's stand.
    """

    name = "next_trips"
    shards = SHARDS

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        habits = TerminalHabits(context)
        self._duties = Duties(habits, context)
        self._assigner = TripAssigner(self._duties, habits, context)
        self._forecaster = UpcomingForecaster(habits, context)
        # The trips whose records name a bus.
        self._live: dict[RunKey, AwaitedTrip] = {}
        self._forget_at = 0.0
        # Route -> until when its agency decides.
        self._agency_routes: dict[str, float] = {}

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        shards = shards_by_route(context.network.timetable)
        is_on = context.settings.arrivals.upcoming_s > 0

        def by_route(route_id: str) -> int | None:
            return shards.get(route_id, HOME_SHARD) if is_on else None

        def by_record(message: StandingPrediction | VisitForecast) -> int | None:
            fields = message.fields
            is_useful = fields["vehicle_id"] or fields["scheduled_trip_id"] or fields["stop_id"] is None
            return shards.get(fields["route_id"], HOME_SHARD) if is_useful and is_on else None

        def by_notice(notice: RoutedNotice) -> int | None:
            return by_route(notice.line[0]) if isinstance(notice.news, TripUpdate) else None

        return {
            StandingPrediction: by_record,
            VisitForecast: by_record,
            RoutedNotice: by_notice,
            Progress: lambda progress: by_route(progress.route_id),
            AnnouncedTrip: lambda told: by_route(told.schedule.route_id),
        }

    def on_messages(self, items: list[Item], out: Outbox) -> None:
        super().on_messages(sorted(items, key=lambda item: (item[0], _TURNS[type(item[2])])), out)

    def on_message(self, message: Any, out: Outbox) -> None:
        duties, kind = self._duties, type(message)
        if kind is StandingPrediction:
            if message.fields["status"] == "upcoming":
                self._agency_routes[message.fields["route_id"]] = out.now + _AGENCY_DECIDES_S
            if late := duties.hear_record(message.fields, out.now):
                self._revise(late, out)
        elif kind is Progress:
            duties.hear_progress(message)
        elif kind is VisitForecast:
            if message.hourly_s is not None:
                for trip in duties.hear_visit(message, out.now):
                    withdraw(trip, self.context, out)
            elif not message.fields["stop_ids"]:
                duties.hear_record(message.fields, out.now)
        elif kind is AnnouncedTrip:
            duties.announce(message)
        else:
            duties.hear_update(message.news)

    def on_tick(self, out: Outbox) -> None:
        duties, now = self._duties, out.now
        for over in duties.settle(now):
            self._forecaster.resolve(over)
        self._forecaster.tick(out)
        if now >= self._forget_at:
            self._forget_at = now + _FORGET_EVERY_S
            duties.forget(now)
        for bus in duties.buses.values():
            bus.due_out_at = math.inf
        dealt = self._assigner.departures(duties.buses.values(), now)
        timetabled = list(self._assigner.timetable_only(dealt, now))
        if self._agency_routes:
            # A trip of ours beside the agency's, under another id, would show one bus twice.
            theirs = self._agency_routes = {
                r: until for r, until in self._agency_routes.items() if until > now
            }
            dealt = {
                key: one for key, one in dealt.items() if one.trip.itinerary.origin.line[0] not in theirs
            }
        self._publish([*dealt.values(), *timetabled], out)
        for key, trip in self._live.items():
            if trip.is_live and key not in dealt and duties.is_open(key):
                withdraw(trip, self.context, out)
        self._live = {key: departure.trip for key, departure in dealt.items()}

    def on_timetable(self, out: Outbox) -> None:
        for trip in self._duties.drop_withdrawn():
            withdraw(trip, self.context, out)

    def on_end(self, out: Outbox) -> None:
        self._forecaster.flush(out)

    def _revise(self, bus: Bus, out: Outbox) -> None:
        """A trip must not be shown to leave before its bus is in, even until the next tick."""
        bus.due_out_at = math.inf
        dealt = self._assigner.departures([bus], out.now)
        own = [
            one for key, one in dealt.items() if key in self._live and one.trip.vehicle_id == bus.vehicle_id
        ]
        self._publish(own, out)

    def _publish(self, departures: Sequence[Departure], out: Outbox) -> None:
        if not departures:
            return
        for departure, said in zip(departures, self._forecaster.predict(departures, out.now), strict=True):
            trip = departure.trip
            publish(departure, said, self._duties.changes.get(trip.key), self.context, out)
            if departure.bus:
                departure.bus.due_out_at = min(departure.bus.due_out_at, trip.leaves_at)
