"""How each trip has run on earlier days. A trip id that recurs is often the same duty and driver."""

import math

import numpy as np

from state.arrays import Array
from state.calendar import DAY_S, Calendar
from state.compiled_state import row_type
from state.compiling import compiled, compiled_part
from state.stored import stored
from state.vehicles.line import Line
from state.vehicles.profile import kind_of_day
from state.vehicles.residuals import bounded
from state.vehicles.run import Run

_MAX_TRIPS = 20_000
# Long enough for a trip that runs once a week to miss one.
_IDLE_S = 15 * DAY_S
_FADE = 0.95
# A trip's history is believed halfway after this many days.
_DOUBT_DAYS = 3.0
_LARGEST_DELAY_S = 900.0
# A stop's number, the days seen, the sum of the surprises on the link to it, and the mean time of day there.
_VISITED = row_type(**dict.fromkeys(("stop", "days", "surprises_s", "time_of_day"), np.float32))


@stored("vehicles.trip_history")
class TripHistory:
    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        # Trip -> when it last ran, and a `_VISITED` for each stop. Longest unused first.
        self._trips: dict[tuple[int, str, str], tuple[float, bytes]] = {}

    def predict_many(self, line: Line, run: Run, course: Array, start: float) -> None:
        """Fill in the history of a run's course, if its trip has been seen before."""
        if len(history := self._of(line, run)):
            _recall(history, course, float(start), float(self._calendar.local(start)[1]))

    def learn_one(self, line: Line, run: Run, calls: Array) -> None:
        """`calls` are the run's `CALL` rows."""
        last, rows = run.calls[-1], np.empty(len(calls), _VISITED)
        _learn(self._of(line, run), calls, self._calendar.offset_s(last.arrival), rows)
        key = self._key(line, run)
        self._trips.pop(key, None)
        self._trips[key] = last.arrival, rows.tobytes()
        oldest = last.arrival - _IDLE_S
        while len(self._trips) > _MAX_TRIPS or next(iter(self._trips.values()))[0] < oldest:
            del self._trips[next(iter(self._trips))]

    def _key(self, line: Line, run: Run) -> tuple[int, str, str]:
        """Some feeds give each day's trips new ids, but a timetabled time names a trip just as well."""
        if run.schedule or not (run.calls and run.calls[0].scheduled > 0):
            return line.number, run.key[1], run.key[2]
        day, second = self._calendar.local(run.calls[0].scheduled)
        return line.number, "", f"{kind_of_day(self._calendar, day)} {second:.0f}"

    def _of(self, line: Line, run: Run) -> Array:
        # A state folder of format 1 knows every trip by its id.
        known = self._trips.get(self._key(line, run)) or self._trips.get((line.number, *run.key[1:]))
        return np.frombuffer(known[1] if known else b"", _VISITED)


@compiled
def _recall(history: Array, course: Array, start: float, second: float) -> None:
    lost_s, found = 0.0, -1
    for place in range(len(course)):
        row = course[place]
        found = _find(history, np.float64(row.stop), found + 1)
        if found >= 0:
            past = history[found]
            lost_s += past.surprises_s / (np.float64(past.days) + _DOUBT_DAYS) if place else 0.0
            row.history_arrival = start + _clock_gap_s(np.float64(past.time_of_day) - second)
        row.history_lost_s = lost_s


@compiled
def _learn(history: Array, calls: Array, shift_s: float, rows: Array) -> None:
    found = -1
    for place in range(len(calls)):
        call, row = calls[place], rows[place]
        time_of_day = (call.start + shift_s) % DAY_S
        days, surprises_s, usual = 0.0, 0.0, time_of_day
        found = _find(history, call.stop, found + 1)
        if found >= 0:
            past = history[found]
            days, surprises_s = np.float64(past.days), np.float64(past.surprises_s)
            usual = np.float64(past.time_of_day)
        if call.is_observed:
            days = days * _FADE + 1
            surprises_s = surprises_s * _FADE + bounded(call.surprise_s, math.inf)
            usual += bounded(_clock_gap_s(time_of_day - usual), _LARGEST_DELAY_S) / days
        row.stop, row.days, row.surprises_s, row.time_of_day = call.stop, days, surprises_s, usual


@compiled_part
def _find(history: Array, stop: float, likeliest: int) -> int:
    """The stop's row, or -1."""
    for step in range(len(history)):
        if history[(likeliest + step) % len(history)].stop == stop:
            return (likeliest + step) % len(history)
    return -1


@compiled_part
def _clock_gap_s(seconds: float) -> float:
    """A difference of times of day, taken the short way round midnight."""
    return (seconds + DAY_S / 2) % DAY_S - DAY_S / 2
