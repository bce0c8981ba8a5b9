"""The records of a run on `arrivals` and `crowding`."""

import math
from typing import Any, NamedTuple

import numpy as np

from state.context import Context
from state.outbox import Outbox
from state.vehicles import tasks
from state.vehicles.arrays import Array
from state.vehicles.line import Line
from state.vehicles.records import Status
from state.vehicles.run import Call, Run

_TIMES = ("arrival_times", "arrival_lows", "arrival_highs")
_PER_STOP = ("stop_ids", "stop_sequences", *_TIMES, "headways", "bunching_probabilities", "loads", "levels")
_LEVELS = np.array(["seats", "standing", "crowded"], object)


class Lists(NamedTuple):
    """Values for stops ahead, rounded as they are published."""

    lows: list[int]
    times: list[int]
    highs: list[int]
    headways: list[float]
    risks: list[float]
    loads: list[float]
    levels: list[str]


NO_STOPS = Lists([], [], [], [], [], [], [])


def lists_of(times: Array, headways_s: Array, risks: Array, loads: Array, limits: tuple[Any, Any]) -> Lists:
    """`limits` are the most riders with seats for all, and the most without crowding."""
    loads = loads.astype(float).round(1)
    levels = _LEVELS.take((loads >= limits[0] + 0.5).astype(np.intp) + (loads >= limits[1] + 0.5))
    columns = *times.astype(np.int64), headways_s, risks.astype(float).round(4), loads, levels
    return Lists(*(column.tolist() for column in columns))


class Standing(NamedTuple):
    """Where a run stands as a record is made."""

    status: Status
    call: Call | None
    headway_s: float
    expires_at: float
    stop_ids: list[str]
    sequences: list[int] | None
    has_loads: bool


def publish(
    line: Line, run: Run, standing: Standing, lists: Lists, rows: slice, context: Context, out: Outbox
) -> None:
    status, call, headway_s, expires_at, stop_ids, sequences, has_loads = standing
    route_id, direction_id = line.key
    load = int(call.load) if call and call.load >= 0 else None
    shared = {
        "service_date": run.key[0],
        "trip_id_performed": run.key[1],
        "start_time": run.key[2],
        "scheduled_trip_id": run.schedule.trip_id if run.schedule else "",
        "route_id": route_id,
        "direction_id": direction_id,
        "vehicle_id": run.vehicle_id,
        "status": status,
        "trip_stop_sequence": call and call.sequence,
        "stop_id": call and call.place[0],
        "arrived_at": call and call.arrival,
        "load": load,
        "expires_at": expires_at,
        "stop_ids": stop_ids,
        "stop_sequences": sequences,
    }
    model = (tasks.UPCOMING if status == "upcoming" else tasks.ARRIVALS).models[0]
    if "arrivals" in context.flows:
        usual_s = call.usual_headway_s if call else line.usual_headway.seconds
        fields = shared | {
            "skipped_stop_ids": list(run.skipped_stop_ids),
            "headway": headway_s if headway_s >= 0 else None,
            "usual_headway": round(usual_s) if usual_s > 0 else None,
            "arrival_times": lists.times[rows],
            "arrival_lows": lists.lows[rows],
            "arrival_highs": lists.highs[rows],
            "headways": lists.headways[rows],
            "bunching_probabilities": lists.risks[rows],
        }
        run.records["arrivals"] = model, fields
        out.publish("arrivals", model, route_id, fields)
    if has_loads and "crowding" in context.flows:
        seats, capacity = context.settings.crowding.room(route_id, run.vehicle_id)
        fields = shared | {
            "data_level": "counts" if load is not None else "headways" if headway_s >= 0 else "history",
            "seats": seats,
            "capacity": capacity,
            "loads": lists.loads[rows],
            "levels": lists.levels[rows],
        }
        run.records["crowding"] = model, fields
        out.publish("crowding", model, route_id, fields)


def withdraw_skipped_stops(run: Run, out: Outbox) -> None:
    """Send the run's last records again, if they list a stop that it is now known to skip."""
    for topic, (model, told) in run.records.items():
        kept = [row for row, stop_id in enumerate(told["stop_ids"]) if stop_id not in run.skipped_stop_ids]
        if len(kept) == len(told["stop_ids"]):
            continue
        fields = told | {name: [told[name][row] for row in kept] for name in _PER_STOP if told.get(name)}
        if topic == "arrivals":
            fields["skipped_stop_ids"] = list(run.skipped_stop_ids)
            fields |= {name: [max(time, math.ceil(out.now)) for time in fields[name]] for name in _TIMES}
        run.records[topic] = model, fields
        out.publish(topic, model, told["route_id"], fields)
