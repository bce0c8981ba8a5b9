"""The named columns for every stop ahead of many buses.

As with visits, each report only notes what was known when it came, and the arithmetic is done for many at
once. A row rests on its own bus alone, so records are the same wherever a batch is cut.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from state.arrays import Array
from state.compiling import compiled, compiled_part
from state.matching.messages import Progress
from state.standing import course as rows
from state.standing.course import Course, held_back_s
from state.standing.links import WHOLE, LinkHistory
from state.standing.messages import VisitForecast
from state.standing.run import FollowedRun
from state.standing.whereabouts import BusColumns
from state.vehicles.records import Cause

OF_STOP = {
    "progress_s": "Seconds to the stop, from the bus's place on its link and the visit's link times after it",
    "share_s": "The same, if the bus covered its link at an even pace",
    "visit_s": "Seconds to the stop, as predicted at the last visit",
    "hourly_s": "Seconds to the stop, by each link's hourly mean after the next stop",
    "lately_s": "Seconds to the stop, by what the last few buses of any line took after the next stop",
    "timetable_s": "Seconds to the stop, by the timetable's link times after the next stop",
    "held_s": "The part of `progress_s` spent in waiting for the timetable",
    "spread_s": "The width of the visit's interval",
    "headway_s": "The headway predicted at the last visit",
    "stops_ahead": "1 for the next stop",
}
OF_BUS = {
    "next_s": "`progress_s` of the next stop",
    "link_s": "The time predicted for the link that the bus is on",
    "on_link_s": "Seconds since that link began",
    "dwell_s": "The usual dwell at the stop passed",
    "visits": "The run's visits so far",
    "is_unheard": "1 if it passes stops with no word of it, as a bus known from taps does",
    "is_placed": "1 if it has reported its position since the visit",
    "is_at_stop": "1 if it stands at the stop passed",
    "is_off_route": "1 on a detour",
    "share": "How much of the link it has covered",
    "remaining_m": "Metres to the next stop",
    "still_s": "How long it has stood where it is",
    "age_s": "Seconds since it was last placed",
    "gap_s": "The usual seconds between its reports",
    "occupancy": "Riders as a share of capacity",
    "delay_s": "Seconds behind the timetable at the next stop",
}
OF_AGENCY = {
    "agency_s": "Seconds to the stop, by the agency",
    "own_s": "Seconds to the stop, by Ridecast alone",
    "update_age_s": "Seconds since the agency last changed or restated its times",
}
_PARTS = 16
# Buses lately seen on a link count for half beside the visit's forecast when there are this many.
_HALF_CASES = np.float32(2)
_BY_STOP = (*OF_STOP, "agency_s", "link", "scale")
_NAMES = (*BusColumns._fields, *_BY_STOP)
NOW, _NEXT_S, _BY_SHARE_S, _HAS_LEFT = map(_NAMES.index, ("now", "next_s", "by_share_s", "has_left"))
PROGRESS_S, _SHARE_S, _VISIT_S = map(_NAMES.index, ("progress_s", "share_s", "visit_s"))
_HOURLY_S, _LATELY_S, _TIMETABLE_S = map(_NAMES.index, ("hourly_s", "lately_s", "timetable_s"))
_HELD_S, SPREAD_S, _HEADWAY_S = map(_NAMES.index, ("held_s", "spread_s", "headway_s"))
_STOPS_AHEAD, _AGENCY_S, _LINK, _SCALE = map(_NAMES.index, ("stops_ahead", "agency_s", "link", "scale"))


class Step(NamedTuple):
    """A run that waits to be predicted. `run` goes on changing, and the rest is as it was."""

    order: int
    now: float
    cause: Cause
    must_publish: bool
    run: FollowedRun
    visit: VisitForecast
    progress: Progress | None
    gap_s: float
    course: Course
    first: int
    bus: bytes


class ReportBatch:
    """`table` has the courses' rows and `values` the features', with a column for each stop ahead."""

    def __init__(self, steps: list[Step], history: LinkHistory) -> None:
        self.steps = steps
        buses = np.frombuffer(b"".join([step.bus for step in steps])).reshape(len(steps), -1)
        courses = [step.course.table[:, step.first :] for step in steps]
        self.table = np.concatenate(courses, 1)
        # Where each step's columns start, and where the last one's end.
        self.edges = np.array([0, *accumulate([course.shape[1] for course in courses])])
        self.values = np.empty((len(_NAMES), self.table.shape[1]))
        _describe(buses, self.edges, self.table, history.means, history.cases, self.values)
        self.features: dict[str, Array] = dict(zip(_NAMES, self.values, strict=False))


@compiled
def _describe(buses: Array, edges: Array, table: Array, means: Array, cases: Array, values: Array) -> None:
    for step in range(len(buses)):
        bus, first = buses[step], edges[step]
        now, next_s, held_s, surprises = bus[NOW], bus[_NEXT_S], 0.0, 0.0
        if bus[_HAS_LEFT]:
            table[rows.FLOOR, first] = np.nan
        for stop in range(first, edges[step + 1]):
            course, found = table[:, stop], values[:, stop]
            for place in range(len(bus)):
                found[place] = bus[place]
            beyond_s, link = course[rows.TIME] - table[rows.TIME, first], int(course[rows.LINK])
            held_s = held_back_s(held_s, now + next_s + beyond_s, course[rows.FLOOR])
            if stop > first:
                link_s, seen = course[rows.TIME] - table[rows.TIME, stop - 1], cases[link, WHOLE]
                surprise_s = (means[link, WHOLE] - link_s) * (seen / (seen + _HALF_CASES))
                surprises += np.rint(surprise_s * _PARTS) if surprise_s == surprise_s else 0.0
            found[PROGRESS_S] = progress_s = next_s + beyond_s + held_s
            found[_SHARE_S], found[_VISIT_S] = bus[_BY_SHARE_S] + beyond_s, course[rows.TIME] - now
            found[_HOURLY_S] = next_s + (course[rows.HOURLY] - table[rows.HOURLY, first])
            found[_LATELY_S] = progress_s + surprises / _PARTS
            found[_TIMETABLE_S] = next_s + (course[rows.SCHEDULED] - table[rows.SCHEDULED, first])
            found[_HELD_S], found[SPREAD_S] = held_s, course[rows.HIGH] - course[rows.LOW]
            found[_HEADWAY_S], found[_STOPS_AHEAD] = course[rows.HEADWAY], stop - first + 1
            found[_AGENCY_S], found[_LINK] = course[rows.AGENCY] - now, link
            found[_SCALE] = typical_error_s(progress_s)


@compiled_part
def typical_error_s(seconds_away: Any) -> Any:
    """Of a number, or from Python of an array."""
    return 6 + 2.2 * np.sqrt(np.abs(seconds_away))
