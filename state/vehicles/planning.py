"""Making a run's plan from the timetable, or from the patterns that its line has learned."""

from itertools import pairwise

import numpy as np

from state.calendar import Calendar
from state.timetable import ScheduledRun
from state.vehicles import plan as at
from state.vehicles.arrays import Array
from state.vehicles.headways import LONGEST_HEADWAY_S
from state.vehicles.line import Line
from state.vehicles.patterns import MAX_STOPS, Place
from state.vehicles.plan import Plan, code_of
from state.vehicles.profile import cells_of
from state.vehicles.recent import LAST_S
from state.vehicles.run import Run

# How many observed cases the timetable's link time is worth. Without one, the last vehicle's stands in.
_TIMETABLE_CASES = 1.0
_LAST_VEHICLE_CASES = 0.001
_UNKNOWN_LINK_S = 90.0
_UNKNOWN_HEADWAY_S = 600.0
# Before a link has cases, its spread is this share of its time, and a few seconds.
_FIRST_SPREAD, _LEAST_SPREAD_S = 0.2, 5.0
_MOST_ALIGHTING = 0.95


def scheduled_places(schedule: ScheduledRun) -> list[Place]:
    calls: dict[str, int] = {}
    places = []
    for stop_id in schedule.stop_ids:
        calls[stop_id] = calls.get(stop_id, -1) + 1
        places.append((stop_id, calls[stop_id]))
    return places


def make_plan(line: Line, run: Run, place: Place, start: float, calendar: Calendar) -> Plan:
    """The plan of a run that leaves `place` at `start`."""
    sequences, timetable_s = None, None
    if run.schedule and place in (places := run.scheduled_places):
        rest = slice(places.index(place), places.index(place) + MAX_STOPS)
        places, is_complete = places[rest], len(places) <= rest.stop
        sequences = list(run.schedule.sequences[rest])
        timetable_s = np.diff(run.schedule.arrivals[rest], prepend=run.schedule.arrivals[rest.start]).clip(0)
    else:
        ahead, is_complete = line.patterns.predict_one(run.calls[0].place, place, run.visited)
        places = [place, *ahead]
    stops = np.array([line.stop_number(place) for place in places])
    links = np.array([line.no_link(), *(line.link_number(*pair) for pair in pairwise(places))])
    usual, steps = _usual(line, stops, links, timetable_s, calendar, start)
    recent_origin = np.zeros((len(stops), line.recent.table.shape[1]), np.float32)
    recent_origin[:, LAST_S] = usual[:, at.LINK_S]
    plan = Plan(
        places=places,
        stop_ids=[stop_id for stop_id, _ in places],
        sequences=sequences,
        is_complete=is_complete,
        skipped_stop_ids=run.skipped_stop_ids,
        known_stops=line.stop_count,
        demand=line.demand,
        stops=stops,
        links=links,
        totals=steps.cumsum(0),
        usual=usual,
        rivals=_rivals(line, stops, links, steps, start),
        codes=np.array([code_of(line.key, place) for place in places], np.float32),
        recent_origin=recent_origin,
        history=line.lasso.history(stops, usual[:, at.LOAD] / line.demand, start) if line.lasso else None,
        closeness=np.zeros(len(stops), np.float32),
    )
    if run.skipped_stop_ids:
        _leave_out(plan, run.skipped_stop_ids)
    times = (start + plan.totals[:, at.BASE_S].astype(float)).round()
    plan.closeness[:] = line.board.gaps(plan.stops, times)[0]
    return plan


def _usual(
    line: Line, stops: Array, links: Array, timetable_s: Array | None, calendar: Calendar, start: float
) -> tuple[Array, Array]:
    """The plan's `usual`, and the steps that add up to its `totals`."""
    last_s = line.recent.table[links, LAST_S]
    if timetable_s is None:
        prior_s, prior_cases = np.where(last_s > 0, last_s, _UNKNOWN_LINK_S), _LAST_VEHICLE_CASES
    else:
        prior_s, prior_cases = timetable_s, _TIMETABLE_CASES
    prior_s[0] = 0
    cells = cells_of(calendar, start, prior_s.cumsum())
    means, cases = line.link_profile.predict_many(links, cells)
    timed, spreads = cases[:, 0].T
    link_s = (means[:, 0, at.LINK_S] * timed + prior_s * prior_cases) / (timed + prior_cases)
    spread_s = (means[:, 0, at.SPREAD_S] * spreads + _FIRST_SPREAD * link_s) / (spreads + 1) + _LEAST_SPREAD_S
    line.recent.table[links, LAST_S] = np.where(last_s > 0, last_s, link_s)
    line.usual_link_s.update(zip(links.tolist(), link_s.tolist(), strict=True))

    usual = np.empty((len(stops), at.ALIGHTED + 1), np.float32)
    usual[:, at.LINK_S], usual[:, at.SPREAD_S] = link_s, spread_s
    usual[:, at.HEADWAY_S :] = line.stop_profile.predict_many(stops, cells)[0][:, 0]
    headway_s = usual[:, at.HEADWAY_S]
    headway_s[headway_s < 1] = (
        line.usual_headway.seconds if line.usual_headway.seconds > 0 else _UNKNOWN_HEADWAY_S
    )
    usual[:, at.LOAD :] *= line.demand
    load, boarded, alighted = usual[:, at.LOAD :].T

    steps = np.zeros((len(stops), at.BOARDINGS + 1), np.float32)
    steps[:, at.BASE_S], steps[:, at.VARIANCE], steps[:, at.STOPS] = link_s, spread_s * spread_s, 1
    steps[:, at.ACTIVITY], steps[:, at.BOARDINGS] = boarded + alighted + 1, boarded
    leaving = alighted / np.maximum(load - boarded + alighted, 0.1)
    steps[:, at.LOG_STAYING] = np.log1p(-np.minimum(leaving, _MOST_ALIGHTING))
    steps[:, at.HOURLY_S] = np.where(timed > 0, means[:, 1, at.LINK_S] - link_s, 0)
    steps[:, at.DOUBT] = 1 / (1 + timed)
    if timetable_s is not None:
        steps[:, at.TIMETABLE_S] = timetable_s - link_s
    return usual, steps


def _rivals(line: Line, stops: Array, links: Array, steps: Array, start: float) -> Array:
    hour, is_weekend = line.usual_headway.hour, line.usual_headway.is_weekend
    predict = line.regression.predict_one
    pairs = zip(links.tolist(), steps[:, at.BASE_S].tolist(), strict=True)
    rivals = np.empty((len(stops), at.TRIP_RULE_HEADWAY + 1))
    rivals[:, at.BY_HOURLY_MEAN] = (steps[:, at.BASE_S] + steps[:, at.HOURLY_S]).cumsum()
    rivals[:, at.BY_REGRESSION] = np.cumsum(
        [predict(link, hour, is_weekend, usual_s) for link, usual_s in pairs]
    )
    rivals[:, at.BY_TRIP_RULE] = rivals[:, at.BY_REGRESSION] * line.trip_rule.factor
    times = start + rivals[:, at.BY_REGRESSION : at.BY_TRIP_RULE + 1]
    headways = times - line.offline_times[stops]
    rivals[:, at.REGRESSION_HEADWAY :] = np.where(np.abs(headways) < LONGEST_HEADWAY_S, headways, np.nan)
    line.offline_times[stops] = times
    return rivals


def _leave_out(plan: Plan, skipped: tuple[str, ...]) -> None:
    """The totals run on past a skipped stop, so its row can simply go."""
    rows = [row for row, stop_id in enumerate(plan.stop_ids) if not row or stop_id not in skipped]
    for name in Plan.__slots__:
        value = getattr(plan, name)
        if isinstance(value, list):
            setattr(plan, name, [value[row] for row in rows])
        elif isinstance(value, np.ndarray):
            setattr(plan, name, value[rows])
