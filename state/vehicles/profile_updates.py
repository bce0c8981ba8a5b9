"""What the profiles and the link regressions learn from the calls of one quarter of an hour."""

import numpy as np

from state.arrays import Array
from state.calendar import HOUR_S, Calendar
from state.vehicles.cases import ObservedVisits
from state.vehicles.index import StopLinkIndex
from state.vehicles.profile import cells_of

# A gap counts for at most this many usual headways.
_LONGEST_GAP = 4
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


def learn_regressions(index: StopLinkIndex, calls: Array, calendar: Calendar) -> None:
    """`calls` are `CALL` rows."""
    timed = np.flatnonzero(calls["link_s"] >= 0)
    quarters, places = np.unique(calls["arrival"][timed] // _QUARTER_S, return_inverse=True)
    local = [calendar.local(quarter * _QUARTER_S) for quarter in quarters.tolist()]
    hours = np.array([second // HOUR_S + 24 * calendar.is_weekend(day) for day, second in local], np.intp)
    lines, links = (calls[name][timed].astype(np.intp) for name in ("line_row", "link"))
    hour_weights = index.lines.table["hour_weights"]
    index.regression.learn_many(hour_weights, lines, links, hours.take(places), calls["link_s"][timed])
