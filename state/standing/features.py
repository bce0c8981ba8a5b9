"""The named columns for every stop ahead of many buses.

As with visits, each report only notes what was known when it came, and the arithmetic is done for many at
once. A row rests on its own bus alone, so records are the same wherever a batch is cut.
"""

from typing import NamedTuple

import numpy as np

from state.arrays import Array, or_zero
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
_HALF_CASES = 2.0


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
    """`bus` has a value for each step. `table` has the courses' rows, with a column for each stop ahead."""

    def __init__(self, steps: list[Step], history: LinkHistory) -> None:
        self.steps = steps
        known = np.frombuffer(b"".join([step.bus for step in steps])).reshape(len(steps), -1)
        self.bus = bus = BusColumns(*known.T)
        self.table = table = np.concatenate([step.course.table[:, step.first :] for step in steps], 1)
        sizes = np.array([step.course.table.shape[1] - step.first for step in steps])
        self.ends = sizes.cumsum()
        self.starts = self.ends - sizes
        self.step = np.arange(len(steps)).repeat(sizes)
        features = dict(zip(bus._fields, known.T.repeat(sizes, 1), strict=True))
        now, next_s, first = features["now"], features["next_s"], self.starts.repeat(sizes)

        def beyond_next_s(row: int) -> Array:
            seconds: Array = table[row] - table[row].take(first)
            return seconds

        beyond_s = beyond_next_s(rows.TIME)
        table[rows.FLOOR, self.starts[bus.has_left > 0]] = np.nan
        held_s = held_back_s(now + next_s + beyond_s, table[rows.FLOOR], self.step)
        links = table[rows.LINK].astype(np.intp)
        cases, link_s = history.cases[:, WHOLE][links], table[rows.TIME].copy()
        link_s[1:] -= table[rows.TIME, :-1]
        surprise_s = (history.means[:, WHOLE][links] - link_s) * (cases / (cases + _HALF_CASES))
        surprise_s[self.starts] = 0
        # Whole numbers add up exactly.
        surprises = np.rint(or_zero(surprise_s) * _PARTS).cumsum()
        stops_ahead = np.arange(1, len(now) + 1) - first
        progress_s = next_s + beyond_s + held_s
        self.features: dict[str, Array] = features | {
            "progress_s": progress_s,
            "share_s": features["by_share_s"] + beyond_s,
            "visit_s": table[rows.TIME] - now,
            "hourly_s": next_s + beyond_next_s(rows.HOURLY),
            "lately_s": progress_s + (surprises - surprises.take(first)) / _PARTS,
            "timetable_s": next_s + beyond_next_s(rows.SCHEDULED),
            "held_s": held_s,
            "spread_s": table[rows.HIGH] - table[rows.LOW],
            "headway_s": table[rows.HEADWAY],
            "stops_ahead": stops_ahead,
            "agency_s": table[rows.AGENCY] - now,
            "link": links,
            "route": np.array([step.run.route for step in steps]).repeat(sizes),
            "scale": typical_error_s(progress_s),
        }


def typical_error_s(seconds_away: Array) -> Array:
    scale: Array = 6 + 2.2 * np.sqrt(np.abs(seconds_away))
    return scale
