"""One run between its stop visits: where its bus is, and what its links and stops teach."""

import math
from dataclasses import dataclass, field

from state.arrays import Array
from state.events import TripUpdate
from state.matching.messages import Progress
from state.standing.course import Course, TimetabledCalls, course_of
from state.standing.links import DWELL, HOLDS, RUNNING, WHOLE, LinkHistory, part_of, way_left
from state.standing.messages import VisitForecast
from state.standing.served import Unserved, unserved_of
from state.standing.vendor import with_agency
from state.stored import stored
from state.timetable import ScheduledRun, Timetable
from state.transit.patterns import MAX_STOPS

# A bus this early shows whether it waits for its time, and has waited if it then leaves no earlier than this.
_EARLY_S, _ON_TIME_S = 60, 30
_LONGEST_DWELL_S, _LONGEST_LINK_S = 600, 3_600
_MOST_SIGHTINGS = 40
_GAP_SHARE = 0.3


@stored("standing.run")
@dataclass(slots=True)
class FollowedRun:
    number: int
    route: int
    visit: VisitForecast
    schedule: ScheduledRun | None
    # The GTFS trip that has its stops, and those of them that it only passes through.
    listed_trip_id: str = ""
    unserved: Unserved = ()
    passed: list[str] = field(default_factory=list)
    # The link that led to the stop last visited, and when the bus left that stop, if it has been seen to.
    link: int = 0
    left_at: float = math.nan
    # The latest report since the visit, and the last of all.
    progress: Progress | None = None
    last_progress: Progress | None = None
    # The share of the link at each of those reports, and its time.
    sightings: list[tuple[float, float]] = field(default_factory=list)
    # The usual seconds between its reports.
    gap_s: float = math.nan
    update: TripUpdate | None = None
    # Made when first needed: the stops ahead for which link numbers were last found, with those numbers.
    linked: tuple[list[str], Array] | None = None
    timetabled: TimetabledCalls | None = None
    planned: Course | None = None
    merged_course: Course | None = None
    # As last published, which in a batch lags behind the above.
    shown_stop_ids: list[str] = field(default_factory=list)
    shown_times: Array | None = None
    is_shown_at_stop: bool = False
    shown_at: float = -math.inf
    expires_at: float = math.inf
    # No tick before this has anything to do for it.
    review_at: float = -math.inf

    def take_stops_of(self, trip_id: str, timetable: Timetable) -> None:
        self.listed_trip_id, self.unserved = trip_id, unserved_of(timetable.trips.get(trip_id))

    def own_course(self, history: LinkHistory) -> Course:
        if self.planned is None:
            if self.timetabled is None and self.schedule and self.schedule.is_exact:
                self.timetabled = TimetabledCalls.of(self.schedule)
            self.planned = course_of(self.visit, self._links(history), history, self.timetabled)
        return self.planned

    def course(self, history: LinkHistory) -> Course:
        if self.update is None:
            return self.own_course(history)
        if self.merged_course is None:
            self.merged_course = with_agency(self.own_course(history), self.update, self.passed, history)
        return self.merged_course

    def call_at(self, visit: VisitForecast, history: LinkHistory) -> None:
        before, stop_id, arrival = self.visit, visit.fields["stop_id"], visit.fields["arrived_at"]
        link = history.number(self.passed[-1] if self.passed else "", stop_id)
        if self.passed and before.is_observed and visit.is_observed:
            # A departure in a visit's row is not known before it happens, but it is by now.
            if math.isnan(self.left_at) and before.departure <= arrival:
                self._leave(before.departure, history)
            self._learn_link(link, arrival, history)
        self.passed.append(stop_id)
        del self.passed[:-MAX_STOPS]
        self.link, self.left_at, self.progress, self.sightings = link, math.nan, None, []
        self.visit, self.planned, self.merged_course = visit, None, None

    def replan(self, visit: VisitForecast) -> None:
        self.visit, self.planned, self.merged_course = visit, None, None

    def skip_stops(self, shorter: VisitForecast) -> None:
        """Take the last visit's record again, without the stops that the bus is now known to skip."""
        visit, stop_ids = self.visit, shorter.fields["stop_ids"]
        kept = [stop_id in stop_ids for stop_id in visit.fields["stop_ids"]]
        hourly_s, loads = (
            None if column is None or sum(kept) != len(stop_ids) else column[kept]
            for column in (visit.hourly_s, visit.loads)
        )
        self.replan(visit._replace(fields=shorter.fields, hourly_s=hourly_s, loads=loads, hourly_times=None))

    def hear(self, update: TripUpdate | None) -> None:
        self.update, self.merged_course, self.review_at = update, None, -math.inf

    def move(self, progress: Progress, history: LinkHistory) -> None:
        before, self.progress, self.last_progress = self.last_progress, progress, progress
        self.review_at = -math.inf
        if before and (gap_s := progress.measured_at - before.measured_at) > 0:
            self.gap_s = self.gap_s + _GAP_SHARE * (gap_s - self.gap_s) if self.gap_s > 0 else gap_s
        if not self.passed or progress.passed_stop_id != self.passed[-1]:
            return
        if progress.left_at is not None and math.isnan(self.left_at):
            self._leave(progress.left_at, history)
        is_on_link = progress.phase != "off_route" and len(self.sightings) < _MOST_SIGHTINGS
        if is_on_link and progress.share is not None:
            self.sightings.append((progress.share, progress.measured_at))

    def _leave(self, left_at: float, history: LinkHistory) -> None:
        self.left_at, arrival = left_at, self.visit.fields["arrived_at"]
        if not self.visit.is_observed or left_at < arrival:
            return
        is_held = False
        if (due := self._due_to_leave()) - arrival >= _EARLY_S:
            is_held = left_at >= due - _ON_TIME_S
            history.note(self.link, HOLDS, is_held)
        if not is_held and left_at - arrival < _LONGEST_DWELL_S:
            history.note(self.link, DWELL, left_at - arrival)

    def _due_to_leave(self) -> float:
        schedule, scheduled = self.schedule, self.visit.scheduled
        if not (schedule and schedule.is_exact and scheduled in schedule.arrivals):
            return math.nan
        return (schedule.departures or schedule.arrivals)[schedule.arrivals.index(scheduled)]

    def _learn_link(self, link: int, arrival: float, history: LinkHistory) -> None:
        if not 0 <= (seconds := arrival - self.visit.start) < _LONGEST_LINK_S:
            return
        history.note(link, WHOLE, seconds)
        if self.left_at <= arrival:
            history.note(link, RUNNING, arrival - self.left_at)
        for share, seen_at in self.sightings:
            history.note(link, part_of(share), max(arrival - seen_at, 0) / way_left(share))

    def _links(self, history: LinkHistory) -> Array:
        stop_ids = ["", "", *self.passed[-2:]][-2:] + self.visit.fields["stop_ids"]
        if self.linked and self.linked[0][-len(stop_ids) :] == stop_ids:
            return self.linked[1][1 - len(stop_ids) :]
        self.linked = stop_ids, history.along(stop_ids)
        return self.linked[1]
