"""What a feed's names for a trip and a stop mean in the timetable."""

from typing import NamedTuple

from state.calendar import DAY_S, Calendar
from state.network import Network
from state.stored import stored
from state.timetable import Timetable, Trip, clock_seconds

NO_TRIP = "it is on no trip: it has no trip_id or route_id"
NO_MAP = "it has no stop_id, and neither its trip nor its route is in a timetable: give its GTFS as --network"
NO_PLACE = "it has neither a position nor a stop of its trip"


@stored("matching.trip_name")
class TripName(NamedTuple):
    """A trip as the feed names it. Any part can be empty."""

    trip_id: str
    service_date: str
    start_time: str
    route_id: str
    direction_id: str
    # The GTFS trip that it performs or, if it is duplicated, repeats, where that has another id.
    scheduled_trip_id: str = ""
    relationship: str = ""  # as in `TripUpdate`

    def trip_in(self, timetable: Timetable) -> Trip | None:
        return timetable.trips.get(self.scheduled_trip_id or self.trip_id)


def complete(
    name: TripName, timetable: Timetable, calendar: Calendar, at: float, *, is_active: bool
) -> TripName:
    """Fill in from the timetable what the feed leaves out. `is_active`: the run is on the road `at` then."""
    if not name.trip_id and name.scheduled_trip_id:
        name = name._replace(trip_id=name.scheduled_trip_id, scheduled_trip_id="")
    if name.trip_in(timetable) is None:
        name = _by_start(name, timetable, calendar, at)
    trip = name.trip_in(timetable)
    if trip is None:
        return name
    service_date, is_copy = name.service_date, name.relationship == "duplicated"
    start_time = name.start_time if trip.frequencies or is_copy else ""
    if service_date and is_active:
        # Some feeds give the calendar date to a trip that GTFS lists after 24:00 on the day before.
        start_s = clock_seconds(start_time) or trip.start_s
        if calendar.service_origin(service_date) + start_s - at > 0.75 * DAY_S:
            service_date = ""
    if not service_date and not is_copy:
        trip_id = name.scheduled_trip_id or name.trip_id
        service_date = timetable.service_date(calendar, trip_id, at, start_time) or ""
    return name._replace(
        service_date=service_date,
        start_time=start_time,
        route_id=trip.route_id,
        direction_id=trip.direction_id,
    )


def _by_start(name: TripName, timetable: Timetable, calendar: Calendar, at: float) -> TripName:
    """A trip with no id, or one that the timetable lacks, may still be known by its route and start."""
    start_s = clock_seconds(name.start_time)
    if not name.route_id or start_s is None:
        return name
    found = None
    if name.relationship not in ("added", "duplicated"):
        service_date = name.service_date or calendar.service_date(at)
        found = timetable.trip_starting(name.route_id, name.direction_id, service_date, start_s)
    if name.trip_id:
        return name._replace(scheduled_trip_id=found or "")
    return name._replace(trip_id=found or f"{name.route_id}/{name.direction_id}/{name.start_time}")


def calls_named(trip: Trip, network: Network, sequence: int | None, stop_id: str) -> list[int]:
    """The indexes in the trip that a sequence and a stop id can mean.

    The stop id wins a dispute. One that the trip lacks may be another platform of one of its stations.
    """
    stop_ids, sequences = trip.stop_ids, trip.sequences
    numbered = [sequences.index(sequence)] if sequence in sequences else []
    if not stop_id or (numbered and stop_ids[numbered[0]] == stop_id):
        return numbered
    if stop_id in stop_ids:
        return [call for call, named in enumerate(stop_ids) if named == stop_id]
    station = network.station(stop_id)
    return numbered or [call for call, named in enumerate(stop_ids) if network.station(named) == station]
