"""The stage that publishes each vehicle's place, with the run that it was matched to."""

from collections.abc import Mapping

from state.context import Context
from state.matching.messages import Progress
from state.observed.records import VEHICLES_TOPIC, VehicleFields
from state.outbox import Outbox
from state.stage import Route, Stage, first_shard
from state.stored import stored


@stored("observed.vehicle_log")
class VehicleLog(Stage):
    name = "vehicle_log"
    shards = 1
    tick_s = 900

    @classmethod
    def routes(cls, context: Context) -> Mapping[type, Route]:
        return {Progress: first_shard}

    def on_message(self, progress: Progress, out: Outbox) -> None:
        if progress.phase == "abandoned":
            return
        is_at_stop = progress.phase in ("at_stop", "finished")
        fields: VehicleFields = {
            "vehicle_id": progress.vehicle_id,
            "measured_at": progress.measured_at,
            "latitude": _rounded(progress.latitude, 6),
            "longitude": _rounded(progress.longitude, 6),
            "heading": _rounded(progress.heading, 1),
            "service_date": progress.service_date,
            "trip_id_performed": progress.trip_id,
            "start_time": progress.start_time,
            "scheduled_trip_id": progress.scheduled_trip_id,
            "route_id": progress.route_id,
            "direction_id": progress.direction_id,
            "phase": progress.phase,
            "stop_id": progress.passed_stop_id if is_at_stop else progress.next_stop_id,
            "stop_sequence": progress.passed_sequence if is_at_stop else progress.next_sequence,
        }
        out.publish(VEHICLES_TOPIC, "matching", progress.vehicle_id or progress.trip_id, fields)


def _rounded(value: float | None, digits: int) -> float | None:
    if value is None:
        return None
    # Most feeds give no more digits than these, which is quicker to see than to round.
    unit = 10**digits
    return value if (value * unit + 0.5) // 1 / unit == value else round(value, digits)
