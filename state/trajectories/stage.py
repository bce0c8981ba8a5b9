"""The stage that rebuilds stop visits from taps."""

import heapq
from collections.abc import Iterable, Mapping

from state.context import Context
from state.events import LocatedTap, StopVisit, Tap
from state.outbox import Item, Outbox
from state.stage import Route, Stage, every_shard, shard_of
from state.stored import stored
from state.trajectories.call import TappedCall
from state.trajectories.filling import visits_after_last_call, visits_up_to
from state.trajectories.records import VisitFields
from state.trajectories.reporting import ReportingBuses
from state.trajectories.run import TappedRun
from state.trajectories.run_finder import RunFinder

# Riders tap off before the bus has stopped, so a call with only tap-offs waits this much longer.
_EARLY_EXIT_S = 30.0
# A tap this much older than its run's latest has lost its place in the order of stops.
_OUT_OF_PLACE_S = 120.0
_SWEEP_S = 300


def _route_tap(tap: Tap) -> int | None:
    return shard_of(tap.route_id) if tap.mode == "bus" and tap.stop_id else None


@stored("trajectories.trajectories")
class Trajectories(Stage):
    """Sharded by route. It sends a `StopVisit` for each call, and stays silent for a bus that has its own."""

    name = "trajectories"
    shards = 4

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._reporting = ReportingBuses()
        self._runs = RunFinder(context)
        # A heap of (due at, serial number, run, call) for the calls that are open.
        self._open: list[tuple[float, int, TappedRun, TappedCall]] = []
        self._serial = 0
        self._swept_at = 0.0

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        # Taps and visits may name a bus's route differently, or not at all.
        return {Tap: _route_tap, LocatedTap: _route_tap, StopVisit: every_shard}

    def on_messages(self, items: list[Item], out: Outbox) -> None:
        # With no call open, visits are only noted. A feed with no taps never gets further.
        noted = 0 if self._open else self._reporting.note_first(items)
        super().on_messages(items[noted:] if noted else items, out)

    def on_message(self, message: Tap | StopVisit, out: Outbox) -> None:
        if self._open and self._open[0][0] < out.now:
            self._complete_due(out)
        if isinstance(message, StopVisit):
            self._reporting.note(message, out.now)
        elif not (message.vehicle_id or message.trip_id):
            out.count("tap_without_vehicle_or_trip")
        elif not self._reporting.covers(message.vehicle_id, message.trip_id):
            self._add(message, out)

    def on_tick(self, out: Outbox) -> None:
        self._complete_due(out)
        if out.now - self._swept_at < _SWEEP_S:
            return
        self._swept_at = out.now
        idle_since = out.now - self.context.settings.trajectories.run_gap_s
        for run in self._runs.runs:
            if not run.is_ended and run.last_tap_at < idle_since:
                self._end(run, out.now, out)
        self._runs.forget(out.now)
        self._reporting.expire(out.now)

    def _add(self, tap: Tap, out: Outbox) -> None:
        run = self._runs.run_for(tap)
        if run.is_repeat(tap):
            return
        call = run.call_for(tap)
        if call is None:
            if tap.time < run.last_tap_at - _OUT_OF_PLACE_S:
                out.count("tap_too_late_for_its_visit")
                return
            call = run.begin_call(tap.stop_id, is_late=tap.is_late(out.now))
            self._serial += 1
            heapq.heappush(self._open, (out.now, self._serial, run, call))
        run.add(tap, call)
        out.count("tap_too_late_for_its_visit" if call.index < run.sent else "tap_in_rebuilt_visit")
        quiet_s = self.context.settings.trajectories.quiet_s
        call.due_at = out.now + quiet_s + (0 if call.entry_times else _EARLY_EXIT_S)

    def _complete_due(self, out: Outbox) -> None:
        while self._open and self._open[0][0] < out.now:
            _, serial, run, call = heapq.heappop(self._open)
            if call.index < run.completed:
                continue
            if call.due_at >= out.now:
                heapq.heappush(self._open, (call.due_at, serial, run, call))
            else:
                self._complete(run, call.index + 1, out)

    def _complete(self, run: TappedRun, calls: int, out: Outbox, *, is_ending: bool = False) -> None:
        """Date the run's first `calls` calls, and send those not yet sent once its direction is clear."""
        timing = run.history.timing
        for call in run.calls[run.completed : calls]:
            arrival, departure = timing.predict(call)
            timing.learn(call)
            earliest = run.calls[call.index - 1].arrival if call.index else 0.0
            call.arrival = min(max(round(arrival, 1), earliest), out.now)
            call.departure = min(max(round(departure, 1), call.arrival), out.now)
        run.completed = calls
        if not run.sent:
            if not self._choose_direction(run, is_ending):
                return
            out.count("run_rebuilt_from_taps")
            self._hand_over(run, out)
        for call in run.calls[run.sent : calls]:
            # A visit made of late taps is itself late, so that nothing is predicted from it.
            known_at = max(call.last_tap_at, call.departure) if call.is_late else out.now
            self._send(run, visits_up_to(run, call, known_at), out)
        run.sent = calls

    def _choose_direction(self, run: TappedRun, is_ending: bool) -> bool:
        """False while the run's one stop is served both ways: the next stop will tell."""
        if not run.direction_id:
            stop_ids = [call.stop_id for call in run.calls]
            from_first = run.history.directions_from(stop_ids[0])
            if len(from_first) > 1 and len(stop_ids) == 1:
                return is_ending
            run.direction_id = next(iter(run.history.directions_along(stop_ids) or from_first), "")
        return True

    def _hand_over(self, run: TappedRun, out: Outbox) -> None:
        """End the vehicle's previous run."""
        previous = self._runs.by_vehicle.get(run.vehicle_id)
        if previous is not None and previous.last_tap_at > run.last_tap_at + _OUT_OF_PLACE_S:
            return
        if run.vehicle_id:
            self._runs.by_vehicle[run.vehicle_id] = run
        if previous is not None and not previous.is_ended:
            self._end(previous, run.calls[0].arrival, out)

    def _end(self, run: TappedRun, until: float, out: Outbox) -> None:
        self._complete(run, len(run.calls), out, is_ending=True)
        self._send(run, visits_after_last_call(run, until, out.now), out)
        run.end()

    def _send(self, run: TappedRun, visits: Iterable[StopVisit], out: Outbox) -> None:
        # The feed's own visit can come a little after the first taps at the stop.
        if self._reporting.covers(run.vehicle_id, run.trip_id):
            return
        for visit in visits:
            out.send(visit)
            out.publish("visits", "taps", visit.route_id, _fields(visit))
            out.count("visit_from_taps" if visit.origin == "taps" else "visit_inferred")


def _fields(visit: StopVisit) -> VisitFields:
    return {
        "service_date": visit.service_date,
        "trip_id_performed": visit.trip_id,
        "start_time": visit.start_time,
        "trip_stop_sequence": visit.sequence,
        "route_id": visit.route_id,
        "direction_id": visit.direction_id,
        "vehicle_id": visit.vehicle_id,
        "stop_id": visit.stop_id,
        "origin": "taps" if visit.origin == "taps" else "inferred",
        "arrival_time": visit.arrival,
        "dwell_s": round((visit.departure or visit.arrival) - visit.arrival, 1),
        "boardings": round(visit.boardings or 0),
        "alightings": None if visit.alightings is None else round(visit.alightings),
        "load": None if visit.load is None else round(visit.load),
        "rider_categories": [category for category, _, _ in visit.by_category],
        "category_boardings": [boardings for _, boardings, _ in visit.by_category],
        "category_alightings": [alightings for _, _, alightings in visit.by_category],
    }
