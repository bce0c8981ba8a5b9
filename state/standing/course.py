"""A run's stops from the one last visited on, and what was expected of each at that visit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from state.arrays import Array, rising_within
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

    def from_call_before(self, sequences: list[int]) -> slice | Array:
        """The calls with these numbers, after the one before the first of them."""
        listed, size = self.schedule.sequences, len(sequences)
        if size < len(listed) and listed[-size:] == tuple(sequences):
            return slice(-size - 1, None)
        calls = np.searchsorted(listed, sequences).clip(0, len(listed) - 1)
        return np.concatenate(([max(calls[0] - 1, 0)], calls))


def course_of(
    visit: VisitForecast, links: Array, history: LinkHistory, timetabled: TimetabledCalls | None
) -> Course:
    """`links` lead to the stop visited and to each one ahead."""
    fields = visit.fields
    table = np.empty((_ROWS, len(links)))
    table.fill(np.nan)
    table[: HOURLY + 1, 0] = visit.start
    ahead = table[:, 1:]
    ahead[TIME], ahead[LOW] = fields["arrival_times"], fields["arrival_lows"]
    ahead[HIGH] = fields["arrival_highs"]
    ahead[HEADWAY], ahead[RISK] = fields["headways"], fields["bunching_probabilities"]
    if visit.hourly_s is not None:
        np.add(visit.hourly_s, visit.start, ahead[HOURLY], dtype=float)
    if visit.loads is not None:
        ahead[LOAD] = visit.loads
    table[LINK] = links
    table[DWELL_S] = history.means[:, DWELL][links]
    course = Course(fields["stop_ids"], fields["stop_sequences"], table)
    # A duplicated or replaced trip keeps its id, but not its times.
    if timetabled and course.sequences and visit.scheduled in timetabled.schedule.arrivals:
        _add_timetable(course, timetabled, history, links)
    return course


def _add_timetable(course: Course, timetabled: TimetabledCalls, history: LinkHistory, links: Array) -> None:
    table, calls = course.table, timetabled.from_call_before(course.sequences or [])
    arrivals = table[SCHEDULED] = timetabled.arrivals[calls]
    means_wait = timetabled.means_wait[calls]
    holds = history.holds[links, means_wait]
    holds[-1] = False
    if not np.count_nonzero(holds):
        return
    departures, is_meant = timetabled.departures[calls], means_wait > 0
    course.has_holds = True
    running_s = arrivals[1:] - departures[:-1]
    table[HELD_UNTIL] = np.where(holds, departures, np.nan)
    table[FLOOR, 1:] = table[HELD_UNTIL, :-1] + np.where(is_meant[:-1], running_s, _BRISK * running_s)
    # Link times include a timetabled wait in full, but a late bus cuts it short.
    spare_s = table[TIME, 1:] - table[TIME, :-1] - running_s - table[DWELL_S, :-1]
    spare_s = np.where((is_meant & holds)[:-1], spare_s.clip(0, (departures - arrivals)[:-1]), 0)
    table[TIME : HIGH + 1, 1:] -= spare_s.cumsum()


def held_back_s(times: Array, floors: Array, runs: Array | float = 0.0) -> Array:
    """By how much waits put off each arrival. `runs` numbers the runs, where several are laid end to end.

    >>> held_back_s(np.array([60.0, 120.0, 180.0]), np.array([np.nan, 150.0, np.nan])).tolist()
    [0.0, 30.0, 30.0]
    """
    return rising_within(np.ceil(np.fmax(floors - times, 0)), runs)
