"""Visits that are predicted together, and their tables.

NumPy is slow on the dozen stops ahead of one bus and fast on a thousand. So each visit only notes what
was known when it came, and the models then take every stop ahead of many visits at once. A row's result
rests on that row alone, which keeps records the same wherever a batch is cut.
"""

import math

import numpy as np

from state.arrays import Array
from state.compiling import compiled
from state.vehicles.batch_rows import BatchRows
from state.vehicles.plan import PLANNED_STOP
from state.vehicles.rows import BUS


class FieldColumns:
    """Each attribute is the field of that name of some rows, as a contiguous array."""

    def __init__(self, rows: Array) -> None:
        self._rows = rows

    def __getattr__(self, name: str) -> Array:
        column: Array = self._rows[name].copy()
        setattr(self, name, column)
        return column


class VisitBatch:
    """`bus`, `latest` and `here` have a value for each visit, and the rest one for each stop ahead.

    `known` and `residuals` are from `StepQueue.hand_over`, and `courses` is the table of `Courses`.
    `agency_times` are by the index of a visit.
    """

    def __init__(
        self, known: Array, residuals: Array, courses: Array, agency_times: dict[int, Array]
    ) -> None:
        visits, self.size = len(known), len(residuals)
        here, ahead = np.empty(visits, PLANNED_STOP), np.empty(self.size, PLANNED_STOP)
        self.known, self.rows = known, BatchRows(known.view(BUS), here, ahead, residuals)
        # The totals of `ahead` and of `residuals` run from the visit.
        self.bus, self.here, self.ahead, self.residuals = map(FieldColumns, self.rows)
        self.latest, self._agency_times = self.rows.buses["latest"], agency_times

        edges, places = np.empty(visits + 1, np.intp), np.empty((3, self.size), np.intp)
        self.scale_s, self.timetable_s = singles = np.empty((2, self.size), np.float32)
        # Seconds that each trip usually loses to each stop ahead.
        self.history_s = np.empty(self.size)
        _gather(self.rows.buses, courses, here, ahead, edges, places, singles, self.history_s)
        self.starts, self.ends = edges[:-1], edges[1:]
        self.sizes = self.ends - self.starts
        # `visit` is the index of each row's visit.
        self.visit, self.stops_ahead, self.stops = places

    def spread(self, values: Array) -> Array:
        """From a value or row for each visit to one for each stop ahead."""
        return values.take(self.visit, 0)

    def links(self) -> Array:
        """The number of the link that leads to each stop ahead."""
        return self.rows.ahead["link"].astype(np.intp)

    def agency_times(self) -> Array:
        times = np.full(self.size, np.nan)
        for visit, told in self._agency_times.items():
            times[self.starts.item(visit) : self.ends.item(visit)] = told
        return times

    def greatest(self, values: Array) -> Array:
        """The greatest over each visit's stops ahead, or 0 with none. No value may be negative."""
        greatest: Array = np.maximum.reduceat(np.append(values, 0), self.starts) * (self.sizes > 0)
        return greatest


@compiled
def _gather(
    buses: Array,
    courses: Array,
    here: Array,
    ahead: Array,
    edges: Array,
    places: Array,
    singles: Array,
    history_s: Array,
) -> None:
    """`singles` gets the size of a typical error, and the timetable's seconds from the visit or NaN."""
    row = edges[0] = 0
    for visit in range(len(buses)):
        first = int(buses[visit].here)
        here[visit] = left = courses[first]
        for stops_ahead in range(1, int(buses[visit].stops_left) + 1):
            ahead[row] = courses[first + stops_ahead]
            stop = ahead[row]
            stop.base_s -= left.base_s
            stop.hourly_s -= left.hourly_s
            stop.regression_s -= left.regression_s
            stop.timetable_s -= left.timetable_s
            stop.variance -= left.variance
            stop.doubt -= left.doubt
            stop.activity -= left.activity
            stop.log_staying -= left.log_staying
            places[0, row], places[1, row], places[2, row] = visit, stops_ahead, stop.stop
            singles[0, row] = np.sqrt(stop.variance + np.float32(1))
            singles[1, row] = stop.base_s + stop.timetable_s if stop.is_timetabled else math.nan
            lost_s = stop.history_lost_s - left.history_lost_s
            history_s[row] = lost_s if lost_s == lost_s else 0.0
            row += 1
        edges[visit + 1] = row
