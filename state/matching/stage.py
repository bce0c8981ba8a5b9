"""The stage that follows each vehicle."""

from collections.abc import Mapping

from state.calendar import HOUR_S
from state.context import Context
from state.events import Position, Rejection
from state.matching.polyline import Point
from state.matching.route_map import route_map
from state.matching.variant_order import VariantOrder
from state.matching.vehicle import IDLE_S, FollowedVehicle, UnmatchableError
from state.network import distance_m
from state.outbox import Outbox
from state.stage import Route, Stage, shard_of
from state.stored import stored

MAX_VEHICLES_A_SHARD = 5_000
# Operators that share a feed may each have a vehicle of one id. No vehicle is faster than this.
_MOST_NAMESAKES, _TOP_SPEED_M_S, _JUMP_M = 4, 90.0, 500.0


def _key(report: Position) -> str:
    return report.vehicle_id or f"{report.trip_id} {report.start_time}"


@stored("matching.vehicle_matcher")
class VehicleMatcher(Stage):
    """Takes positions, and sends a `Sighting` for each run that a report bears on."""

    name = "matching"
    shards = 16
    tick_s = 900

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        # Longest unheard first.
        self._vehicles: dict[str, list[FollowedVehicle]] = {}
        self._rejected_at: dict[str, float] = {}
        self._order = VariantOrder()

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return {Position: lambda report: shard_of(_key(report))}

    def on_message(self, report: Position, out: Outbox) -> None:
        latitude, longitude = report.latitude, report.longitude
        point = None if latitude is None or longitude is None else (latitude, longitude)
        vehicle = self._vehicle(report, point)
        if (report.measured_at or report.time) <= vehicle.measured_at:
            out.count("position_repeated_or_out_of_order")
            return
        if report.time < out.now:
            report = report._replace(time=out.now, measured_at=report.measured_at or report.time)
        try:
            sightings = vehicle.take(report, point, route_map(self.context.network), self.context)
        except UnmatchableError as fault:
            self._reject(report, str(fault), out)
            return
        for sighting in sightings:
            out.send(sighting)
        if not sightings:
            out.count("position_on_no_run")

    def on_tick(self, out: Outbox) -> None:
        self._vehicles = {
            key: heard
            for key, namesakes in self._vehicles.items()
            if (heard := [vehicle for vehicle in namesakes if out.now - vehicle.measured_at <= IDLE_S])
        }
        self._rejected_at = {key: at for key, at in self._rejected_at.items() if out.now - at < HOUR_S}

    def _vehicle(self, report: Position, point: Point | None) -> FollowedVehicle:
        key = _key(report)
        namesakes = self._vehicles[key] = self._vehicles.pop(key, [])
        if len(self._vehicles) > MAX_VEHICLES_A_SHARD:
            del self._vehicles[next(iter(self._vehicles))]
        for vehicle in namesakes:
            if vehicle.names_its_run(report):
                return vehicle
        time, reachable = report.measured_at or report.time, []
        for number, vehicle in enumerate(namesakes):
            away_m = distance_m(point, vehicle.point) if point and vehicle.point else 0.0
            if away_m <= _JUMP_M + _TOP_SPEED_M_S * abs(time - vehicle.measured_at):
                reachable.append((away_m, number))
        if reachable:
            return namesakes[min(reachable)[1]]
        namesakes[:] = [*namesakes[1 - _MOST_NAMESAKES :], FollowedVehicle(self._order)]
        return namesakes[-1]

    def _reject(self, report: Position, reason: str, out: Outbox) -> None:
        """A vehicle repeats its fault in every report, so it is written once an hour and always counted."""
        out.count("position_unusable")
        if _key(report) not in self._rejected_at and len(self._rejected_at) < MAX_VEHICLES_A_SHARD:
            self._rejected_at[_key(report)] = out.now
            row = {"vehicle_id": report.vehicle_id, "trip_id": report.trip_id, "route_id": report.route_id}
            out.reject(Rejection(reason, {**row, "timestamp": report.time}), "positions", 0)
