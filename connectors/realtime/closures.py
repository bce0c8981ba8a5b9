"""Alerts of NO_SERVICE: the trips that they cancel, and the stops that they close."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from google.transit import gtfs_realtime_pb2 as gtfs_rt

from connectors.realtime.messages import Snapshot, posix_seconds, read_id, read_trip_name
from connectors.realtime.runs import Run, Runs
from state.calendar import HOUR_S, Calendar
from state.matching.naming import TripName
from state.network import Network

_MOST_CLOSURES = 20_000
# Several URLs may carry alerts, so one that a snapshot lacks has not been withdrawn until this much later.
_WITHDRAWN_S = 120.0
# Alerts are set against the runs this often, and against timetabled trips that start this soon.
_REVIEW_S, _AHEAD_S = 60.0, 2 * HOUR_S


class Closure(NamedTuple):
    """One informed entity. It closes its stop, or else cancels, wherever all that it names agrees."""

    trip: TripName
    stop_id: str
    # From and until. With none, it holds for as long as it is in the feed.
    periods: tuple[tuple[float, float], ...]

    def holds(self, start: float, end: float) -> bool:
        return not self.periods or any(since <= end and start < until for since, until in self.periods)


def read_closures(alert: Any) -> list[Closure]:
    if alert.effect != gtfs_rt.Alert.NO_SERVICE:
        return []
    periods = tuple(
        (posix_seconds(period.start) or 0.0, posix_seconds(period.end) or float("inf"))
        for period in alert.active_period
    )
    closures = []
    for informed in alert.informed_entity:
        name = read_trip_name(informed.trip)
        name = name._replace(
            route_id=name.route_id or read_id(informed.route_id),
            direction_id=str(informed.direction_id)
            if informed.HasField("direction_id")
            else name.direction_id,
            relationship="",
        )
        if name.trip_id or name.route_id or informed.stop_id:
            closures.append(Closure(name, read_id(informed.stop_id), periods))
    return closures


class Closures:
    """Keeps the alerts in force, and marks the runs that they bear on."""

    def __init__(self, network: Network, calendar: Calendar, runs: Runs) -> None:
        self._network, self._calendar, self._runs = network, calendar, runs
        # When each was last in the feed, and the kinds of entity that came with it.
        self._seen: dict[Closure, tuple[float, tuple[bool, bool]]] = {}
        self._reviewed_at = 0.0

    def take(self, closures: Sequence[Closure], snapshot: Snapshot, now: float) -> list[Run]:
        """The runs of which there may be something to say."""
        if not (closures or self._seen):
            return []
        entities = snapshot.entities
        kinds = any(e.HasField("vehicle") for e in entities), any(e.HasField("trip_update") for e in entities)
        before = self._seen
        kept = {c: seen for c, seen in before.items() if seen[1] != kinds or now - seen[0] < _WITHDRAWN_S}
        self._seen = dict(list((kept | dict.fromkeys(closures, (now, kinds))).items())[-_MOST_CLOSURES:])
        if self._seen.keys() == before.keys() and now - self._reviewed_at < _REVIEW_S:
            return []
        self._reviewed_at = now
        return list(self._review(now))

    def _review(self, now: float) -> Iterator[Run]:
        of_run: dict[Run, list[Closure]] = defaultdict(list)
        # By stop, or else by route.
        general: dict[tuple[str, str], list[Closure]] = defaultdict(list)
        for closure in self._seen:
            name = closure.trip
            if name.trip_id or (name.route_id and name.start_time):
                due = max(now, min((since for since, until in closure.periods if until > now), default=now))
                of_run[self._runs.find(name, "", now, None if name.service_date else due)].append(closure)
            elif closure.holds(now, now + 2 * _AHEAD_S):
                general[closure.stop_id, "" if closure.stop_id else name.route_id].append(closure)
        for due_run in (
            self._network.timetable.starting(self._calendar, now, now + _AHEAD_S) if general else ()
        ):
            if any(self._bearing_on(due_run.route_id, due_run.stop_ids, general)):
                self._runs.find(
                    TripName(due_run.trip_id, due_run.service_date, due_run.start_time, "", ""), "", now, None
                )
        for run in self._runs:
            stop_ids = (
                run.trip.stop_ids
                if run.trip
                else [c.stop_id for c in run.forecast.calls]
                if run.forecast
                else ()
            )
            closures = of_run.get(run, []) + [
                closure
                for closure in self._bearing_on(run.name.route_id, stop_ids, general)
                if closure.trip.route_id in ("", run.name.route_id)
                and closure.trip.direction_id in ("", run.name.direction_id)
            ]
            state = self._effect(run, closures, now)
            # With no update of its own, nothing else would restate it.
            if state != (run.is_called_off, run.closed_stop_ids) or (any(state) and not run.forecast):
                run.is_called_off, run.closed_stop_ids = state
                yield run

    def _bearing_on(
        self, route_id: str, stop_ids: Sequence[str], general: dict[tuple[str, str], list[Closure]]
    ) -> Iterator[Closure]:
        if general:
            yield from general.get(("", route_id), ())
            for stop_id in dict.fromkeys([*stop_ids, *map(self._network.station, stop_ids)]):
                yield from general.get((stop_id, ""), ())

    def _effect(self, run: Run, closures: list[Closure], now: float) -> tuple[bool, tuple[str, ...]]:
        """Whether the run is cancelled, and its closed stops."""
        start, trip = run.start or now, run.trip
        # Agencies take an alert down once its trip should have left, which does not bring the trip back.
        is_called_off = run.is_called_off and start <= now and not run.reported_at
        closed = []
        for closure in closures:
            if not closure.stop_id:
                # A route's alert is often about a part of it, so it cancels no trip that has a bus.
                is_named = bool(closure.trip.trip_id or closure.trip.start_time)
                end = start + trip.offsets_s[-1] if trip and is_named else start
                is_called_off |= closure.holds(start, end) and (is_named or not run.reported_at)
            elif trip is None:
                closed += [closure.stop_id] * closure.holds(now, now)
            else:
                closed += [
                    stop_id
                    for stop_id, offset_s in zip(trip.stop_ids, trip.offsets_s, strict=True)
                    if closure.stop_id in (stop_id, self._network.station(stop_id))
                    and closure.holds(*[max(start + offset_s, now)] * 2)
                ]
        return is_called_off, tuple(dict.fromkeys(closed))
