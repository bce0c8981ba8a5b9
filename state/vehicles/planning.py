"""Making a run's plan from the timetable, or from the patterns that its line has learned."""

import numpy as np

from state.arrays import Array
from state.calendar import Calendar
from state.compiling import compiled
from state.stored import stored
from state.timetable import ScheduledRun
from state.transit.headways import LONGEST_HEADWAY_S
from state.transit.patterns import MAX_STOPS, Place
from state.vehicles.index import StopLinkIndex
from state.vehicles.line import Line
from state.vehicles.paths import path_ahead
from state.vehicles.plan import Plan
from state.vehicles.run import Run
from state.vehicles.usual import usual_along

_SHARED_FOR_S = 900


def scheduled_places(schedule: ScheduledRun) -> list[Place]:
    calls: dict[str, int] = {}
    places = []
    for stop_id in schedule.stop_ids:
        calls[stop_id] = calls.get(stop_id, -1) + 1
        places.append((stop_id, calls[stop_id]))
    return places


@stored("vehicles.run_planner")
class RunPlanner:
    def __init__(self, index: StopLinkIndex, calendar: Calendar) -> None:
        self._index = index
        self.calendar = calendar
        self._shared: dict[tuple[object, ...], tuple[Plan, Array]] = {}

    def refresh(self) -> None:
        """Call when the profiles have learned."""
        self._shared = {}

    def plan(self, line: Line, run: Run, place: Place, start: float) -> Plan:
        """Give a run that leaves `place` at `start` its plan, and its course."""
        index = self._index
        if (trip := run.schedule or run.pattern) and place in run.scheduled_places:
            first = run.scheduled_places.index(place)
            rest = slice(first, first + MAX_STOPS)
            arrivals = np.array(trip.arrivals[rest], float)
            sequences = list(trip.sequences[rest]) if run.schedule else None
            is_complete = len(run.scheduled_places) <= rest.stop
            plan, rows = self._make(
                line, run, run.scheduled_places[rest], is_complete, start, arrivals, sequences
            )
        else:
            ahead, is_complete = path_ahead(line, run)
            period, known = start // _SHARED_FOR_S, len(line.patterns)
            key = line.number, period, None if is_complete else known, run.skipped_stop_ids, place, *ahead
            if (made := self._shared.get(key)) is None:
                middle = (period + 0.5) * _SHARED_FOR_S
                made = self._shared[key] = self._make(
                    line, run, [place, *ahead], is_complete, middle, None, None
                )
            plan, rows = made
        left = run.course_first + run.position if run.plan else -1
        course, factor = index.courses.add(run, rows), line.trip_rule.factor
        _set_out(course, index.courses.table, left, index.offline_times, factor, float(start))
        if not run.plan:
            index.runs.table["trip_factor"][run.row] = factor
        run.plan, run.position = plan, 0
        index.trips.predict_many(line, run, course, start)
        return plan

    def _make(
        self,
        line: Line,
        run: Run,
        places: list[Place],
        is_complete: bool,
        start: float,
        arrivals: Array | None,
        sequences: list[int] | None,
    ) -> tuple[Plan, Array]:
        path = self._index.path(line, places)
        rows = usual_along(self._index, self.calendar, line, path, start, arrivals)
        rows["is_timetabled"] = sequences is not None
        places, stop_ids = path.places, path.stop_ids
        if skipped := run.skipped_stop_ids:
            # The totals run on past a skipped stop, so its row can simply go.
            served = [row for row, stop_id in enumerate(stop_ids) if not row or stop_id not in skipped]
            places, stop_ids = [places[row] for row in served], [stop_ids[row] for row in served]
            sequences, rows = sequences and [sequences[row] for row in served], rows.take(served)
        numbers = rows["stop"].tolist(), rows["link"].tolist(), rows["link_s"].tolist()
        return Plan(places, stop_ids, sequences, is_complete, skipped, len(line.patterns), *numbers), rows


@compiled
def _set_out(
    course: Array, courses: Array, left: int, offline_times: Array, factor: float, start: float
) -> None:
    """Give a new course no history, and the bunching paper's E: its times less those of the trip before.

    `left` is the row of `courses` at which the run left its last plan, or -1 with none.
    """
    for row in course:
        row.history_lost_s = row.history_arrival = np.nan
        if left >= 0:
            # The trip before has long been overwritten, so the offline headway stays as it stood.
            row.regression_headway_s = courses[left].regression_headway_s
            row.trip_rule_headway_s = courses[left].trip_rule_headway_s
            continue
        seconds, earlier = np.float64(row.base_s + row.regression_s), offline_times[row.stop]
        by_regression, by_trip_rule = seconds + start, seconds * factor + start
        gap_s, ruled_gap_s = by_regression - earlier[0], by_trip_rule - earlier[1]
        row.regression_headway_s = gap_s if abs(gap_s) < LONGEST_HEADWAY_S else np.nan
        row.trip_rule_headway_s = ruled_gap_s if abs(ruled_gap_s) < LONGEST_HEADWAY_S else np.nan
        earlier[0], earlier[1] = by_regression, by_trip_rule
