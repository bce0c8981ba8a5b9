"""A network's courses, and the ways in which each route is run. Both are worked out on first use."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

from state.calendar import Calendar
from state.matching.course import Course
from state.network import Network
from state.timetable import Trip

_CACHED_COURSES = 4_096
# A bus can be taken for a timetabled trip if it is at most this late, or this early.
LATEST_S, _EARLIEST_S = 1_800.0, 600.0
_LONGEST_LAYOVER_S = 3_600.0
# Once they have left, buses run late far more often than early.
_EARLY_WEIGHT = 4.0


class Variant(NamedTuple):
    """The trips of a route and direction that share their stops and shape. The first stands for all."""

    trip_id: str
    trip: Trip
    # (start, trip id) in order, of those that keep to a timetable.
    starts: list[tuple[int, str]]


class RouteMap:
    """It holds nothing that was learned, so the shards of a process share one."""

    def __init__(self, network: Network) -> None:
        self.network, self.trips = network, network.timetable.trips
        self._rail_routes = {pattern.route_id for pattern in network.patterns if pattern.mode == "metro"}
        self._laid_out = lru_cache(_CACHED_COURSES)(self._lay_out)
        self.course = lru_cache(4 * _CACHED_COURSES)(self._course)

    def variants(self, route_id: str) -> list[Variant]:
        """Most run first. A feed may name a route as riders do."""
        return self._variants.get(route_id) or self._variants.get(self._route_ids.get(route_id, ""), [])

    def variant_of(self, trip_id: str) -> Variant:
        trip = self.trips[trip_id]
        return next(found for found in self._variants[trip.route_id] if _layout(found.trip) == _layout(trip))

    def due(
        self, variant: Variant, calendar: Calendar, at: float, call: int, *, is_waiting: bool
    ) -> Iterator[tuple[float, str, str]]:
        """(misfit in seconds, service date, trip id) of the trips that a bus at that call could be on."""
        early_s = _LONGEST_LAYOVER_S if is_waiting else _EARLIEST_S
        services, starts, today = self.network.timetable.services, variant.starts, calendar.local(at)[0]
        for day in (today - 1, today, today + 1) if starts else ():
            service_date = calendar.date_text(day)
            since_s = at - calendar.service_origin(service_date)
            first = bisect_left(starts, (since_s - LATEST_S - 2 * variant.trip.offsets_s[call],))
            for start_s, trip_id in starts[first : bisect_left(starts, (since_s + early_s,))]:
                trip = self.trips[trip_id]
                late_s, service = since_s - start_s - trip.offsets_s[call], services.get(trip.service_id)
                if -early_s <= late_s <= LATEST_S and service and service.runs_on(service_date):
                    early_weight = 1.0 if is_waiting else _EARLY_WEIGHT
                    yield max(late_s, -early_weight * late_s), service_date, trip_id

    def _course(self, trip_id: str) -> Course:
        return self._laid_out(self.variant_of(trip_id).trip_id)

    def _lay_out(self, trip_id: str) -> Course:
        trip = self.trips[trip_id]
        return Course(trip, self.network, is_rail=trip.route_id in self._rail_routes)

    @cached_property
    def _route_ids(self) -> dict[str, str]:
        named = defaultdict(list)
        for route_id, name in self.network.route_names.items():
            named[name].append(route_id)
        return {name: route_ids[0] for name, route_ids in named.items() if name and len(route_ids) == 1}

    @cached_property
    def _variants(self) -> dict[str, list[Variant]]:
        alike = defaultdict(list)
        for trip_id, trip in self.trips.items():
            alike[trip.route_id, _layout(trip)].append(trip_id)
        routes = defaultdict(list)
        for (route_id, _), trip_ids in sorted(alike.items(), key=lambda found: -len(found[1])):
            starts = sorted((self.trips[t].start_s, t) for t in trip_ids if not self.trips[t].frequencies)
            routes[route_id].append(Variant(trip_ids[0], self.trips[trip_ids[0]], starts))
        return dict(routes)


def _layout(trip: Trip) -> tuple[object, ...]:
    return trip.direction_id, trip.shape_id, trip.stop_ids


_latest: list[RouteMap] = []


def route_map(network: Network) -> RouteMap:
    for known in _latest:
        if known.network is network:
            return known
    made = RouteMap(network)
    # Shards change to a new timetable one by one, so two are in use for a moment.
    _latest[:] = [made, *_latest[:1]]
    return made
