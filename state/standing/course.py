"""A run's stops from the one last visited on, and what was expected of each at that visit."""

from dataclasses import dataclass

import numpy as np

from state.arrays import Array, rising_within
from state.standing.links import DWELL, HOLDS, LinkHistory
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


def course_of(
    visit: VisitForecast, links: Array, history: LinkHistory, schedule: ScheduledRun | None
) -> Course:
    """`links` lead to the stop visited and to each one ahead."""
    fields = visit.fields
    table = np.full((_ROWS, len(links)), np.nan)
    table[: HOURLY + 1, 0] = visit.start
    ahead = table[:, 1:]
    ahead[TIME], ahead[LOW], ahead[HIGH] = (fields[f"arrival_{name}"] for name in ("times", "lows", "highs"))
    ahead[HEADWAY], ahead[RISK] = fields["headways"], fields["bunching_probabilities"]
    if visit.hourly_s is not None:
        ahead[HOURLY] = visit.hourly_s
        ahead[HOURLY] += visit.start
    if visit.loads is not None:
        ahead[LOAD] = visit.loads
    table[LINK] = links
    table[DWELL_S] = history.means[:, DWELL][links]
    course = Course(fields["stop_ids"], fields["stop_sequences"], table)
    # A duplicated or replaced trip keeps its id, but not its times.
    if schedule and schedule.is_exact and course.sequences and visit.scheduled in schedule.arrivals:
        _add_timetable(course, schedule, history, links)
    return course


def _add_timetable(course: Course, schedule: ScheduledRun, history: LinkHistory, links: Array) -> None:
    table = course.table
    calls = np.searchsorted(schedule.sequences, course.sequences or ()).clip(0, len(schedule.sequences) - 1)
    calls = np.concatenate(([max(calls[0] - 1, 0)], calls))
    arrivals = table[SCHEDULED] = np.take(schedule.arrivals, calls)
    departures = np.take(schedule.departures, calls) if schedule.departures else arrivals
    is_meant = departures - arrivals >= _LEAST_WAIT_S
    # What the timetable means counts as one bus, and so does its silence.
    cases = history.cases[:, HOLDS][links]
    holds = history.means[:, HOLDS][links] * cases + is_meant > (cases + 1) / 2
    holds[-1] = False
    if not holds.any():
        return
    course.has_holds = True
    running_s = arrivals[1:] - departures[:-1]
    table[HELD_UNTIL] = np.where(holds, departures, np.nan)
    table[FLOOR, 1:] = table[HELD_UNTIL, :-1] + np.where(is_meant[:-1], running_s, _BRISK * running_s)
    # Link times include a timetabled wait in full, but a late bus cuts it short.
    spare_s = np.diff(table[TIME]) - running_s - table[DWELL_S, :-1]
    spare_s = np.where((is_meant & holds)[:-1], spare_s.clip(0, (departures - arrivals)[:-1]), 0)
    table[TIME : HIGH + 1, 1:] -= spare_s.cumsum()


def held_back_s(times: Array, floors: Array, runs: Array | float = 0.0) -> Array:
    """By how much waits put off each arrival. `runs` numbers the runs, where several are laid end to end.

    >>> held_back_s(np.array([60.0, 120.0, 180.0]), np.array([np.nan, 150.0, np.nan])).tolist()
    [0.0, 30.0, 30.0]
    """
    return rising_within(np.ceil(np.fmax(floors - times, 0)), runs)
