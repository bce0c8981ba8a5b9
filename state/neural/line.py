"""One direction of a route: its pattern, its headways, and the trips of today and of earlier days."""

from bisect import bisect_right
from collections import deque

from state.calendar import DAY_S, HOUR_S, Calendar
from state.events import StopVisit
from state.neural.trip import CHANNELS, LONGEST_HEADWAY_S, ObservedTrip, TripPassing, TripProfile
from state.stored import stored
from state.transit.headways import pass_stop
from state.transit.patterns import Patterns, Place

MAX_STOPS = 128
RECENT_TRIPS = 12
TREND_DAYS = 2
_PATTERN_FADE = 0.99
# The pattern changes only when another is run this many times as often, as that restarts learning.
_PATTERN_MARGIN = 4
# A trip that is first seen within this many stops of the pattern's start is a departure.
_HEAD_STOPS = 3
_MAX_DAY_TRIPS = 720
_NIGHT_S = 3 * HOUR_S


@stored("neural.line")
class LineHistory:
    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self.pattern: tuple[str, ...] = ()
        self.categories: list[str] = []
        self.departures: deque[ObservedTrip] = deque(maxlen=RECENT_TRIPS)
        self._patterns = Patterns(_PATTERN_FADE)
        self._passings: dict[Place, list[TripPassing]] = {}
        # Service day -> its finished departures, in order of starting.
        self._days: dict[int, list[TripProfile]] = {}

    def add(self, trip: ObservedTrip, visit: StopVisit) -> bool:
        """Take a trip's next visit. True if that makes the trip the line's latest departure."""
        key = (visit.stop_id, sum(earlier.stop_id == visit.stop_id for earlier in trip.visits))
        passings = self._passings[key] = self._passings.pop(key, [])
        if len(self._passings) > 4 * MAX_STOPS:
            del self._passings[next(iter(self._passings))]
        trip.passings.append(TripPassing(visit.vehicle_id, visit.arrival))
        pass_stop(passings, trip.passings[-1])
        trip.visits.append(visit)
        for category, _, _ in visit.by_category:
            self.note_category(category)
        is_departure = len(trip.visits) == 1 and visit.stop_id in self.pattern[:_HEAD_STOPS]
        if is_departure := is_departure and all(t.started_at <= trip.started_at for t in self.departures):
            self.departures.append(trip)
        return is_departure

    def note_category(self, category: str) -> None:
        if category and category not in self.categories and len(self.categories) < CHANNELS - 1:
            self.categories.append(category)

    def finish(self, trip: ObservedTrip, now: float) -> bool:
        """Add a trip to the history. True if the line has a new pattern."""
        trip.is_finished = True
        if trip.visits[0].stop_id in self.pattern[:_HEAD_STOPS]:
            self._remember(self.profile(trip, now))
        if 1 < len(trip.visits) <= MAX_STOPS:
            self._patterns.learn_run([visit.stop_id for visit in trip.visits])
        commonest, runs_along = self._patterns.commonest(), self._patterns.runs_along
        if commonest == self.pattern or len(commonest) > MAX_STOPS:
            return False
        if runs_along(commonest) <= _PATTERN_MARGIN * (runs_along(self.pattern) + 1):
            return False
        self.pattern, self._days = commonest, {}
        return True

    def profile(self, trip: ObservedTrip, now: float) -> TripProfile:
        return trip.profile(self.pattern, self.categories, now)

    def trends(self, at: float) -> list[tuple[list[TripProfile], int]]:
        """Earlier days' departures, each with the place of the one that left nearest this time of day.

        Days of the same kind, weekday or weekend, come first, and then the most recent.
        """
        today, second = self._service_time(at)
        is_weekend = self._calendar.is_weekend
        days = sorted(self._days, key=lambda day: (is_weekend(day) != is_weekend(today), -day))
        trends = []
        for profiles in (self._days[day] for day in days if day < today):
            after = bisect_right(profiles, second, key=lambda p: self._service_time(p.started_at)[1])
            near = range(max(0, after - 1), min(after + 1, len(profiles)))
            gap_s, place = min((abs(self._service_time(profiles[n].started_at)[1] - second), n) for n in near)
            if gap_s <= LONGEST_HEADWAY_S:
                trends.append((profiles, place))
        return trends[:TREND_DAYS]

    def seconds_later(self, at: float, other_at: float) -> float:
        """How much later in its own day the other moment is."""
        return self._service_time(other_at)[1] - self._service_time(at)[1]

    def _remember(self, profile: TripProfile) -> None:
        today = self._service_time(profile.started_at)[0]
        profiles = self._days.setdefault(today, [])
        if len(profiles) < _MAX_DAY_TRIPS:
            profiles.insert(bisect_right(profiles, profile.started_at, key=lambda p: p.started_at), profile)
        is_weekend = self._calendar.is_weekend
        alike = sorted(day for day in self._days if is_weekend(day) == is_weekend(today))
        for day in alike[: -TREND_DAYS - 1]:
            del self._days[day]

    def _service_time(self, at: float) -> tuple[int, float]:
        day, second = self._calendar.local(at)
        return (day, second) if second >= _NIGHT_S else (day - 1, second + DAY_S)
