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
class PendingCase:
    """A case, and the trips that have departed since."""

    number: int
    line_key: LineKey
    pattern: tuple[str, ...]
    case: HeadwayCase
    followers: list[ObservedTrip] = field(default_factory=list)


class ResolvedCase(NamedTuple):
    pending: PendingCase
    headways_s: Floats  # [trip ahead, stop], NaN where unknown

    def in_time_s(self) -> Floats:
        """Without the trips that had already begun when the case was issued."""
        headways_s = self.headways_s.copy()
        for ahead, trip in enumerate(self.pending.followers):
            if trip.started_at <= self.pending.case.issued_at:
                headways_s[ahead] = np.nan
        return headways_s


@stored("neural.service")
@dataclass
class _TrackedLine:
    line: LineHistory
    heard_at: float
    interchanges: Floats = field(default_factory=lambda: np.zeros(0))
    trips: dict[RunKey, ObservedTrip] = field(default_factory=dict)
    pending_cases: list[PendingCase] = field(default_factory=list)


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
        self._cases_issued = 0

    def has_room_for(self, visit: StopVisit) -> bool:
        is_known = (visit.route_id, visit.direction_id) in self.services
        return is_known or len(self.services) < self._context.settings.neural.max_lines

    def add_visit(self, visit: StopVisit, now: float) -> PendingCase | None:
        """A visit that is a departure opens a case about the trips after it."""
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
        for pending in service.pending_cases:
            if _is_waiting(pending, trip.started_at):
                trip.is_foreseen |= not pending.followers and trip.started_at > pending.case.issued_at
                pending.followers.append(trip)
        # A late visit is learned from, but the next trip may have left already.
        return self._issue(key, service, now) if visit.time >= now else None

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
        """The cases whose outcomes are now known, and the trips that have finished."""
        resolved_cases, finished = [], []
        for key, service in list(self.services.items()):
            finished += self._finish_trips(service, now)
            settled = [pending for pending in service.pending_cases if _is_settled(pending, now)]
            resolved_cases += [_resolve(pending, service.line, now) for pending in settled]
            service.pending_cases = [
                pending for pending in service.pending_cases if not _is_settled(pending, now)
            ]
            if now - service.heard_at > (_IDLE_LINE_S if service.line.pattern else DAY_S):
                del self.services[key]
        if finished:
            self._buses = {bus: trip for bus, trip in self._buses.items() if not trip.is_finished}
        while self._aboard:
            card, (boarded_at, _) = next(iter(self._aboard.items()))
            if now - boarded_at <= _LONGEST_RIDE_S and len(self._aboard) <= _MAX_ABOARD:
                break
            del self._aboard[card]
        return resolved_cases, finished

    def _issue(self, key: LineKey, service: _TrackedLine, now: float) -> PendingCase | None:
        pattern = service.line.pattern
        stop_features = np.c_[self._supply.routes(pattern), service.interchanges]
        case = next_case(service.line, stop_features, self._context.calendar, now)
        if case is None:
            return None
        self._cases_issued += 1
        service.pending_cases.append(PendingCase(self._cases_issued, key, pattern, case))
        return service.pending_cases[-1]

    def _finish_trips(self, service: _TrackedLine, now: float) -> list[ObservedTrip]:
        line, finished = service.line, []
        for run, trip in list(service.trips.items()):
            is_at_end = len(trip.visits) > 1 and (trip.visits[-1].stop_id,) == line.pattern[-1:]
            if now - trip.heard_at > (_TERMINUS_S if is_at_end else _SILENCE_S):
                finished.append(service.trips.pop(run))
                if line.finish(trip, now):
                    service.pending_cases, service.interchanges = [], self._supply.interchanges(line.pattern)
        return finished


def _is_waiting(pending: PendingCase, now: float) -> bool:
    latest_at = pending.followers[-1].started_at if pending.followers else pending.case.issued_at
    return len(pending.followers) < TRIPS_AHEAD and now - latest_at <= LONGEST_HEADWAY_S


def _is_settled(pending: PendingCase, now: float) -> bool:
    return not _is_waiting(pending, now) and all(trip.is_finished for trip in pending.followers)


def _resolve(pending: PendingCase, line: LineHistory, now: float) -> ResolvedCase:
    headways_s = np.full((TRIPS_AHEAD, len(pending.pattern)), np.nan)
    for ahead, trip in enumerate(pending.followers):
        headways_s[ahead] = line.profile(trip, now).headways_s
    return ResolvedCase(pending, headways_s)
