"""When each run of a line is at each of its stops, as tables for compiled loops. None of it is stored."""

import math
from collections.abc import Sequence

import numpy as np

from state.arrays import Array, with_blank_row
from state.compiling import compiled, compiled_part
from state.transit.patterns import MAX_STOPS

# The last axis of `times`. What is not known is NaN, in every table.
PASSED, EXPECTED = range(2)
# The columns of `runs`. RANK is the place of its key among the line's, and VEHICLE is equal for one vehicle.
STARTED, RANK, VEHICLE, SCHEDULED_START, STOPS_PASSED, LAST_STOP, ARRIVED_AT = range(7)
# The columns of `means`. STRETCH is a stop's headway over the line's usual one: above 1 on a branch.
MEAN_LOAD, STRETCH, MEAN_HEADWAY = range(3)
# The rows of a course, which has a column for each stop ahead of a run. It may lack the last.
STOP, TIME, RISK, LOAD = range(4)
NOBODY = NO_STOP = -1

# The weights of the latest bus in a stop's load and headway.
_LOAD_RATE, _HEADWAY_RATE = 0.25, 0.15
_MOST_PASSED, _MOST_MEANS = 2 * MAX_STOPS, 4 * MAX_STOPS
_SPARE_STOPS = 8


class RunChart:
    """A row for each run, oldest first, and then blank ones."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.runs = np.empty((0, ARRIVED_AT + 1))
        self.times = np.empty((0, 0, EXPECTED + 1))
        self.means = np.empty((0, MEAN_HEADWAY + 1))

    def add_run(self, row: int, scheduled_start: float) -> None:
        self.times = with_blank_row(self.times, row, np.nan)
        self.runs = with_blank_row(self.runs, row, np.nan)
        run = self.runs[row]
        run[STARTED], run[STOPS_PASSED], run[SCHEDULED_START] = False, 0, scheduled_start

    def remove_run(self, row: int) -> None:
        for table in self.runs, self.times:
            # Flat, as NumPy then needs no copy for the overlap.
            cells, width = table.ravel(), table[0].size
            cells[row * width : len(cells) - width] = cells[(row + 1) * width :]
            table[-1] = np.nan

    def numbered(self, stop_ids: Sequence[str]) -> list[int]:
        """It may replace the tables with wider ones."""
        numbers = self.numbers
        stops = [numbers.setdefault(stop_id, len(numbers)) for stop_id in stop_ids]
        if (lacking := len(numbers) - len(self.means)) > 0:
            lacking += _SPARE_STOPS + len(numbers) // 8
            self.means = np.concatenate((self.means, np.full((lacking, MEAN_HEADWAY + 1), np.nan)))
            blank = np.full((len(self.times), lacking, EXPECTED + 1), np.nan)
            self.times = np.concatenate((self.times, blank), 1)
        return stops

    def by_stop_id(self, values: Array) -> dict[str, float]:
        """Those that are known, of a table's values for each stop."""
        cells = zip(self.numbers, values.tolist(), strict=False)
        return {stop_id: value for stop_id, value in cells if value == value}


@compiled
def chart_run(
    times: Array,
    runs: Array,
    row: int,
    before: Array,
    course: Array,
    has_started: bool,
    is_over: bool,
    last_stop: int,
    arrived_at: float,
    now: float,
) -> bool:
    """Replace a run's course. Tells whether it has moved on by a stop."""
    own, run, size, size_before = times[row], runs[row], course.shape[1], before.shape[1]
    has_moved = not run[STARTED] or (size == 0) != (size_before == 0)
    if run[STARTED] and size and size_before and course[STOP, 0] != before[STOP, 0]:
        has_moved, unseen = True, 0
        while unseen < size_before and before[STOP, unseen] != course[STOP, 0]:
            unseen += 1
        for place in range(unseen if unseen < size_before else 0):
            _pass(own, run, int(before[STOP, place]), min(before[TIME, place], now))
    if last_stop != NO_STOP and not math.isnan(arrived_at):
        _pass(own, run, last_stop, arrived_at)
    run[STARTED], run[LAST_STOP], run[ARRIVED_AT] = has_started, last_stop, arrived_at
    for place in range(size_before):
        own[int(before[STOP, place]), EXPECTED] = math.nan
    # Backwards, so that on a loop the next call at a stop is the one that counts.
    for place in range(-1 if is_over else size - 1, -1, -1):
        own[int(course[STOP, place]), EXPECTED] = course[TIME, place]
    return has_moved


@compiled_part
def _pass(own: Array, run: Array, stop: int, at: float) -> None:
    if run[STOPS_PASSED] < _MOST_PASSED:
        run[STOPS_PASSED] += math.isnan(own[stop, PASSED])
        own[stop, PASSED] = at


@compiled
def learn_stop(means: Array, stop: int, load: float, headway_s: float, usual_s: float) -> None:
    if not math.isnan(load):
        _blend(means, stop, MEAN_LOAD, load, _LOAD_RATE)
    if not math.isnan(headway_s) and usual_s > 0:
        _blend(means, stop, STRETCH, min(headway_s / usual_s, 5.0), _HEADWAY_RATE)
        _blend(means, stop, MEAN_HEADWAY, min(headway_s, 5 * usual_s), _LOAD_RATE)


@compiled_part
def _blend(means: Array, stop: int, column: int, value: float, rate: float) -> None:
    if not math.isnan(means[stop, column]):
        means[stop, column] += rate * (value - means[stop, column])
        return
    known = 0
    for other in range(len(means)):
        known += not math.isnan(means[other, column])
    for other in range(len(means) if known >= _MOST_MEANS else 0):
        means[other, column] = math.nan
    means[stop, column] = value


@compiled_part
def time_at(times: Array, row: int, stop: int) -> float:
    """When a run is next expected at a stop, or else when it passed it."""
    expected: float = times[row, stop, EXPECTED]
    return times[row, stop, PASSED] if math.isnan(expected) else expected


@compiled_part
def around(times: Array, runs: Array, row: int, stop: int) -> tuple[int, float, float]:
    """The run just before one at a stop, which must have been seen, and the headways in front and behind.

    A headway is infinite where there is no such run.
    """
    own, leader, latest, earliest = time_at(times, row, stop), NOBODY, -math.inf, math.inf
    for other in range(len(runs)):
        at = time_at(times, other, stop)
        if not latest < at < earliest or other == row or runs[other, VEHICLE] == runs[row, VEHICLE]:
            continue
        if at < own or (at == own and runs[other, RANK] < runs[row, RANK]):
            if runs[other, STARTED]:
                leader, latest = other, at
        else:
            earliest = at
    return leader, own - latest, earliest - own


@compiled_part
def timetabled_headway_s(runs: Array, row: int) -> float:
    """From the start of the trip before it. 0 if the timetable does not say."""
    start, earlier = runs[row, SCHEDULED_START], -math.inf
    for other in range(0 if math.isnan(start) else len(runs)):
        if earlier < runs[other, SCHEDULED_START] < start:
            earlier = runs[other, SCHEDULED_START]
    return start - earlier if earlier > -math.inf else 0.0


@compiled_part
def mean_at(means: Array, stop: int, column: int, otherwise: float) -> float:
    return otherwise if stop == NO_STOP or math.isnan(means[stop, column]) else means[stop, column]


@compiled_part
def usual_at(means: Array, stop: int, usual_s: float) -> float:
    return usual_s * max(mean_at(means, stop, STRETCH, 1.0), 1.0)
