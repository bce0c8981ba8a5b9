"""Visits that wait to be predicted together, and their tables.

NumPy is slow on the dozen stops ahead of one bus and fast on a thousand. So each visit only notes what
was known when it came, and the models then take every stop ahead of many visits at once. A row's result
rests on that row alone, which keeps records the same wherever a batch is cut.
"""

from typing import NamedTuple

import numpy as np

from state.arrays import Array, or_zero
from state.vehicles.plan import TOTALS, HistoricalProfile, profile_table
from state.vehicles.pool import columns_of_rows, places_of
from state.vehicles.residuals import SUM_PARTS, LinkResiduals
from state.vehicles.rows import CALL, RUN


class VisitColumns(NamedTuple):
    """Columns of what was known of each bus at its visit. They are named as in `RUN` or `CALL`."""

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


# A column that both rows have is the run's.
_OF_RUN = [name for name in VisitColumns._fields if name in (RUN.names or ())]
_OF_CALL = [name for name in VisitColumns._fields if name not in _OF_RUN]
_RUN_PLACES, _CALL_PLACES = places_of(RUN, _OF_RUN), places_of(CALL, _OF_CALL)


class VisitBatch:
    """`bus`, `latest` and `here` have a value for each visit, and the rest one for each stop ahead.

    It is made from what `StepQueue.hand_over` gives, and the table of `Courses`.
    """

    def __init__(
        self,
        known: tuple[Array, Array, Array],
        courses: Array,
        is_timetabled: Array,
        agency_times: dict[int, Array],
    ) -> None:
        self.calls, self.runs, residuals = known
        rows_here = self.runs["here"].astype(np.intp)
        self.sizes = self.runs["end"].astype(np.intp) - rows_here - 1
        self.ends = self.sizes.cumsum()
        self.starts = self.ends - self.sizes
        self.size = self.ends.item(-1)
        # The index of each row's visit.
        self.visit = np.arange(len(rows_here)).repeat(self.sizes)
        self.stops_ahead: Array = np.arange(1, self.size + 1) - self.spread(self.starts)

        columns = dict(zip(_OF_RUN, columns_of_rows(self.runs, _RUN_PLACES), strict=True))
        columns.update(zip(_OF_CALL, columns_of_rows(self.calls, _CALL_PLACES), strict=True))
        self.bus: VisitColumns = VisitColumns(**columns)
        self.latest = self.runs["latest"]

        rows, rows_ahead = courses.take(rows_here), courses.take(self.spread(rows_here) + self.stops_ahead)
        here, ahead = profile_table(rows), profile_table(rows_ahead)
        ahead[:TOTALS] -= here[:TOTALS].repeat(self.sizes, 1)
        self.stops = rows_ahead["stop"].astype(np.intp)
        self._rows_ahead, self._agency_times = rows_ahead, agency_times
        self.offline_headways_s = np.array(
            (rows_ahead["regression_headway_s"], rows_ahead["trip_rule_headway_s"])
        )
        self.here: HistoricalProfile[Array] = HistoricalProfile(*here)
        # Its totals run from the visit.
        self.ahead: HistoricalProfile[Array] = HistoricalProfile(*ahead)
        self.scale_s: Array = np.sqrt(self.ahead.variance + 1)
        # The timetable's seconds from the visit, or NaN.
        self.timetable_s = np.where(
            self.spread(is_timetabled), self.ahead.base_s + self.ahead.timetable_s, np.nan
        )
        # Summed from the visit, with the last vehicle's time as a surprise too.
        self.residuals: LinkResiduals = LinkResiduals(*residuals)

        # Seconds that each trip has usually lost here, usually loses to each stop ahead, and is late.
        self.history_lost_s = rows["history_lost_s"].copy()
        self.history_s: Array = or_zero(rows_ahead["history_lost_s"] - self.spread(self.history_lost_s))
        self.history_delay_s = self.bus.start - rows["history_arrival"]

    def spread(self, values: Array) -> Array:
        """From a value or row for each visit to one for each stop ahead."""
        return values.take(self.visit, 0)

    def links(self) -> Array:
        """The number of the link that leads to each stop ahead."""
        return self._rows_ahead["link"].astype(np.intp)

    def agency_times(self) -> Array:
        times = np.full(self.size, np.nan)
        for visit, told in self._agency_times.items():
            times[self.starts.item(visit) : self.ends.item(visit)] = told
        return times

    def running_sums(self, columns: Array) -> Array:
        """Of each column, over each visit's stops ahead."""
        sums = np.zeros((len(columns), self.size + 1))
        np.rint(columns * SUM_PARTS).cumsum(1, out=sums[:, 1:])
        running: Array = (sums[:, 1:] - sums[:, self.starts].repeat(self.sizes, 1)).astype(
            np.float32
        ) / SUM_PARTS
        return running

    def greatest(self, values: Array) -> Array:
        """The greatest over each visit's stops ahead, or 0 with none. No value may be negative."""
        greatest: Array = np.maximum.reduceat(np.append(values, 0), self.starts) * (self.sizes > 0)
        return greatest
