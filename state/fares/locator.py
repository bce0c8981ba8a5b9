"""The stage that gives a stop to each tap that has none."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import islice
from operator import not_
from typing import Any

from state.arrays import Array
from state.calendar import DAY_S, HOUR_S
from state.columns.coded import as_coded
from state.columns.table import ColumnTable
from state.context import Context
from state.events import LocatedTap, Position, StopVisit, Tap
from state.fares.clock import FareBoxClock
from state.fares.coordinates import StopFinder
from state.fares.whereabouts import HeldTap, Whereabouts
from state.outbox import Outbox
from state.stage import Route, Stage, first_shard
from state.stored import stored

# How long a tap waits for its visit, or for its clock's offset to settle.
_PATIENCE_S = 600.0
# With positions alone, a tap first waits this long in case they become a visit.
_VISIT_LAG_S = 90.0
# A tap that comes this soon after it was truly made is not late, whatever its clock says.
_UPLOAD_S = 30.0
# Visits or reports kept for each vehicle: an hour or two, but few until some tap has needed them.
_KEPT, _KEPT_UNNEEDED = 120, 2
_MAX_HELD_A_VEHICLE = 2_000
_MAX_KEYS = 50_000
_IDLE_S, _IDLE_CLOCK_S = 3 * HOUR_S, 30 * DAY_S


def _stopless(tap: Tap) -> int | None:
    return None if tap.stop_id else 0


@stored("fares.locator")
class TapLocator(Stage):
    """It sends each tap on with its stop, its time by the vehicle's clock, and any ids that it lacked."""

    name = "tap_locator"
    shards = 1

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._by_vehicle: dict[str, Whereabouts] = {}
        self._by_trip: dict[str, tuple[Whereabouts, float]] = {}
        self._waiting: list[Whereabouts] = []
        # Route, direction and stop at which the latest run to call there ended.
        self._termini: dict[tuple[str, str, str], None] = {}
        self._kept = _KEPT_UNNEEDED

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_finder"}

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return {Tap: _stopless, StopVisit: first_shard, Position: first_shard}

    @classmethod
    def sieves(cls, context: Context) -> Mapping[type, Callable[[ColumnTable], Array]]:
        return {Tap: lambda taps: as_coded(taps["stop_id"]).mapped(not_, bool)}

    def on_message(self, message: Tap | StopVisit | Position, out: Outbox) -> None:
        vehicle = self._vehicle_of(message, out.now)
        if isinstance(message, Tap):
            self._take(message, vehicle, out)
        elif vehicle and isinstance(message, StopVisit):
            self._learn_terminus(vehicle, message)
            vehicle.add_visit(message, self._kept)
        elif vehicle and isinstance(message, Position) and message.latitude is not None:
            at = message.measured_at or message.time
            vehicle.add_fix((at, message.latitude, message.longitude or 0.0), self._kept)
        if vehicle and vehicle.held:
            self._release(vehicle, out)

    def on_tick(self, out: Outbox) -> None:
        for vehicle in self._waiting:
            self._release(vehicle, out)
        self._waiting = [vehicle for vehicle in self._waiting if vehicle.held]
        if out.now % HOUR_S == 0 or len(self._by_vehicle) + len(self._by_trip) > 3 * _MAX_KEYS:
            self._forget(out.now)

    @cached_property
    def _finder(self) -> StopFinder:
        return StopFinder(self.context.network, self.context.settings.fares.max_stop_distance_m)

    def _vehicle_of(self, event: Tap | StopVisit | Position, now: float) -> Whereabouts | None:
        """One feed may name only the vehicle and another only the trip, so anything with both joins them."""
        vehicle_id, trip_id = event.vehicle_id, event.trip_id
        if not (vehicle_id or trip_id):
            return None
        vehicle = self._by_vehicle.get(vehicle_id)
        of_trip, named_at = self._by_trip.get(trip_id, (None, now))
        if (
            of_trip
            and of_trip is not vehicle
            and not (vehicle_id and of_trip.vehicle_id)
            and now - named_at < _IDLE_S
        ):
            if vehicle:
                for visit in of_trip.visits:
                    vehicle.add_visit(visit, _KEPT)
            vehicle = vehicle or of_trip
        vehicle = vehicle or Whereabouts(vehicle_id)
        vehicle.seen_at = now
        if vehicle_id:
            vehicle.vehicle_id, self._by_vehicle[vehicle_id] = vehicle_id, vehicle
        if trip_id:
            self._by_trip[trip_id] = vehicle, now
        return vehicle

    def _learn_terminus(self, vehicle: Whereabouts, visit: StopVisit) -> None:
        if vehicle.visits and self._kept == _KEPT:
            last = vehicle.visits[-1]
            self._termini.pop(_place(last), None)
            if (last.trip_id, last.start_time) != (visit.trip_id, visit.start_time):
                self._termini[_place(last)] = None

    def _ends_run(self, visit: StopVisit) -> bool:
        trip = self.context.network.timetable.trips.get(visit.scheduled_trip_id or visit.trip_id)
        if trip and trip.sequences[-1] == visit.sequence and trip.stop_ids[-1] == visit.stop_id:
            return True
        return _place(visit) in self._termini

    def _take(self, tap: Tap, vehicle: Whereabouts | None, out: Outbox) -> None:
        self._kept = _KEPT
        if tap.latitude is not None and tap.longitude is not None:
            if stop_id := self._finder.stop_at((tap.latitude, tap.longitude), tap, vehicle):
                out.count("tap_located_by_coordinates")
                out.send(tap._replace(stop_id=stop_id))
                return
            if not (vehicle and vehicle.visits):
                out.count("tap_not_located_near_any_stop")
                return
        if vehicle is None:
            out.count("tap_not_located_without_vehicle")
            return
        vehicle.clock = vehicle.clock or FareBoxClock(self.context.settings.fares.max_clock_offset_s)
        if not tap.is_exit:
            vehicle.clock.learn_tap(tap.time, (one.arrival for one in vehicle.visits if one.boardings != 0))
        vehicle.held.append(HeldTap(tap, out.now))
        self._release(vehicle, out)
        if vehicle.held and vehicle not in self._waiting:
            self._waiting.append(vehicle)

    def _release(self, vehicle: Whereabouts, out: Outbox) -> None:
        """In the order in which they came, so that a bus never seems to go back."""
        while vehicle.held and (clock := vehicle.clock):
            tap, received_at = vehicle.held[0]
            at = tap.time - clock.offset_s
            is_due = out.now >= max(at, received_at) + _PATIENCE_S or len(vehicle.held) > _MAX_HELD_A_VEHICLE
            located = self._locate(tap, at, vehicle, is_due, out) if clock.is_settled or is_due else None
            if located:
                is_in_time = tap.time >= received_at or at + _UPLOAD_S >= received_at
                located = located._replace(time=min(at, out.now))
                out.send(LocatedTap(*located) if is_in_time else located)
            elif not is_due:
                return
            elif vehicle.visits or vehicle.fixes:
                out.count("tap_not_located_at_that_time")
            else:
                out.count("tap_not_located_vehicle_never_seen")
            vehicle.held.popleft()

    def _locate(self, tap: Tap, at: float, vehicle: Whereabouts, is_due: bool, out: Outbox) -> Tap | None:
        if vehicle.visits:
            ends_run = not is_due and self._ends_run(vehicle.visits[-1])
            if visit := vehicle.visit_at(tap, at, math.inf if is_due else out.now, ends_run):
                out.count("tap_located_by_visits")
                return _with_ids(tap, visit)
            if not is_due and at - vehicle.visits[-1].arrival < _PATIENCE_S:
                return None
        position = vehicle.position_at(at) if out.now >= at + _VISIT_LAG_S else None
        if position and (stop_id := self._finder.stop_at(position, tap, vehicle)):
            out.count("tap_located_by_positions")
            return tap._replace(stop_id=stop_id)
        return None

    def _forget(self, now: float) -> None:
        vehicles = sorted(self._by_vehicle.values(), key=lambda vehicle: -vehicle.seen_at)[:_MAX_KEYS]
        self._by_vehicle = {
            vehicle.vehicle_id: vehicle
            for vehicle in vehicles
            if now - vehicle.seen_at < (_IDLE_CLOCK_S if vehicle.clock else _IDLE_S)
        }
        trips = sorted(self._by_trip.items(), key=lambda found: -found[1][1])[:_MAX_KEYS]
        self._by_trip = {trip_id: found for trip_id, found in trips if now - found[1] < _IDLE_S}
        self._termini = dict.fromkeys(islice(self._termini, max(len(self._termini) - _MAX_KEYS, 0), None))


def _place(visit: StopVisit) -> tuple[str, str, str]:
    return visit.route_id, visit.direction_id, visit.stop_id


def _with_ids(tap: Tap, visit: StopVisit) -> Tap:
    return tap._replace(
        stop_id=visit.stop_id,
        route_id=tap.route_id or visit.route_id,
        direction_id=tap.direction_id or visit.direction_id,
        vehicle_id=tap.vehicle_id or visit.vehicle_id,
        trip_id=tap.trip_id or visit.trip_id,
        service_date=tap.service_date or visit.service_date,
    )
