"""How each trip has run on earlier days. A trip id that recurs is often the same duty and driver."""

import math
from typing import TypeVar

import numpy as np

from state.arrays import Array, bounded
from state.calendar import DAY_S, Calendar
from state.stored import stored
from state.vehicles.line import Line
from state.vehicles.profile import kind_of_day
from state.vehicles.run import Run

Seconds = TypeVar("Seconds", float, Array)

_MAX_TRIPS = 20_000
# Long enough for a trip that runs once a week to miss one.
_IDLE_S = 15 * DAY_S
_FADE = 0.95
# A trip's history is believed halfway after this many days.
_DOUBT_DAYS = 3.0
_LARGEST_DELAY_S = 900


@stored("vehicles.trip_history")
class TripHistory:
    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        # Trip -> when it last ran, and for each stop: its number, the days seen, the sum of the surprises
        # on the link to it, and the mean time of day there. Longest unused first.
        self._trips: dict[tuple[int, str, str], tuple[float, bytes]] = {}

    def predict_many(self, line: Line, run: Run, stops: Array, start: float) -> Array | None:
        """For each stop: the seconds that this trip usually loses from the first, and its usual arrival."""
        if not (history := self._of(line, run)):
            return None
        unknown = 0.0, 0.0, math.nan
        days, surprises_s, times_of_day = np.array([history.get(stop, unknown) for stop in stops.tolist()]).T
        surprises_s[0] = 0
        arrivals = start + _clock_gap_s(times_of_day - self._calendar.local(start)[1])
        return np.column_stack(((surprises_s / (days + _DOUBT_DAYS)).cumsum(), arrivals))

    def learn_one(self, line: Line, run: Run) -> None:
        history, last = self._of(line, run), run.calls[-1]
        shift_s = self._calendar.offset_s(last.arrival)
        rows: list[float] = []
        for call in run.calls:
            time_of_day = (call.start + shift_s) % DAY_S
            days, surprises_s, usual = history.get(call.stop) or (0.0, 0.0, time_of_day)
            if call.is_observed:
                days = days * _FADE + 1
                surprises_s = surprises_s * _FADE + bounded(call.surprise_s, math.inf)
                usual += bounded(_clock_gap_s(time_of_day - usual), _LARGEST_DELAY_S) / days
            rows += call.stop, days, surprises_s, usual
        key = self._key(line, run)
        self._trips.pop(key, None)
        self._trips[key] = last.arrival, np.array(rows, np.float32).tobytes()
        oldest = last.arrival - _IDLE_S
        while len(self._trips) > _MAX_TRIPS or next(iter(self._trips.values()))[0] < oldest:
            del self._trips[next(iter(self._trips))]

    def _key(self, line: Line, run: Run) -> tuple[int, str, str]:
        """Some feeds give each day's trips new ids, but a timetabled time names a trip just as well."""
        if run.schedule or not (run.calls and run.calls[0].scheduled > 0):
            return line.number, run.key[1], run.key[2]
        day, second = self._calendar.local(run.calls[0].scheduled)
        return line.number, "", f"{kind_of_day(self._calendar, day)} {second:.0f}"

    def _of(self, line: Line, run: Run) -> dict[int, list[float]]:
        # A state folder of format 1 knows every trip by its id.
        if not (
            known := self._trips.get(self._key(line, run)) or self._trips.get((line.number, *run.key[1:]))
        ):
            return {}
        return {
            int(stop): rest for stop, *rest in np.frombuffer(known[1], np.float32).reshape(-1, 4).tolist()
        }


def _clock_gap_s(seconds: Seconds) -> Seconds:
    """A difference of times of day, taken the short way round midnight."""
    return (seconds + DAY_S / 2) % DAY_S - DAY_S / 2
