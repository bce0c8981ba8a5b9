"""What the arrivals stage tells of a timetabled trip before it starts."""

from typing import NamedTuple

from state.arrays import Array
from state.timetable import ScheduledRun
from state.transit.runs import RunKey

# A trip with no bus is dropped this long after its timetabled start.
GRACE_S = 60


class AnnouncedTrip(NamedTuple):
    key: RunKey
    schedule: ScheduledRun
    # For each of the schedule's stops: the usual seconds from the first, and riders aboard if counted.
    usual_s: Array
    loads: Array | None
    usual_headway_s: float
