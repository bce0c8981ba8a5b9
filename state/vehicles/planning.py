"""Making a run's plan from the timetable, or from the patterns that its line has learned."""

from itertools import pairwise

import numpy as np

from state.arrays import Array
from state.calendar import Calendar
from state.stored import stored
from state.timetable import ScheduledRun
from state.transit.headways import LONGEST_HEADWAY_S
from state.transit.patterns import MAX_STOPS, Place
from state.vehicles.index import StopLinkIndex
from state.vehicles.line import Line
from state.vehicles.paths import path_ahead
from state.vehicles.plan import TOTALS, HistoricalProfile, Plan
from state.vehicles.profile import BROAD, HOURLY, SHARP, cells_of
from state.vehicles.run import Run

# How many observed cases the timetable's link time is worth. Without one, the last vehicle's stands in.
_TIMETABLE_CASES = 1.0
_LAST_VEHICLE_CASES = 0.001
_UNKNOWN_LINK_S = 90.0
_UNKNOWN_HEADWAY_S = 600.0
# Before a link has cases, its spread is this share of its time, and a few seconds.
_FIRST_SPREAD, _LEAST_SPREAD_S = 0.2, 5.0
_MOST_ALIGHTING = 0.95
_SHARED_FOR_S = 900
_BASE, _REGRESSION = map(HistoricalProfile._fields.index, ("base_s", "regression_s"))


def scheduled_places(schedule: ScheduledRun) -> list[Place]:
    calls: dict[str, int] = {}
    places = []
    for stop_id in schedule.stop_ids:
        calls[stop_id] = calls.get(stop_id, -1) + 1
        places.append((stop_id, calls[stop_id]))
    return places


@stored("vehicles.planner")
class RunPlanner:
    def __init__(self, index: StopLinkIndex, calendar: Calendar) -> None:
        self._index = index
        self.calendar = calendar
        self._shared: dict[tuple[object, ...], Plan] = {}

    def refresh(self) -> None:
        """Call when the profiles have learned."""
        self._shared = {}

    def plan(self, line: Line, run: Run, place: Place, start: float) -> Plan:
        """Give a run that leaves `place` at `start` its plan."""
        if (trip := run.schedule or run.pattern) and place in run.scheduled_places:
            first = run.scheduled_places.index(place)
            rest = slice(first, first + MAX_STOPS)
            timetable_s = np.diff(trip.arrivals[rest], prepend=trip.arrivals[first]).clip(0)
            sequences = list(trip.sequences[rest]) if run.schedule else None
            is_complete = len(run.scheduled_places) <= rest.stop
            plan = self._make(
                line, run, run.scheduled_places[rest], is_complete, start, timetable_s, sequences
            )
        else:
            ahead, is_complete = path_ahead(line, run)
            period, known = start // _SHARED_FOR_S, len(line.patterns)
            key = line.number, period, None if is_complete else known, run.skipped_stop_ids, place, *ahead
            if key not in self._shared:
                middle = (period + 0.5) * _SHARED_FOR_S
                self._shared[key] = self._make(line, run, [place, *ahead], is_complete, middle, None, None)
            plan = self._shared[key]
        if run.plan:
            # The trip before has long been overwritten, so the offline headway stays as it stood.
            run.offline_headways_s = run.offline_headways_s[[run.position] * len(plan.rows)]
        else:
            run.trip_factor = line.trip_rule.factor
            self._set_offline_headways(run, plan, start)
        run.plan, run.position = plan, 0
        run.history = self._index.trips.predict_many(line, run, plan.stops, start)
        return plan

    def _set_offline_headways(self, run: Run, plan: Plan, start: float) -> None:
        """The bunching paper's E: this trip's predicted times less those of the trip before."""
        seconds = plan.table[:, _BASE] + plan.table[:, _REGRESSION]
        times = seconds[:, None] * np.array((1.0, run.trip_factor)) + start
        headways_s = times - self._index.offline_times.take(plan.stops, 0)
        run.offline_headways_s = np.where(np.abs(headways_s) < LONGEST_HEADWAY_S, headways_s, np.nan)
        self._index.offline_times[plan.stops] = times

    def _make(
        self,
        line: Line,
        run: Run,
        places: list[Place],
        is_complete: bool,
        start: float,
        timetable_s: Array | None,
        sequences: list[int] | None,
    ) -> Plan:
        index, stop_ids = self._index, [stop_id for stop_id, _ in places]
        stops = np.array([index.stop_number(line, place) for place in places])
        # No link leads to the first stop. The one from nowhere to nowhere stands in, and never has cases.
        links = np.array([index.link_number(line, *pair) for pair in [("", ""), *pairwise(stop_ids)]])
        table = np.array(self._usual(line, stops, links, timetable_s, start), np.float32)
        table[:TOTALS] = table[:TOTALS].cumsum(1)
        table = table.T.copy()
        if skipped := run.skipped_stop_ids:
            # The totals run on past a skipped stop, so its row can simply go.
            served = [row for row, stop_id in enumerate(stop_ids) if not row or stop_id not in skipped]
            places, stop_ids = [places[row] for row in served], [stop_ids[row] for row in served]
            sequences = sequences and [sequences[row] for row in served]
            stops, links, table = stops[served], links[served], table[served]
        return Plan(
            places=places,
            stop_ids=stop_ids,
            sequences=sequences,
            is_complete=is_complete,
            skipped_stop_ids=skipped,
            known_places=len(line.patterns),
            stops=stops,
            links=links,
            table=table,
            rows=[tuple.__new__(HistoricalProfile, row) for row in table.tolist()],
        )

    def _usual(
        self, line: Line, stops: Array, links: Array, timetable_s: Array | None, start: float
    ) -> HistoricalProfile[Array]:
        """With each link's own part where a plan has totals."""
        index, usual_headway = self._index, line.usual_headway
        last_s = index.recent.last_s(links)
        if timetable_s is None:
            prior_s, prior_cases = np.where(last_s > 0, last_s, _UNKNOWN_LINK_S), _LAST_VEHICLE_CASES
        else:
            prior_s, prior_cases = timetable_s, _TIMETABLE_CASES
        prior_s[0] = 0
        cells = cells_of(self.calendar, start, prior_s.cumsum())
        means, cases = index.link_profile.smoothed_means(links, cells)
        (mean_s, spread_s), (timed, spreads) = means[BROAD], cases[BROAD]
        link_s = (mean_s * timed + prior_s * prior_cases) / (timed + prior_cases)
        spread_s = (spread_s * spreads + _FIRST_SPREAD * link_s) / (spreads + 1) + _LEAST_SPREAD_S
        hourly_s = np.where(timed > 0, means[HOURLY, 0], link_s)
        index.recent.set_last_s(links, np.where(last_s > 0, last_s, link_s))
        pairs = list(zip(links.tolist(), link_s.tolist(), strict=True))
        index.usual_link_s.update(pairs)
        predict, hour, is_weekend = line.regression.predict_one, usual_headway.hour, usual_headway.is_weekend
        regression_s = np.array([predict(link, hour, is_weekend, seconds) for link, seconds in pairs])

        means, cases = index.stop_profile.smoothed_means(stops, cells)
        headway_s, _, load, boardings, alightings = means[SHARP]
        otherwise_s = usual_headway.seconds if usual_headway.seconds > 0 else _UNKNOWN_HEADWAY_S
        if 0 < len(counted := np.flatnonzero(cases[SHARP, 2])) < len(stops):
            load = np.interp(np.arange(len(stops)), counted, load[counted])
        leaving = np.minimum(alightings / np.maximum(load - boardings + alightings, 0.1), _MOST_ALIGHTING)
        weekday_load, month_load = index.lasso.history(stops, load, start)
        return HistoricalProfile(
            base_s=link_s,
            hourly_s=hourly_s - link_s,
            regression_s=regression_s - link_s,
            timetable_s=link_s * 0 if timetable_s is None else timetable_s - link_s,
            variance=spread_s * spread_s,
            doubt=1 / (1 + timed),
            activity=(boardings + alightings) * line.demand + 1,
            log_staying=np.log1p(-leaving),
            link_s=link_s,
            spread_s=spread_s,
            headway_s=np.where(headway_s >= 1, headway_s, otherwise_s),
            bunched=means[BROAD, 1],
            load=load * line.demand,
            broad_load=means[BROAD, 2] * line.demand,
            boardings=boardings * line.demand,
            alightings=alightings * line.demand,
            time_of_day_load=load,
            weekday_load=weekday_load,
            month_load=month_load,
        )
