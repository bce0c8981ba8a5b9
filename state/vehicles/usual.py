"""What is usual on each link and at each stop of a path, for a bus that starts along it at some time."""

import numpy as np

from state.arrays import Array
from state.calendar import Calendar
from state.compiling import compiled
from state.vehicles.index import NumberedPath, StopLinkIndex
from state.vehicles.line import Line
from state.vehicles.link_regression import regression_s
from state.vehicles.plan import PLANNED_STOP
from state.vehicles.profile import BROAD, HOURLY, SHARP, cell_of, kernels_of, kind_of_day
from state.vehicles.residuals import LAST

# How many observed cases the timetable's link time is worth. Without one, the last vehicle's stands in.
_TIMETABLE_CASES = 1.0
_LAST_VEHICLE_CASES = 0.001
_UNKNOWN_LINK_S = 90.0
_UNKNOWN_HEADWAY_S = 600.0
# Before a link has cases, its spread is this share of its time, and a few seconds.
_FIRST_SPREAD, _LEAST_SPREAD_S = 0.2, 5.0
_MOST_ALIGHTING = 0.95
# The quantities of the links' profile, and of the stops'.
_TIME, _SPREAD = range(2)
_HEADWAY, _BUNCHED, _LOAD, _BOARDINGS, _ALIGHTINGS = range(5)
_NO_CASES = np.float32(1e-20)
_ONE = np.float32(1)


def usual_along(
    index: StopLinkIndex,
    calendar: Calendar,
    line: Line,
    path: NumberedPath,
    start: float,
    arrivals: Array | None,
) -> Array:
    """A `PLANNED_STOP` for each stop of a path. `arrivals` are the timetable's, and are overwritten."""
    stops, links, usual, is_timetabled = path.stops, path.links, line.usual_headway, arrivals is not None
    prior_s, cells = np.empty(len(stops)) if arrivals is None else arrivals, np.empty(len(stops), np.intp)
    day, second = calendar.local(start)
    _guess_times(index.recent.table, links, is_timetabled, second, kind_of_day(calendar, day), prior_s, cells)
    kernels = kernels_of(cells)
    link_sums, link_cases = index.link_profile.smoothed_totals(links, kernels)
    sums, cases = index.stop_profile.smoothed_totals(stops, kernels)
    means, demand = sums / (cases + _NO_CASES), index.lines.table["demand"].item(line.row)

    _, _, load, boardings, alightings = means[:, SHARP].T
    if 0 < len(counted := cases[:, SHARP, _LOAD].nonzero()[0]) < len(stops):
        load = np.interp(np.arange(len(stops)), counted, load[counted])
    leaving = np.minimum(alightings / np.maximum(load - boardings + alightings, 0.1), _MOST_ALIGHTING)
    weekday_load, month_load = index.lasso.history(stops, load, start)
    loads = np.array((np.log1p(-leaving), load * demand, load, weekday_load, month_load), np.float32)

    rows = np.zeros(len(stops), PLANNED_STOP)
    regression = index.regression.table, index.lines.table["hour_weights"][line.row]
    hour, latest = usual.hour + 24 * usual.is_weekend, (index.recent.table, index.usual_link_s)
    _fill_links(rows, links, link_sums, link_cases, prior_s, is_timetabled, *regression, hour, *latest)
    _fill_stops(rows, stops, means, loads, demand, usual.seconds if usual.seconds > 0 else _UNKNOWN_HEADWAY_S)
    return rows


@compiled
def _guess_times(
    recent: Array, links: Array, is_timetabled: bool, second: float, kind: int, prior_s: Array, cells: Array
) -> None:
    """Write each link's prior time, over its timetabled arrival, and the cell in which the bus ends it."""
    total_s, left_at = 0.0, prior_s[0]
    for row in range(len(links)):
        if is_timetabled:
            seconds, left_at = max(prior_s[row] - left_at, 0.0), prior_s[row]
        else:
            seconds = recent[links[row], LAST] if recent[links[row], LAST] > 0 else _UNKNOWN_LINK_S
        prior_s[row] = seconds if row else 0.0
        total_s += prior_s[row]
        cells[row] = cell_of(total_s + second, kind)


@compiled
def _fill_links(
    rows: Array,
    links: Array,
    sums: Array,
    cases: Array,
    prior_s: Array,
    is_timetabled: bool,
    regression: Array,
    hour_weights: Array,
    hour: int,
    recent: Array,
    usual_link_s: Array,
) -> None:
    prior_cases = _TIMETABLE_CASES if is_timetabled else _LAST_VEHICLE_CASES
    for place in range(len(rows)):
        row, timed, spreads = rows[place], cases[place, BROAD, _TIME], cases[place, BROAD, _SPREAD]
        timed_s = sums[place, BROAD, _TIME] / (timed + _NO_CASES) * timed
        link_s = (timed_s + np.float64(prior_s[place]) * prior_cases) / (timed + np.float32(prior_cases))
        spread_s = sums[place, BROAD, _SPREAD] / (spreads + _NO_CASES) * spreads
        spread_s = (spread_s + _FIRST_SPREAD * link_s) / (spreads + _ONE) + _LEAST_SPREAD_S
        hourly_s = sums[place, HOURLY, _TIME] / (cases[place, HOURLY, _TIME] + _NO_CASES)
        row.link, row.link_s, row.spread_s = links[place], link_s, spread_s
        row.base_s, row.variance, row.doubt = link_s, spread_s * spread_s, _ONE / (_ONE + timed)
        row.hourly_s = hourly_s - link_s if timed > 0 else 0.0
        row.regression_s = regression_s(regression[links[place]], hour_weights, hour, link_s) - link_s
        row.timetable_s = prior_s[place] - link_s if is_timetabled else 0.0
        usual_link_s[links[place]] = link_s
        if place:
            before = rows[place - 1]
            row.base_s += before.base_s
            row.hourly_s += before.hourly_s
            row.regression_s += before.regression_s
            row.timetable_s += before.timetable_s
            row.variance += before.variance
            row.doubt += before.doubt
    # A link that no vehicle has run takes the plan's time.
    for link in links:
        if not recent[link, LAST] > 0:
            recent[link, LAST] = usual_link_s[link]


@compiled
def _fill_stops(
    rows: Array, stops: Array, means: Array, loads: Array, demand: float, otherwise_s: float
) -> None:
    share = np.float32(demand)
    for place in range(len(rows)):
        row, sharp, broad = rows[place], means[place, SHARP], means[place, BROAD]
        row.stop, row.bunched, row.broad_load = stops[place], broad[_BUNCHED], broad[_LOAD] * share
        row.headway_s = sharp[_HEADWAY] if sharp[_HEADWAY] >= 1 else otherwise_s
        row.boardings, row.alightings = sharp[_BOARDINGS] * share, sharp[_ALIGHTINGS] * share
        row.activity = (sharp[_BOARDINGS] + sharp[_ALIGHTINGS]) * share + _ONE
        row.log_staying, row.load, row.time_of_day_load = loads[0, place], loads[1, place], loads[2, place]
        row.weekday_load, row.month_load = loads[3, place], loads[4, place]
        if place:
            row.activity += rows[place - 1].activity
            row.log_staying += rows[place - 1].log_staying
