"""What matching tells the stages after it, besides stop visits."""

from typing import Literal, NamedTuple

from state.events import StopVisit
from state.stored import stored

# waiting: at or bound for its first stop, which it has not left. at_stop: standing at the stop passed.
# moving: between two stops, if only in a jam. off_route: on a detour, or lost; the rest is as last known.
# finished: it has reached its last stop. abandoned: it has left the run short of that, as in a short turn.
Phase = Literal["waiting", "at_stop", "moving", "off_route", "finished", "abandoned"]


@stored("matching.progress")
class Progress(NamedTuple):
    """Where a run's bus is. It follows the visits that the same report revealed, and names the run alike."""

    time: float  # when this became known
    measured_at: float  # when the bus was there
    service_date: str
    trip_id: str
    start_time: str
    # The GTFS trip that it performs, or else one that has its stops. For a bus that names neither, they
    # can change while it waits, and where it takes a branch.
    scheduled_trip_id: str
    pattern_trip_id: str
    route_id: str
    direction_id: str
    vehicle_id: str
    phase: Phase
    # The last stop reached, which has no visit if the bus was not seen to reach it. Empty while waiting,
    # and, with no timetable, until a stop has been reached. A sequence is None if it is not known.
    passed_stop_id: str
    passed_sequence: int | None
    # Empty after the last stop, and, with no timetable, while the bus stands at a stop.
    next_stop_id: str
    next_sequence: int | None
    # How much of the way from one arrival to the next is covered, from 0 to 1, and the metres left of it.
    # While waiting: 0, and the metres to the first stop. None without a map.
    share: float | None
    remaining_m: float | None
    # How long it had stood where it is, at `measured_at`.
    still_s: float
    # When it left the stop passed. None while it is there, or if it was not seen to leave.
    left_at: float | None
    # Riders as a share of capacity, if the feed says.
    occupancy: float | None
    latitude: float | None = None
    longitude: float | None = None
    heading: float | None = None


class Sighting(NamedTuple):
    """What one vehicle's report says of a run, before that is set against other vehicles'."""

    progress: Progress
    visits: list[StopVisit]
    # Only its variant is known, and it may be performing a timetabled trip of that.
    needs_trip: bool
