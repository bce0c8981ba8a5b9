"""Which bus will work each trip that is about to leave."""

import heapq
import math
from collections.abc import Iterable

from state.context import Context
from state.next_trips.departures import Departure, expect
from state.next_trips.duties import Duties
from state.next_trips.habits import TerminalHabits
from state.next_trips.messages import GRACE_S
from state.next_trips.trips import AwaitedTrip, Bus, Origin, TripEnd
from state.stored import stored
from state.transit.runs import LineKey, RunKey

_MOST_TRIPS_AHEAD = 3
# The first record comes this much sooner than `upcoming_s` asks, in case the bus is early.
_SPARE_S = 120
_ANNOUNCED_EARLY_S = 180
# A bus that stands unseen is counted on for this long, or until this long after it is due out.
_UNSEEN_S, _UNSEEN_AND_OVERDUE_S = 600, 300
# A bus whose trip is still reported this lately is on it, whatever else it is said to wait for.
_STILL_ON_TRIP_S = 60
# Without blocks, how far the timetabled layover before a bus's next trip may be from the usual one.
_LAYOVER_TOLERANCE_S = 420
_MOST_CANCELLED_IN_A_ROW = 4


def _is_shown(trip: AwaitedTrip, horizon: float, now: float) -> bool:
    return (
        trip.schedule.arrivals[0] < horizon + _ANNOUNCED_EARLY_S if trip.schedule else trip.expires_at > now
    )


@stored("next_trips.assigner")
class TripAssigner:
    """Deals trips to buses in the order in which they become free."""

    def __init__(self, duties: Duties, habits: TerminalHabits, context: Context) -> None:
        self._duties, self._habits, self._context = duties, habits, context
        self._provisional_trips = 0

    def departures(self, buses: Iterable[Bus], now: float) -> dict[RunKey, Departure]:
        """The trips that these buses will start soon."""
        dealt: dict[RunKey, Departure] = {}
        leaders: dict[tuple[LineKey, str], float] = {}
        horizon = now + self._context.settings.arrivals.upcoming_s + _SPARE_S
        # A bus that names its trip comes first. Then: when it is free, a tie-break, and what is known of it.
        queue: list[tuple[bool, float, int, Bus, TripEnd | None, int, int]] = []
        for number, bus in enumerate(buses):
            if start := self._first_end(bus, now):
                end, trips_before = start
                free_at = end.free_at if end else bus.waiting_since
                if free_at < horizon or self._is_overdue(end, horizon):
                    queue.append((not bus.waiting, free_at, number, bus, end, trips_before, 0))
        heapq.heapify(queue)
        while queue:
            is_unnamed, _, number, bus, end, trips_before, guessed = heapq.heappop(queue)
            if is_unnamed:
                trip = self._after(end, bus, guessed, dealt, now) if end else None
            else:
                trip = self._named(bus)
            if trip is None or trip.key in dealt:
                continue
            terminal = trip.itinerary.origin[:2]
            departure = expect(
                trip, bus, end, trips_before, leaders.get(terminal, math.nan), self._habits, now
            )
            # One that is already shown stays, however late its bus becomes.
            if (departure.leaves_at > horizon and not _is_shown(trip, horizon, now)) or self._is_lost(
                bus, departure, now
            ):
                continue
            dealt[trip.key], leaders[terminal] = departure, departure.leaves_at
            itinerary = trip.itinerary
            free_at = departure.leaves_at + itinerary.usual_s.item(-1)
            if free_at < horizon and trips_before + 1 < _MOST_TRIPS_AHEAD:
                end = TripEnd(
                    itinerary.origin, itinerary.stop_ids[-1], departure.leaves_at, free_at, trip.schedule
                )
                guessed += trip.is_provisional
                heapq.heappush(queue, (True, free_at, number, bus, end, trips_before + 1, guessed))
        return dealt

    def timetable_only(self, dealt: dict[RunKey, Departure], now: float) -> list[Departure]:
        """The trips with no bus whose records are missing or out of date."""
        return [
            expect(trip, None, None, 0, math.nan, self._habits, now)
            for key, trip in self._duties.awaited.items()
            if trip.schedule
            and (trip.is_live or trip.leaves_at < now)
            and now < trip.schedule.arrivals[0] + GRACE_S
            and key not in dealt
            and self._duties.is_open(key)
        ]

    def _first_end(self, bus: Bus, now: float) -> tuple[TripEnd | None, int] | None:
        """The end of the bus's latest trip, if any, and 1 if that is still to come. None if it is lost."""
        trip = bus.trip
        if trip is None or math.isnan(trip.ends_at):
            return (None, 0) if bus.waiting else None
        if trip.has_ended:
            return trip.end, 0
        if bus.waiting and trip.seen_at < bus.waiting.time - _STILL_ON_TRIP_S:
            return trip.end_at(min(trip.ends_at, bus.waiting_since)), 0
        return (trip.end_at(max(trip.ends_at, now)), 1) if now < trip.expires_at else None

    def _is_overdue(self, end: TripEnd | None, horizon: float) -> bool:
        """A late bus's next trip is due soon, and would otherwise be shown as on time."""
        return bool(end and end.schedule and end.schedule.arrivals[-1] < horizon + _ANNOUNCED_EARLY_S)

    def _is_lost(self, bus: Bus, departure: Departure, now: float) -> bool:
        if departure.trips_before:
            return False
        silence_s = self._context.settings.arrivals.silence_s
        if now - bus.last_seen_at < _UNSEEN_S:
            # With no timetable, a bus that has long been standing is parked.
            return not departure.trip.schedule and now > departure.due_at + silence_s
        return now > min(departure.due_at + _UNSEEN_AND_OVERDUE_S, bus.last_seen_at + silence_s)

    def _named(self, bus: Bus) -> AwaitedTrip | None:
        trip = self._duties.waiting_for(bus.waiting) if bus.waiting else None
        if trip and not trip.held and not trip.schedule and bus.provisional:
            trip.held = bus.provisional.pop(0).held
        return trip

    def _after(
        self, end: TripEnd, bus: Bus, guessed: int, dealt: dict[RunKey, Departure], now: float
    ) -> AwaitedTrip | None:
        timetable = self._context.network.timetable
        if end.schedule and end.schedule.block_id and timetable.has_block(end.schedule.trip_id):
            return self._next_in_block(end.schedule.service_date, end.schedule.trip_id)
        origin = self._habits.successor(end) if bus.vehicle_id else None
        if origin is None:
            return None
        if end.schedule:
            return self._next_timetabled(origin, end, end.schedule.arrivals[-1], dealt)
        if bus.vehicle_id in self._duties.told_by_agency:
            return None
        return self._provisional(origin, end, bus, guessed, now)

    def _next_in_block(self, service_date: str, trip_id: str) -> AwaitedTrip | None:
        context, duties = self._context, self._duties
        for _ in range(_MOST_CANCELLED_IN_A_ROW):
            schedule = context.network.timetable.next_in_block(context.calendar, service_date, trip_id)
            # A route that has never come to this shard is another's, as after a change of timetable.
            if schedule is None or schedule.route_id not in duties.routes:
                return None
            trip_id = schedule.trip_id
            if duties.is_open(key := (service_date, trip_id, "")):
                return duties.timetabled(key, schedule)
        return None

    def _next_timetabled(
        self, origin: Origin, end: TripEnd, due_in_at: float, dealt: dict[RunKey, Departure]
    ) -> AwaitedTrip | None:
        """The trip from that terminal after the layover that the timetable usually allows there."""
        wanted_at = due_in_at + self._habits.usual(origin, due_in_at, end).median.timetabled_layover_s
        best, least_s = None, float(_LAYOVER_TOLERANCE_S)
        for key, trip in self._duties.awaited.items():
            if trip.schedule and trip.itinerary.origin == origin and trip.schedule.arrivals[0] >= due_in_at:
                apart_s = abs(trip.schedule.arrivals[0] - wanted_at)
                if apart_s < least_s and key not in dealt and self._duties.is_open(key):
                    best, least_s = trip, apart_s
        return best

    def _provisional(
        self, origin: Origin, end: TripEnd, bus: Bus, guessed: int, now: float
    ) -> AwaitedTrip | None:
        trip = bus.provisional[guessed] if guessed < len(bus.provisional) else None
        if trip and trip.itinerary.origin == origin:
            return trip
        if (itinerary := self._habits.itinerary(origin, end.free_at)) is None:
            return None
        if trip and trip.itinerary.origin.line == origin.line:
            trip.itinerary = itinerary
            return trip
        self._provisional_trips += 1
        key = self._context.calendar.service_date(now), f"{bus.vehicle_id}-next-{self._provisional_trips}", ""
        bus.provisional[guessed:] = [AwaitedTrip(key, itinerary, is_provisional=True)]
        return bus.provisional[-1]
