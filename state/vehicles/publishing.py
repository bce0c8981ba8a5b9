"""The records of a run on `arrivals` and `crowding`."""

import math
from typing import Any

import numpy as np

from state.context import Context
from state.outbox import Outbox
from state.vehicles.arrays import Array
from state.vehicles.line import Line
from state.vehicles.records import Status
from state.vehicles.run import Run

_PER_STOP = (
    "stop_ids",
    "stop_sequences",
    "arrival_times",
    "arrival_lows",
    "arrival_highs",
    "headways",
    "bunching_probabilities",
    "loads",
    "levels",
)
NO_STOPS = np.empty(0)
NO_TIMES = np.empty((3, 0))


def run_fields(line: Line, run: Run, status: Status, expires_at: float) -> dict[str, Any]:
    """What the two topics share. The stops ahead are those of the plan, unless the run is over."""
    plan, call = run.plan, run.calls[-1] if run.calls else None
    stop_ids, sequences = [], [] if run.schedule else None
    if plan and status in ("upcoming", "running"):
        first = run.position + 1 if call else int(plan.stop_ids[0] in run.skipped_stop_ids)
        stop_ids, sequences = plan.stop_ids[first:], plan.sequences and plan.sequences[first:]
    return {
        "service_date": run.key[0],
        "trip_id_performed": run.key[1],
        "start_time": run.key[2],
        "scheduled_trip_id": run.schedule.trip_id if run.schedule else "",
        "route_id": line.key[0],
        "direction_id": line.key[1],
        "vehicle_id": run.vehicle_id,
        "status": status,
        "trip_stop_sequence": call and call.sequence,
        "stop_id": call and call.place[0],
        "arrived_at": call and call.arrival,
        "load": int(call.load) if call and call.load >= 0 else None,
        "expires_at": expires_at,
        "stop_ids": stop_ids,
        "stop_sequences": sequences,
    }


def arrival_fields(line: Line, run: Run, times: Array, headways_s: Array, risks: Array) -> dict[str, Any]:
    # Whole numbers are written several times faster than fractions.
    lows, arrivals, highs = times.astype(np.int64)
    headway_s, usual_s = run.calls[-1].headway_s if run.calls else math.nan, line.usual_headway.seconds
    return {
        "skipped_stop_ids": list(run.skipped_stop_ids),
        "headway": headway_s if headway_s >= 0 else None,
        "usual_headway": round(usual_s) if usual_s > 0 else None,
        "arrival_times": arrivals,
        "arrival_lows": lows,
        "arrival_highs": highs,
        "headways": headways_s,
        "bunching_probabilities": np.rint(risks * 1e4) / 1e4,
    }


def crowding_fields(line: Line, run: Run, loads: Array, context: Context) -> dict[str, Any]:
    settings, call = context.settings.crowding, run.calls[-1] if run.calls else None
    seats, capacity = settings.room(line.key[0], run.vehicle_id)
    seated, uncrowded = (limit + 0.5 for limit in settings.level_limits(line.key[0], run.vehicle_id))
    loads = np.rint(loads * 10) / 10
    has_headway = call is not None and call.headway_s >= 0
    return {
        "data_level": "counts" if call and call.load >= 0 else "headways" if has_headway else "history",
        "seats": seats,
        "capacity": capacity,
        "loads": loads,
        "levels": [
            "seats" if n < seated else "standing" if n < uncrowded else "crowded" for n in loads.tolist()
        ],
    }


def publish(line: Line, run: Run, topic: str, model: str, fields: dict[str, Any], out: Outbox) -> None:
    run.records[topic] = model, fields
    out.publish(topic, model, line.key[0], fields)


def withdraw_skipped_stops(line: Line, run: Run, out: Outbox) -> None:
    """Send the run's last records again, if they list a stop that it is now known to skip."""
    for topic, (model, told) in run.records.items():
        kept = [row for row, stop_id in enumerate(told["stop_ids"]) if stop_id not in run.skipped_stop_ids]
        if len(kept) < len(told["stop_ids"]):
            fields = told | {
                name: [told[name][row] for row in kept] for name in _PER_STOP if told.get(name) is not None
            }
            if topic == "arrivals":
                fields["skipped_stop_ids"] = list(run.skipped_stop_ids)
                for name in "arrival_times", "arrival_lows", "arrival_highs":
                    fields[name] = [max(int(time), math.ceil(out.now)) for time in fields[name]]
            publish(line, run, topic, model, fields, out)
