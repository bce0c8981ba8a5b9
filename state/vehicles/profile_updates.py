"""What the profiles and the link regressions learn from the calls of one quarter of an hour."""

import math

import numpy as np

from state.calendar import HOUR_S, Calendar
from state.vehicles.cases import ObservedVisits
from state.vehicles.index import StopLinkIndex
from state.vehicles.line import Line
from state.vehicles.link_regression import LinkRegression
from state.vehicles.profile import cells_of
from state.vehicles.run import Call

# A gap counts for at most this many usual headways.
_LONGEST_GAP = 4
_MAX_REGRESSION_LINKS = 4_000
# Every local hour starts on a quarter hour of UTC.
_QUARTER_S = 900


def learn_usual(index: StopLinkIndex, calls: ObservedVisits, calendar: Calendar) -> None:
    at = calls.arrival.item(-1)
    cells, stops = cells_of(calendar, at, calls.arrival - at), calls.stop.astype(np.intp)
    if len(rows := np.flatnonzero(calls.link_s >= 0)):
        values = np.column_stack((calls.link_s[rows], np.abs(calls.surprise_s[rows])))
        index.link_profile.learn_many(calls.link[rows].astype(np.intp), cells[rows], values)
    if len(rows := np.flatnonzero(calls.early_s >= 0)):
        index.timepoints.learn_many(
            calls.link[rows].astype(np.intp), calls.early_s[rows], calls.surprise_s[rows]
        )
    headway_s = np.where(calls.is_headway_observed, calls.headway_s, np.nan)
    is_bunched = np.heaviside(calls.bunched_below_s - headway_s, 0)
    capped_s = np.minimum(headway_s, _LONGEST_GAP * calls.usual_headway_s)
    values = np.column_stack((capped_s, is_bunched, calls.load, calls.boardings, calls.alightings))
    index.stop_profile.learn_many(stops, cells, values)
    if len(rows := np.flatnonzero(calls.load >= 0)):
        index.lasso.learn_history(stops[rows], calls.load[rows], at)


def learn_regressions(calls: list[tuple[Line, Call]], calendar: Calendar) -> None:
    quarter, hour, is_weekend = math.nan, 0, False
    for line, call in calls:
        if call.link_s >= 0:
            if len(line.regression) > _MAX_REGRESSION_LINKS:
                line.regression = LinkRegression()
            if call.arrival // _QUARTER_S != quarter:
                quarter, (day, second) = call.arrival // _QUARTER_S, calendar.local(call.arrival)
                hour, is_weekend = int(second // HOUR_S), calendar.is_weekend(day)
            line.regression.learn_one(call.link, hour, is_weekend, call.link_s)
