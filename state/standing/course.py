"""A run's stops from the one last visited on, and what was expected of each at that visit."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from state.arrays import Array
from state.compiling import compiled, compiled_part
from state.standing.links import DWELL, LinkHistory
from state.standing.messages import VisitForecast
from state.stored import stored
from state.timetable import ScheduledRun

# The rows of a course's table. NaN is unknown.
TIME, LOW, HIGH, HOURLY, HEADWAY, RISK, LOAD, DWELL_S, LINK, SCHEDULED, HELD_UNTIL, FLOOR, AGENCY = range(13)
_ROWS = AGENCY + 1
# The timetable means a wait when it puts a departure this long after the arrival.
_LEAST_WAIT_S = 60
# A bus that has been held needs at least this share of the timetable's time to the next stop.
_BRISK = 0.8
_UNKNOWN = np.zeros(0)


@stored("standing.course")
@dataclass(slots=True)
class Course:
    """Column 0 of the table is the stop last visited, and the lists begin with the stop after it."""

    stop_ids: list[str]
    sequences: list[int] | None
    table: Array
    # Whether the bus is expected to wait for its time anywhere. Only then are HELD_UNTIL, the earliest
    # departure, and FLOOR, the earliest arrival that a wait at the stop before allows, ever known.
    has_holds: bool = False
    has_agency: bool = False


@stored("standing.timetabled_calls")
class TimetabledCalls(NamedTuple):
    """A run's schedule as arrays, which are made once for all its visits."""

    schedule: ScheduledRun
    arrivals: Array
    departures: Array
    means_wait: Array  # 1 where the timetable means the bus to wait, else 0

    @classmethod
    def of(cls, schedule: ScheduledRun) -> "TimetabledCalls":
        arrivals = np.array(schedule.arrivals)
        departures = np.array(schedule.departures) if schedule.departures else arrivals
        return cls(schedule, arrivals, departures, (departures - arrivals >= _LEAST_WAIT_S).astype(np.intp))

    def from_call_before(self, sequences: list[int]) -> Array:
        """The calls with these numbers, after the one before the first of them."""
        listed, size = self.schedule.sequences, len(sequences)
        if size < len(listed) and listed[-size:] == tuple(sequences):
            return np.arange(len(listed) - size - 1, len(listed))
        calls = np.searchsorted(listed, sequences).clip(0, len(listed) - 1)
        return np.concatenate(([max(calls[0] - 1, 0)], calls))


def course_of(
    visit: VisitForecast, links: Array, history: LinkHistory, timetabled: TimetabledCalls | None
) -> Course:
    """`links` lead to the stop visited and to each one ahead."""
    fields, table = visit.fields, np.empty((_ROWS, len(links)))
    ahead = (
        *(fields["arrival_times"], fields["arrival_lows"], fields["arrival_highs"]),
        *(fields["headways"], fields["bunching_probabilities"]),
    )
    hourly_s = _UNKNOWN if visit.hourly_s is None else np.ascontiguousarray(visit.hourly_s, float)
    loads = _UNKNOWN if visit.loads is None else np.ascontiguousarray(visit.loads, float)
    _lay_out(table, float(visit.start), np.array(ahead, float), hourly_s, loads, links, history.means)
    course = Course(fields["stop_ids"], fields["stop_sequences"], table)
    # A duplicated or replaced trip keeps its id, but not its times.
    if timetabled and course.sequences and visit.scheduled in timetabled.schedule.arrivals:
        calls = timetabled.from_call_before(course.sequences)
        course.has_holds = _add_timetable(table, calls, *timetabled[1:], history.holds)
    return course


@compiled
def _lay_out(
    table: Array, start: float, ahead: Array, hourly_s: Array, loads: Array, links: Array, means: Array
) -> None:
    for column in range(len(links)):
        for row in range(_ROWS):
            table[row, column] = start if column == 0 and row <= HOURLY else math.nan
        table[LINK, column], table[DWELL_S, column] = links[column], means[links[column], DWELL]
    for stop in range(len(links) - 1):
        for place, row in enumerate((TIME, LOW, HIGH, HEADWAY, RISK)):
            table[row, stop + 1] = ahead[place, stop]
        if stop < len(hourly_s):
            table[HOURLY, stop + 1] = hourly_s[stop] + start
        if stop < len(loads):
            table[LOAD, stop + 1] = loads[stop]


@compiled
def _add_timetable(
    table: Array, calls: Array, arrivals: Array, departures: Array, means_wait: Array, holds: Array
) -> bool:
    """Says whether the bus is expected to wait anywhere."""
    has_holds, saved_s, time = False, 0.0, table[TIME, 0]
    table[SCHEDULED, 0] = arrivals[calls[0]]
    for column in range(1, min(len(calls), table.shape[1])):
        before, call, time_before, time = calls[column - 1], calls[column], time, table[TIME, column]
        table[SCHEDULED, column] = arrivals[call]
        if holds[int(table[LINK, column - 1]), means_wait[before]]:
            has_holds, running_s = True, arrivals[call] - departures[before]
            table[HELD_UNTIL, column - 1] = departures[before]
            table[FLOOR, column] = departures[before] + running_s * (1.0 if means_wait[before] else _BRISK)
            if means_wait[before]:
                # Link times include a timetabled wait in full, but a late bus cuts it short.
                spare_s = time - time_before - running_s - table[DWELL_S, column - 1]
                saved_s += min(max(spare_s, 0.0), departures[before] - arrivals[before])
        for row in range(TIME, HIGH + 1):
            table[row, column] -= saved_s
    return has_holds


@compiled_part
def held_back_s(earlier_s: float, time: float, floor: float) -> float:
    """By how much waits put off an arrival, given how much they put off the one before.

    >>> held_back_s(0.0, 120.0, 150.0), held_back_s(30.0, 180.0, math.nan)
    (30.0, 30.0)
    """
    return float(np.ceil(floor - time)) if floor - time > earlier_s else earlier_s


@compiled_part
def departure(table: Array, column: int, arrival: float, next_arrival: float) -> float:
    """After the usual dwell and any wait, but never after the next arrival."""
    leaving: float = np.rint(arrival + table[DWELL_S, column])
    if table[HELD_UNTIL, column] > leaving:
        leaving = table[HELD_UNTIL, column]
    return min(leaving, next_arrival)
