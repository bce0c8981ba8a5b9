"""How buses have left one terminal."""

import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from state.arrays import Array
from state.calendar import DAY_S, Calendar
from state.stored import stored
from state.vehicles.profile import kind_of_day

Value = TypeVar("Value", float, Array)

# How fast a departure's weight falls with its distance on the clock, and with its age.
_SAME_HOUR_S, _RECENT_S, _DAILY_FADE = 1_800.0, 2_700.0, 0.85
_OTHER_KIND_OF_DAY, _OTHER_ORIGIN, _ANY_TIME = 0.05, 0.05, 0.002
_NEIGHBOURS = 40
_PERIOD_S = 600
# Departures of different days that are this close on the clock are taken for one timetabled trip.
_SAME_TRIP_S = 60.0
_CLOCK_STEPS_S = np.arange(-600.0, 601.0, 20.0)
_NEARNESS = np.exp(-0.5 * (_CLOCK_STEPS_S / 200) ** 2)


@stored("next_trips.turnaround")
class Turnaround(NamedTuple, Generic[Value]):
    """Seconds to a departure from each of several earlier moments. NaN is unknown."""

    layover_s: Value  # from the bus's arrival at the end of its trip before
    cycle_s: Value  # from the start of that trip
    round_s: Value  # from the same bus's last departure here
    headway_s: Value  # from the last departure here of any bus
    delay_s: Value  # from the timetabled departure
    timetabled_layover_s: Value  # between the two trips, in the timetable
    unseen_s: Value  # and from the departure until it was known


@stored("next_trips.usual_turnaround")
class UsualTurnaround(NamedTuple):
    median: Turnaround[float]
    shortest_layover_s: float
    # The weight of the departures that `median.delay_s` rests on.
    delays_seen: float


_QUANTITIES = np.arange(len(Turnaround._fields))
_MEDIAN_AND_LOW = np.array([0.5, 0.1])[:, None, None]
NOTHING_USUAL = UsualTurnaround(Turnaround(*[math.nan] * len(Turnaround._fields)), math.nan, 0.0)


@stored("next_trips.terminal")
class Terminal:
    """Weighted medians of the departures most like the next: recent ones, and those at its time of day.

    It is nearest-neighbour regression with medians, since layovers have a long tail of meal breaks.

    Parameters
    ----------
    departures_kept
        How many of the latest departures are remembered. It should span a week.

    Examples
    --------
    >>> terminal, unknown = Terminal(Calendar()), NOTHING_USUAL.median
    >>> for number, layover_s in enumerate((280, 300, 2_400, 320, 300)):
    ...     terminal.learn_one(number * 600, 0, unknown._replace(layover_s=layover_s))
    >>> terminal.predict_one(3_000, 0).median.layover_s
    300.0
    """

    def __init__(self, calendar: Calendar, departures_kept: int = 700) -> None:
        self.calendar, self.departures_kept = calendar, departures_kept
        self.left_at = -math.inf
        # A column for each departure, oldest first. Rows: its day, kind of day, time of day and origin.
        self._moments = np.empty((4, 0), np.float32)
        self._turnarounds = np.empty((len(Turnaround._fields), 0), np.float32)
        # Answers are kept, as each is asked for every minute and one more departure hardly changes it.
        self._usual: dict[tuple[float, float], UsualTurnaround] = {}
        self._habits: dict[float, tuple[float, float]] = {}

    def learn_one(self, left_at: float, origin: float, turnaround: Turnaround[float]) -> None:
        """`origin` is a code for the stop at which the bus's trip before began."""
        kept = slice(1 - self.departures_kept, None)
        moment = np.array((*self._moment(left_at), origin), np.float32)[:, None]
        seconds = np.array(turnaround, np.float32)[:, None]
        self._moments = np.concatenate((self._moments[:, kept], moment), 1)
        self._turnarounds = np.concatenate((self._turnarounds[:, kept], seconds), 1)
        self.left_at = max(self.left_at, left_at)
        if self._moments.shape[1] <= _NEIGHBOURS:
            self._usual = {}

    def predict_one(self, at: float, origin: float) -> UsualTurnaround:
        key = at // _PERIOD_S, origin
        if key not in self._usual:
            if len(self._usual) >= _NEIGHBOURS:
                del self._usual[next(iter(self._usual))]
            self._usual[key] = self._find_usual((key[0] + 0.5) * _PERIOD_S, origin)
        return self._usual[key]

    def habitual_departure(self, near: float) -> tuple[float, float]:
        """The time about `near` at which buses left on earlier days, and how sharply, from 0 to 1.

        An operator keeps a timetable even where none is published.
        """
        minute = round(near / 60) * 60
        if minute not in self._habits:
            if len(self._habits) >= _NEIGHBOURS:
                del self._habits[min(self._habits)]
            self._habits[minute] = self._find_habit(minute)
        return self._habits[minute]

    def _find_habit(self, near: float) -> tuple[float, float]:
        day, kind, second = self._moment(near)
        days, kinds, seconds, _ = self._moments
        twins = np.flatnonzero(
            (np.abs(seconds - second) < _CLOCK_STEPS_S[-1]) & (kinds == kind) & (days < day)
        )
        if not len(twins):
            return math.nan, 0.0
        weights = _DAILY_FADE ** (day - days[twins])
        apart = (_CLOCK_STEPS_S[:, None] - (seconds[twins] - second)) / _SAME_TRIP_S
        likelihood = np.exp(-np.abs(apart)) @ weights * _NEARNESS
        shares = likelihood.cumsum() / (likelihood.sum() + 1e-30)
        low, middle, high = _CLOCK_STEPS_S.take(shares.searchsorted((0.25, 0.5, 0.75)), mode="clip").tolist()
        return near + middle, _SAME_TRIP_S / (_SAME_TRIP_S + high - low)

    def _moment(self, at: float) -> tuple[float, float, float]:
        day, second = self.calendar.local(at)
        return day, kind_of_day(self.calendar, day), second

    def _find_usual(self, at: float, origin: float) -> UsualTurnaround:
        day, kind, second = self._moment(at)
        days, kinds, seconds, origins = self._moments.astype(float)
        age_s = (day - days) * DAY_S + second - seconds
        at_this_hour = np.exp(-np.abs(seconds - second) / _SAME_HOUR_S) * _DAILY_FADE ** (day - days)
        weights = at_this_hour * np.where(kinds == kind, 1, _OTHER_KIND_OF_DAY)
        weights += np.exp(-np.abs(age_s) / _RECENT_S) + _ANY_TIME
        weights *= np.where(origins == origin, 1, _OTHER_ORIGIN)
        nearest = weights.argsort(kind="stable")[-_NEIGHBOURS:]
        values = self._turnarounds.take(nearest, 1)
        order = values.argsort(1, kind="stable")
        values = values[_QUANTITIES[:, None], order]
        totals = (weights.take(nearest).take(order) * (values == values)).cumsum(1)
        places = (totals >= totals[:, -1:] * _MEDIAN_AND_LOW).argmax(2)
        median, low = (Turnaround(*row) for row in values[_QUANTITIES, places].tolist())
        return UsualTurnaround(median, low.layover_s, Turnaround(*totals[:, -1].tolist()).delay_s)
