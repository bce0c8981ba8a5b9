"""The pairs of stations that riders use, and where riders from each station go."""

import numpy as np

from state.arrays import Ints, widened
from state.metro.arrays import normalised, shrunk
from state.metro.windows import Windows
from state.scoring.task import Floats
from state.stored import stored

# Half-lives of about ten days: all windows fade the totals, and an hour's three fade that hour.
_TOTAL_FADE, _HOUR_FADE = 0.999, 0.98
_HOUR_PRIOR_TRIPS = 30.0


@stored("metro.pairs")
class Pairs:
    """Numbers pairs as they appear, and keeps each origin's destinations by hour and kind of day.

    Entries times these shares are the forecast for a pair too thin to have its own.

    >>> from state.calendar import Calendar
    >>> pairs = Pairs(Windows(Calendar(), 0))
    >>> pairs.numbers(np.array([0, 0]), np.array([1, 2])).tolist()
    [0, 1]
    >>> pairs.learn(24, np.array([30.0, 10.0]))
    >>> pairs.shares(24).round(2).tolist()
    [0.75, 0.25]
    """

    def __init__(self, windows: Windows) -> None:
        self._windows = windows
        self.origin: Ints = np.zeros(0, np.int64)
        self.destination: Ints = np.zeros(0, np.int64)
        # Fading counts: of each pair's trips, and of the windows that had any.
        self.trips: Floats = np.zeros(0)
        self.windows_in_service = 0.0
        # By origin and destination: one more than the pair's number, or 0.
        self._places = np.zeros((0, 0), np.int32)
        self._by_hour: dict[tuple[bool, int], Floats] = {}
        self._shares: dict[tuple[bool, int], Floats] = {}

    def __len__(self) -> int:
        return len(self.origin)

    def find(self, origins: Ints, destinations: Ints) -> Ints:
        """Each pair's number, or -1."""
        size = max(len(self._places), origins.max(initial=-1) + 1, destinations.max(initial=-1) + 1)
        if size > len(self._places):
            self._places = np.pad(self._places, (0, size - len(self._places)))
        return self._places[origins, destinations].astype(np.int64) - 1

    def numbers(self, origins: Ints, destinations: Ints) -> Ints:
        """As `find`, giving numbers to new pairs."""
        if (new := self.find(origins, destinations) < 0).any():
            starts, ends = np.unique([origins[new], destinations[new]], axis=1)
            self._places[starts, ends] = len(self) + 1 + np.arange(len(starts))
            self.origin, self.destination = np.append(self.origin, starts), np.append(self.destination, ends)
            self.trips = widened(self.trips, len(self))
            self._shares = {}
        return self.find(origins, destinations)

    def learn(self, number: int, flows: Floats) -> None:
        """Take the complete flows of one window."""
        self._shares = {}
        if flows.any():
            self.trips = self.trips * _TOTAL_FADE + flows
            self.windows_in_service = self.windows_in_service * _TOTAL_FADE + 1
            self._by_hour[self._hour(number)] = (self._hourly(number) * _HOUR_FADE + flows).astype(np.float32)

    def shares(self, number: int) -> Floats:
        """By pair, of its origin's riders. The array is shared, so do not change it."""
        if (hour := self._hour(number)) not in self._shares:
            # A pair's first trip counts at once, or nothing could be said for the first two hours.
            overall = normalised(self.trips + 0.5, self.origin)
            self._shares[hour] = shrunk(self._hourly(number), self.origin, overall, _HOUR_PRIOR_TRIPS)
        return self._shares[hour]

    def _hour(self, number: int) -> tuple[bool, int]:
        return self._windows.is_weekend(number), self._windows.hour(number)

    def _hourly(self, number: int) -> Floats:
        return widened(self._by_hour.get(self._hour(number), np.zeros(0)), len(self))
