"""The stage that scores `arrivals` records as a rider at the stop would."""

import math
from collections.abc import Mapping
from functools import lru_cache
from operator import itemgetter

import numpy as np

from state.arrays import Array
from state.context import Context
from state.events import StopVisit, TripUpdate
from state.outbox import Item, Outbox
from state.scoring.ledger import Ledger
from state.stage import Route, Stage, shard_of
from state.standing.messages import StandingPrediction
from state.stored import stored
from state.transit.runs import RunKey, key_of
from state.vehicles.partitioner import RoutedNotice, RoutedVisit
from state.waiting.cases import WaitingCases
from state.waiting.history import History
from state.waiting.log import ShownLog
from state.waiting.measure import METRICS
from state.waiting.task import MINUTES_BEFORE, STANDING

# A visit may be worked out this long after it happened, and still be scored in full.
_LATEST_VISIT_MIN = 10
_KEPT_MIN = MINUTES_BEFORE + _LATEST_VISIT_MIN
_AGENCY_STANDS_S = 900
# An absurd time must still fit a 32-bit float.
_LATEST_TIME = 2**33
# Of a shard. The oldest makes room.
_MAX_RUNS = 20_000


@stored("waiting.awaited_run")
class AwaitedRun:
    def __init__(self, route_id: str, log: ShownLog) -> None:
        self.route_id, self.vehicle_id = route_id, ""
        self.ours = History(log)
        self.agency: History | None = None
        # Stop -> when the bus last came to it.
        self.reached: dict[str, float] = {}
        self.left_at = math.inf
        # Empty, or how it was shown before any bus was seen to run it: live or timetabled.
        self.promise = ""
        self.heard_at = 0.0


@stored("waiting.scorer")
class WaitingScorer(Stage):
    name = "waiting"
    shards = 16
    tick_s = 900

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._ledger: Ledger[None] = Ledger(STANDING, context, expire_s=0)
        self._runs: dict[RunKey, AwaitedRun] = {}
        self._runs_of_vehicle: dict[str, list[AwaitedRun]] = {}
        self._log, self._cases = ShownLog(), WaitingCases()
        # Route -> when the agency last predicted for it.
        self._agency_heard_at: dict[str, float] = {}
        # No earlier minute is scored: the feed had not begun, or its records are forgotten.
        self._first_minute: int | None = None

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return {
            StandingPrediction: itemgetter(0),
            RoutedVisit: lambda message: shard_of(message.line[0]),
            RoutedNotice: lambda message: (
                shard_of(message.line[0]) if type(message.news) is TripUpdate else None
            ),
        }

    def on_message(self, message: StandingPrediction | RoutedVisit | RoutedNotice, out: Outbox) -> None:
        self.on_messages([(out.order, out.now, message)], out)

    def on_messages(self, items: list[Item], out: Outbox) -> None:
        if self._first_minute is None:
            self._first_minute = math.ceil(items[0][1] / 60)
        for _, now, message in items:
            if type(message) is StandingPrediction:
                self._on_prediction(message, now)
            elif type(message) is RoutedVisit:
                self._on_visit(tuple.__new__(StopVisit, message.visit), message.line[0], now)
            elif isinstance(message.news, TripUpdate):
                self._on_agency(message.news, message.line[0], now)
        out.order, out.now, _ = items[-1]

    def on_tick(self, out: Outbox) -> None:
        oldest, log, runs = int(out.now // 60) - _KEPT_MIN, self._log, list(self._runs.items())
        self._first_minute = max(self._first_minute or 0, oldest)
        for _, run in runs:
            if run.ours.first < oldest:
                run.ours.file(log, oldest)
            if run.agency:
                run.agency.file(log, oldest)
        self._score()
        counts = log.retire(oldest, {run.ours.number: run.reached for _, run in runs})
        for (key, run), unreached in zip(runs, counts, strict=True):
            if unreached:
                self._ledger.count_unresolved(run.route_id, unreached)
            if run.ours.end <= oldest and run.heard_at < 60 * oldest:
                if run.promise and not run.reached:
                    out.count(f"ghost_trip_{run.promise}")
                self._forget(key)
        heard = self._agency_heard_at
        self._agency_heard_at = {route_id: at for route_id, at in heard.items() if at >= 60 * oldest}
        self._ledger.tick(out)

    def on_end(self, out: Outbox) -> None:
        self._score()
        self._ledger.flush(out)

    def _on_prediction(self, prediction: StandingPrediction, now: float) -> None:
        fields = prediction.fields
        run = self._runs.get(key_of(fields)) or self._add_run(key_of(fields), fields["route_id"])
        run.heard_at, times = now, fields["arrival_times"]
        if fields["vehicle_id"] != run.vehicle_id:
            self._assign(run, fields["vehicle_id"])
        hourly = _unknown(len(times)) if prediction.hourly_times is None else prediction.hourly_times
        columns = times, fields["arrival_lows"], fields["arrival_highs"], hourly
        run.ours.replace(self._log, now, fields["expires_at"], fields["stop_ids"], columns)
        if run.reached or run.promise == "live":
            return
        if len(times) and float(times[0]) < now + 60 * MINUTES_BEFORE:
            run.promise = "live" if fields.get("live", True) else "timetabled"

    def _on_agency(self, update: TripUpdate, route_id: str, now: float) -> None:
        key = update.service_date, update.trip_id, update.start_time
        run = self._runs.get(key) or self._add_run(key, route_id)
        stop_ids = () if update.cancelled else update.stop_ids[: len(update.arrival_times)]
        run.heard_at, run.agency = now, run.agency or History(self._log)
        times = np.clip(update.arrival_times[: len(stop_ids)], 0, _LATEST_TIME)
        run.agency.replace(self._log, now, now + _AGENCY_STANDS_S, stop_ids, (times,))
        if stop_ids and update.arrival_times[-1] > now:
            self._agency_heard_at[route_id] = now

    def _on_visit(self, visit: StopVisit, route_id: str, now: float) -> None:
        key = visit.service_date, visit.trip_id, visit.start_time
        stop_id, arrival = visit.stop_id, visit.arrival
        run = self._runs.get(key) or self._add_run(key, route_id)
        is_first, came_before, histories = run.left_at == math.inf, run.reached.get(stop_id, 0.0), [run.ours]
        if (visit.vehicle_id or visit.scheduled_trip_id) and (others := self._other_runs(visit, run)):
            if _has_no_public_id(visit):
                came_before = max(came_before, *(other.reached.get(stop_id, 0.0) for other in others))
                histories = [*(other.ours for other in others), run.ours]
            # What was shown for this bus under a provisional name has come true.
            for other in others:
                if other.left_at == math.inf:
                    other.reached[stop_id] = arrival
        run.heard_at, run.reached[stop_id] = now, arrival
        if is_first:
            run.left_at = visit.departure or arrival
        if visit.origin == "inferred" or not self._is_waited_at(visit, is_first):
            return
        end = int(arrival // 60) + 1
        first = end - MINUTES_BEFORE
        if came_before >= 60 * first or first < (self._first_minute or 0):
            first = max(first, self._first_minute or 0, int(came_before // 60) + 1)
        if first < end:
            times = arrival, run.left_at, visit.scheduled_arrival or math.nan
            self._cases.add(self._log, route_id, stop_id, first, end, times, histories, run.agency)

    def _other_runs(self, visit: StopVisit, run: AwaitedRun) -> list[AwaitedRun]:
        """The rest of its bus's runs, and the timetabled trip that it performs."""
        others = [other for other in self._runs_of_vehicle.get(visit.vehicle_id, ()) if other is not run]
        if timetabled := self._runs.get((visit.service_date, visit.scheduled_trip_id, visit.start_time)):
            others.append(timetabled)
        return others

    def _is_waited_at(self, visit: StopVisit, is_first: bool) -> bool:
        """Nobody waits for a bus to pull in to its first stop, nor where it only passes through."""
        trips = self.context.network.timetable.trips
        if not trips:
            return not is_first
        trip = trips.get(visit.scheduled_trip_id or visit.trip_id)
        if is_first and (trip is None or trip.stop_ids[0] == visit.stop_id):
            return False
        trip = trip or trips.get(visit.pattern_trip_id)
        return not (trip and trip.no_pickup) or trip.serves_stop(visit.stop_id)

    def _score(self) -> None:
        for route_id, sums, answered, missed in self._cases.summed(self._log, self._agency_heard_at):
            self._ledger.score_summed(route_id, METRICS, sums, answered, missed)
        self._cases = WaitingCases()

    def _add_run(self, key: RunKey, route_id: str) -> AwaitedRun:
        if len(self._runs) >= _MAX_RUNS:
            self._forget(next(iter(self._runs)))
        return self._runs.setdefault(key, AwaitedRun(route_id, self._log))

    def _assign(self, run: AwaitedRun, vehicle_id: str) -> None:
        if run.vehicle_id:
            self._runs_of_vehicle[run.vehicle_id].remove(run)
            if not self._runs_of_vehicle[run.vehicle_id]:
                del self._runs_of_vehicle[run.vehicle_id]
        run.vehicle_id = vehicle_id
        if vehicle_id:
            self._runs_of_vehicle.setdefault(vehicle_id, []).append(run)

    def _forget(self, key: RunKey) -> None:
        self._assign(self._runs.pop(key), "")


@lru_cache(maxsize=256)
def _unknown(stops: int) -> Array:
    return np.full(stops, np.nan)


def _has_no_public_id(visit: StopVisit) -> bool:
    """Whether the run was named by Ridecast, so that a rider can only know it by its bus."""
    return bool(visit.scheduled_trip_id or visit.pattern_trip_id) or visit.trip_id.startswith(
        visit.vehicle_id + "-"
    )
