"""Follows trips and riders, and pairs each case with the trips that it was about. It needs no JAX."""

from collections import OrderedDict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from state.calendar import DAY_S
from state.context import Context
from state.events import StopVisit, Tap
from state.neural.cases import TRIPS_AHEAD, HeadwayCase, next_case
from state.neural.line import LineHistory
from state.neural.supply import StopSupply
from state.neural.trip import LONGEST_HEADWAY_S, CardRide, ObservedTrip
from state.scoring.task import Floats
from state.stored import stored
from state.transit.runs import LineKey, RunKey

# A trip is over this long after its last visit: at the end of the line, or anywhere.
_TERMINUS_S = 300.0
_SILENCE_S = 1_800.0
_IDLE_LINE_S = 14 * DAY_S
_LONGEST_RIDE_S = 7_200.0
_MAX_LINE_TRIPS = 200
_MAX_ABOARD = 200_000


@stored("neural.question")
@dataclass
class OpenCase:
    """A case, and the trips that have departed since."""

    number: int
    line_key: LineKey
    pattern: tuple[str, ...]
    case: HeadwayCase
    followers: list[ObservedTrip] = field(default_factory=list)


@stored("neural.answer")
class ResolvedCase(NamedTuple):
    question: OpenCase
    headways_s: Floats  # [trip ahead, stop], NaN where unknown

    def in_time_s(self) -> Floats:
        """Without the trips that had already begun when the case was issued."""
        headways_s = self.headways_s.copy()
        for ahead, trip in enumerate(self.question.followers):
            if trip.started_at <= self.question.case.issued_at:
                headways_s[ahead] = np.nan
        return headways_s


@stored("neural.service")
@dataclass
class _TrackedLine:
    line: LineHistory
    heard_at: float
    interchanges: Floats = field(default_factory=lambda: np.zeros(0))
    trips: dict[RunKey, ObservedTrip] = field(default_factory=dict)
    questions: list[OpenCase] = field(default_factory=list)


@stored("neural.tracker")
class DepartureTracker:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.services: dict[LineKey, _TrackedLine] = {}
        self._supply = StopSupply(context.network)
        # The running trip of each ("trip", id) and ("vehicle", id).
        self._buses: dict[tuple[str, str], ObservedTrip] = {}
        # Card -> (time, stop) of its boarding, oldest first.
        self._aboard: OrderedDict[bytes, tuple[float, str]] = OrderedDict()
        self._questions = 0

    def has_room_for(self, visit: StopVisit) -> bool:
        is_known = (visit.route_id, visit.direction_id) in self.services
        return is_known or len(self.services) < self._context.settings.neural.max_lines

    def add_visit(self, visit: StopVisit, now: float) -> OpenCase | None:
        """A visit that is a departure raises the question of the trips after it."""
        key = (visit.route_id, visit.direction_id)
        self._supply.note(visit.stop_id, visit.route_id)
        service = self.services.get(key)
        if service is None:
            service = self.services[key] = _TrackedLine(LineHistory(self._context.calendar), now)
        run = (visit.service_date, visit.trip_id, visit.start_time)
        if run not in service.trips and len(service.trips) < _MAX_LINE_TRIPS:
            service.trips[run] = ObservedTrip(visit.arrival, key)
        trip = service.trips.get(run)
        if trip is None or not trip.accepts(visit):
            return None
        trip.heard_at = service.heard_at = now
        self._buses["trip", visit.trip_id] = self._buses["vehicle", visit.vehicle_id] = trip
        if not service.line.add(trip, visit):
            return None
        for question in service.questions:
            if _is_waiting(question, trip.started_at):
                trip.is_foreseen |= not question.followers and trip.started_at > question.case.issued_at
                question.followers.append(trip)
        # A late visit is learned from, but the next trip may have left already.
        return self._ask(key, service, now) if visit.time >= now else None

    def add_tap(self, tap: Tap) -> None:
        boarding = self._aboard.pop(tap.token, None)
        if not tap.is_exit:
            self._aboard[tap.token] = (tap.time, tap.stop_id)
            return
        trip = self._buses.get(("trip", tap.trip_id)) if tap.trip_id else None
        trip = trip or (self._buses.get(("vehicle", tap.vehicle_id)) if tap.vehicle_id else None)
        if boarding and trip:
            self.services[trip.line_key].line.note_category(tap.rider_category)
            trip.add_ride(CardRide(boarding[1], tap.stop_id, tap.rider_category, tap.riders))

    def tick(self, now: float) -> tuple[list[ResolvedCase], list[ObservedTrip]]:
        """The questions that have been answered, and the trips that have finished."""
        answers, finished = [], []
        for key, service in list(self.services.items()):
            finished += self._finish_trips(service, now)
            settled = [question for question in service.questions if _is_settled(question, now)]
            answers += [_answer(question, service.line, now) for question in settled]
            service.questions = [question for question in service.questions if not _is_settled(question, now)]
            if now - service.heard_at > (_IDLE_LINE_S if service.line.pattern else DAY_S):
                del self.services[key]
        if finished:
            self._buses = {bus: trip for bus, trip in self._buses.items() if not trip.is_finished}
        while self._aboard:
            card, (boarded_at, _) = next(iter(self._aboard.items()))
            if now - boarded_at <= _LONGEST_RIDE_S and len(self._aboard) <= _MAX_ABOARD:
                break
            del self._aboard[card]
        return answers, finished

    def _ask(self, key: LineKey, service: _TrackedLine, now: float) -> OpenCase | None:
        pattern = service.line.pattern
        stop_features = np.c_[self._supply.routes(pattern), service.interchanges]
        case = next_case(service.line, stop_features, self._context.calendar, now)
        if case is None:
            return None
        self._questions += 1
        service.questions.append(OpenCase(self._questions, key, pattern, case))
        return service.questions[-1]

    def _finish_trips(self, service: _TrackedLine, now: float) -> list[ObservedTrip]:
        line, finished = service.line, []
        for run, trip in list(service.trips.items()):
            is_at_end = len(trip.visits) > 1 and (trip.visits[-1].stop_id,) == line.pattern[-1:]
            if now - trip.heard_at > (_TERMINUS_S if is_at_end else _SILENCE_S):
                finished.append(service.trips.pop(run))
                if line.finish(trip, now):
                    service.questions, service.interchanges = [], self._supply.interchanges(line.pattern)
        return finished


def _is_waiting(question: OpenCase, now: float) -> bool:
    latest_at = question.followers[-1].started_at if question.followers else question.case.issued_at
    return len(question.followers) < TRIPS_AHEAD and now - latest_at <= LONGEST_HEADWAY_S


def _is_settled(question: OpenCase, now: float) -> bool:
    return not _is_waiting(question, now) and all(trip.is_finished for trip in question.followers)


def _answer(question: OpenCase, line: LineHistory, now: float) -> ResolvedCase:
    headways_s = np.full((TRIPS_AHEAD, len(question.pattern)), np.nan)
    for ahead, trip in enumerate(question.followers):
        headways_s[ahead] = line.profile(trip, now).headways_s
    return ResolvedCase(question, headways_s)
