"""Visits that wait to be predicted together, and their tables.

NumPy is slow on the dozen stops ahead of one bus and fast on a thousand. So each visit only notes what
was known when it came, and the models then take every stop ahead of many visits at once. A row's result
rests on that row alone, which keeps records the same wherever a batch is cut.
"""

import struct
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from state.arrays import Array, or_zero
from state.vehicles.announcement import Announcement
from state.vehicles.lasso import LATEST_INPUTS
from state.vehicles.line import Line
from state.vehicles.plan import TOTALS, HistoricalProfile, Plan
from state.vehicles.residuals import LinkResiduals
from state.vehicles.run import Call, Run, Trend

# Recent surprises are summed in whole numbers of these parts, so that the sums are exact.
_PARTS = 64


class VisitColumns(NamedTuple):
    """Columns of what was known of each bus at its visit. Most are named as in `Call`, `Trend` or `Line`."""

    now: Array
    line: Array
    run: Array
    calls_before: Array
    stop: Array
    arrival: Array
    start: Array
    is_observed: Array
    scheduled: Array
    load: Array
    known_load: Array
    boardings: Array
    alightings: Array
    halts: Array
    headway_s: Array
    leader_headway_s: Array
    bunched_below_s: Array
    last_link: Array
    recent_links: Array
    lost_s: Array
    network_pace: Array
    driver_pace: Array
    headway: Array
    headway_drift: Array
    recent_change: Array
    boarded: Array
    usual_boarded: Array
    trip_factor: Array
    stop_rule_correction_s: Array
    stop_rule_shift_s: Array
    pace: Array
    demand: Array
    has_loads: Array
    hour: Array
    weekday: Array


# Where each column is read: `known_of` takes the paths from its line, run and latest call.
_SOURCES = {
    "line": {"line": "number"}
    | {name: name for name in ("pace", "demand", "has_loads")}
    | {name: f"usual_headway.{name}" for name in ("hour", "weekday")},
    "run": {"trip_factor": "trip_factor", "stop_rule_correction_s": "stop_rule.correction_s"}
    | {"stop_rule_shift_s": "stop_rule.shift_s"}
    | {name: f"trend.{name}" for name in VisitColumns._fields if name in Trend.__dataclass_fields__},
}
_SOURCES["call"] = {
    name: name
    for name in VisitColumns._fields
    if name in Call.__dataclass_fields__ and name not in _SOURCES["run"]
}
_OF_LINE, _OF_RUN, _OF_CALL = (attrgetter(*_SOURCES[source].values()) for source in ("line", "run", "call"))
_KNOWN = ("now", *_SOURCES["line"], *_SOURCES["run"], *_SOURCES["call"])
# Packing numbers as they come is several times faster than having NumPy read them from tuples.
_pack_known = struct.Struct(f"{len(_KNOWN) + LATEST_INPUTS}d").pack


@dataclass(slots=True)
class PendingVisit:
    """One visit. `line` and `run` go on changing while it waits."""

    order: int
    now: float
    line: Line
    run: Run
    call: Call
    plan: Plan
    position: int
    # As they were known then. The call's own headway changes if a bus in front is heard of later.
    headway_s: float
    has_loads: bool
    # The values of `VisitColumns`, and then the lasso's inputs from the latest calls.
    known: bytes
    # For each stop ahead: its link's row of `RecentResiduals`, and the agency's time.
    residuals: Array
    agency_times: Array | None
    # The run's, for the whole plan.
    offline_headways_s: Array
    history: Array | None
    # Those made since the visit before.
    announcements: tuple[Announcement, ...]


def known_of(line: Line, run: Run, now: float) -> bytes:
    return _pack_known(now, *_OF_LINE(line), *_OF_RUN(run), *_OF_CALL(run.calls[-1]), *run.trend.latest)


class VisitBatch:
    """`bus`, `latest` and `here` have a value for each visit, and the rest one for each stop ahead."""

    def __init__(self, steps: list[PendingVisit]) -> None:
        self.steps = steps
        self.sizes = np.array([len(step.residuals) for step in steps])
        self.ends = self.sizes.cumsum()
        self.starts = self.ends - self.sizes
        self.size = self.ends.item(-1)
        # The index of each row's visit.
        self.visit = np.arange(len(steps)).repeat(self.sizes)
        self.stops_ahead: Array = np.arange(1, self.size + 1) - self.spread(self.starts)

        known = np.frombuffer(b"".join([step.known for step in steps])).reshape(len(steps), -1)
        self.bus: VisitColumns = VisitColumns(**dict(zip(_KNOWN, known.T[: len(_KNOWN)].copy(), strict=True)))
        self.latest = known[:, len(_KNOWN) :]

        courses, rows_here = _courses(steps)
        rows_ahead = self.spread(rows_here) + self.stops_ahead
        table = np.concatenate([step.plan.table for step in courses]).T.copy()
        here, ahead = table.take(rows_here, 1), table.take(rows_ahead, 1)
        ahead[:TOTALS] -= here[:TOTALS].repeat(self.sizes, 1)
        self.stops = np.concatenate([step.plan.stops for step in courses]).take(rows_ahead)
        self._courses, self._rows_ahead = courses, rows_ahead
        offline_s = np.concatenate([step.offline_headways_s for step in courses])
        self.offline_headways_s = offline_s.take(rows_ahead, 0).T
        self.here: HistoricalProfile[Array] = HistoricalProfile(*here)
        # Its totals run from the visit.
        self.ahead: HistoricalProfile[Array] = HistoricalProfile(*ahead)
        self.scale_s: Array = np.sqrt(self.ahead.variance + 1)
        # The timetable's seconds from the visit, or NaN.
        is_timetabled = self.spread(np.array([step.plan.sequences is not None for step in steps]))
        self.timetable_s = np.where(is_timetabled, self.ahead.base_s + self.ahead.timetable_s, np.nan)

        residuals = np.concatenate([step.residuals for step in steps]).T.copy()
        LinkResiduals(*residuals).last_s[:] -= self.ahead.link_s
        # Summed from the visit, with the last vehicle's time as a surprise too.
        self.residuals: LinkResiduals = LinkResiduals(*self.running_sums(residuals))

        lost_s, usual_arrivals = np.concatenate([_history(step) for step in courses]).T
        # Seconds that each trip has usually lost here, usually loses to each stop ahead, and is late.
        self.history_lost_s = lost_s.take(rows_here)
        self.history_s: Array = or_zero(lost_s.take(rows_ahead) - self.spread(self.history_lost_s))
        self.history_delay_s = self.bus.start - usual_arrivals.take(rows_here)

    def spread(self, values: Array) -> Array:
        """From a value or row for each visit to one for each stop ahead."""
        return values.take(self.visit, 0)

    def links(self) -> Array:
        """The number of the link that leads to each stop ahead."""
        links: Array = np.concatenate([step.plan.links for step in self._courses])
        return links.take(self._rows_ahead)

    def agency_times(self) -> Array:
        times = np.full(self.size, np.nan)
        for step, first in zip(self.steps, self.starts.tolist(), strict=True):
            if step.agency_times is not None:
                times[first : first + len(step.agency_times)] = step.agency_times
        return times

    def running_sums(self, columns: Array) -> Array:
        """Of each column, over each visit's stops ahead."""
        sums = np.zeros((len(columns), self.size + 1))
        np.rint(columns * _PARTS).cumsum(1, out=sums[:, 1:])
        running: Array = (sums[:, 1:] - sums[:, self.starts].repeat(self.sizes, 1)).astype(
            np.float32
        ) / _PARTS
        return running

    def greatest(self, values: Array) -> Array:
        """The greatest over each visit's stops ahead, or 0 with none. No value may be negative."""
        greatest: Array = np.maximum.reduceat(np.append(values, 0), self.starts) * (self.sizes > 0)
        return greatest


def _courses(steps: list[PendingVisit]) -> tuple[list[PendingVisit], Array]:
    """One step for each run on each plan, and every step's row in those plans laid end to end."""
    courses, rows, size = [], [], 0
    starts: dict[int, int] = {}
    for step in steps:
        # A run gets new offline headways with each plan, so they stand for the pair.
        start = starts.setdefault(id(step.offline_headways_s), size)
        if start == size:
            courses.append(step)
            size += len(step.plan.stops)
        rows.append(start + step.position)
    return courses, np.array(rows)


def _history(step: PendingVisit) -> Array:
    return np.full((len(step.plan.stops), 2), np.nan) if step.history is None else step.history
