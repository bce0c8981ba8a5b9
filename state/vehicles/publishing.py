"""The records of a run on `arrivals` and `crowding`."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from state.arrays import Array
from state.context import Context
from state.outbox import Outbox
from state.standing.messages import VisitForecast
from state.stored import stored
from state.vehicles import tasks
from state.vehicles.line import Line
from state.vehicles.records import Status
from state.vehicles.run import Call, Run
from state.vehicles.trip_changes import change_fields, passed_early

_TIMES = ("arrival_times", "departure_times", "arrival_lows", "arrival_highs")
_PER_STOP = ("stop_ids", "stop_sequences", *_TIMES, "headways", "bunching_probabilities", "loads", "levels")
_MODEL_FIELDS = (tasks.HEADWAYS.name, "headway_model"), (tasks.BUNCHING.name, "bunching_model")
_CHANGES = ("relationship", "assigned_stops")
_LEVELS = np.array(["seats", "standing", "crowded"], object)


@stored("vehicles.columns")
@dataclass(slots=True)
class PublishedColumns:
    """Values for stops ahead, rounded as they are published. Arrays are encoded faster than lists."""

    lows: Array
    times: Array
    highs: Array
    headways: Array
    risks: Array
    loads: Array
    levels: list[str]
    hourly_s: Array | None = None


def columns_of(
    times: Array, headways_s: Array, risks: Array, loads: Array, limits: tuple[Any, Any]
) -> PublishedColumns:
    """`limits` are the most riders with seats for all, and the most without crowding."""
    loads = loads.astype(float).round(1)
    levels = _LEVELS.take((loads >= limits[0] + 0.5).astype(np.intp) + (loads >= limits[1] + 0.5))
    lows, arrivals, highs = times.astype(np.int64)
    return PublishedColumns(
        lows, arrivals, highs, headways_s, risks.astype(float).round(4), loads, levels.tolist()
    )


NO_STOPS = columns_of(np.empty((3, 0)), np.empty(0), np.empty(0), np.empty(0), (0, 0))


@stored("vehicles.standing")
@dataclass(slots=True)
class RunStatus:
    """Where a run stands as a record is made."""

    status: Status
    call: Call | None
    headway_s: float
    usual_headway_s: float
    expires_at: float
    stop_ids: list[str]
    sequences: list[int] | None
    has_loads: bool
    # As known at the call: riders aboard, and whether that is from an occupancy and no count.
    load: float = math.nan
    is_load_gauged: bool = False
    # By task, the model that served most of the stops ahead, where that is not the task's first.
    models: dict[str, str] = field(default_factory=dict)


def publish(
    line: Line,
    run: Run,
    standing: RunStatus,
    columns: PublishedColumns,
    rows: slice,
    context: Context,
    out: Outbox,
) -> None:
    call, headway_s, (route_id, direction_id) = standing.call, standing.headway_s, line.key
    load = round(standing.load) if standing.load >= 0 and not standing.is_load_gauged else None
    shared: dict[str, Any] = {
        "service_date": run.key[0],
        "trip_id_performed": run.key[1],
        "start_time": run.key[2],
        "scheduled_trip_id": run.schedule.trip_id if run.schedule else "",
        "route_id": route_id,
        "direction_id": direction_id,
        "vehicle_id": run.vehicle_id,
        "status": standing.status,
        "trip_stop_sequence": call and call.sequence,
        "stop_id": call and call.place[0],
        "arrived_at": call and call.arrival,
        "load": load,
        "expires_at": standing.expires_at,
        "stop_ids": standing.stop_ids,
        "stop_sequences": standing.sequences,
    }
    model = tasks.ARRIVALS.models[0]
    # The stage of next trips publishes the arrivals of a trip that has not left.
    if "arrivals" in context.flows and standing.status != "upcoming":
        fields = shared | change_fields(run.update)
        if call and run.schedule and call.scheduled > out.now and standing.status != "cancelled":
            fields["passed_early"] = passed_early(run, call, out.now)
        if standing.models:
            model = standing.models.get(tasks.ARRIVALS.name, model)
            fields |= {name: standing.models[task] for task, name in _MODEL_FIELDS if task in standing.models}
        fields["skipped_stop_ids"] = list(run.skipped_stop_ids)
        fields["headway"] = headway_s if headway_s >= 0 else None
        fields["usual_headway"] = round(standing.usual_headway_s) if standing.usual_headway_s > 0 else None
        fields["arrival_times"] = columns.times[rows]
        fields["arrival_lows"] = columns.lows[rows]
        fields["arrival_highs"] = columns.highs[rows]
        fields["headways"] = columns.headways[rows]
        fields["bunching_probabilities"] = columns.risks[rows]
        fields["cause"] = "visit" if call else "agency"
        fields["live"] = call is not None
        fields["seen_at"] = call and call.arrival
        fields["delay"] = fields["occupancy"] = fields["leaves_at"] = None
        fields["departure_times"] = fields["arrival_times"]
        run.records["arrivals"] = model, fields
        hourly_s = None if columns.hourly_s is None else columns.hourly_s[rows]
        loads = columns.loads[rows] if standing.has_loads else None
        if call:
            visit = call.start, call.scheduled, call.is_observed, call.is_from_taps
            out.send(VisitForecast(line.shard, model, fields, hourly_s, *visit, loads, call.departure))
        else:
            out.send(VisitForecast(line.shard, model, fields, hourly_s, loads=loads))
    if standing.has_loads and "crowding" in context.flows:
        fields, model = (
            shared,
            standing.models.get(tasks.CROWDING.name, tasks.CROWDING.models[0] if call else model),
        )
        fields["data_level"] = "counts" if load is not None else "headways" if headway_s >= 0 else "history"
        if standing.is_load_gauged:
            fields["data_level"] = "occupancy"
        fields["seats"], fields["capacity"] = context.settings.crowding.room(route_id, run.vehicle_id)
        fields["loads"] = columns.loads[rows]
        fields["levels"] = columns.levels[rows]
        run.records["crowding"] = model, fields
        out.publish("crowding", model, route_id, fields, is_final=True)


def restate_changes(line: Line, run: Run, out: Outbox) -> None:
    """Send the run's last records again, if they list a stop that it skips, or that has moved."""
    changes = change_fields(run.update)
    for topic, (model, sent) in run.records.items():
        kept = [row for row, stop_id in enumerate(sent["stop_ids"]) if stop_id not in run.skipped_stop_ids]
        is_changed = topic == "arrivals" and changes != {
            name: sent[name] for name in _CHANGES if name in sent
        }
        if len(kept) == len(sent["stop_ids"]) and not is_changed:
            continue
        listed = [name for name in _PER_STOP if sent.get(name) is not None]
        fields = sent | {name: [sent[name][row] for row in kept] for name in listed}
        if topic == "arrivals":
            fields = {name: value for name, value in fields.items() if name not in _CHANGES} | changes
            fields["skipped_stop_ids"], fields["cause"] = list(run.skipped_stop_ids), "agency"
            # A record that an earlier release stored has no departures.
            fields.setdefault("departure_times", fields["arrival_times"])
            fields |= {name: [max(time, math.ceil(out.now)) for time in fields[name]] for name in _TIMES}
        run.records[topic] = model, fields
        if topic == "arrivals":
            out.send(VisitForecast(line.shard, model, fields))
        else:
            out.publish(topic, model, sent["route_id"], fields)
