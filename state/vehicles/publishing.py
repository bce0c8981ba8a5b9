"""The records of a run on `arrivals` and `crowding`."""

import math
from typing import Any, NamedTuple

import numpy as np

from state.arrays import Array
from state.context import Context
from state.outbox import Outbox
from state.standing.messages import VisitForecast
from state.vehicles import tasks
from state.vehicles.crowding_records import CrowdingRecord, publish_crowding
from state.vehicles.line import Line
from state.vehicles.records import Status
from state.vehicles.run import Call, Run
from state.vehicles.trip_changes import change_fields, passed_early

_TIMES = ("arrival_times", "departure_times", "arrival_lows", "arrival_highs")
_PER_STOP = ("stop_ids", "stop_sequences", *_TIMES, "headways", "bunching_probabilities")
_MODEL_FIELDS = (tasks.HEADWAYS.name, "headway_model"), (tasks.BUNCHING.name, "bunching_model")
_CHANGES = ("relationship", "assigned_stops")
_ARRIVALS_MODEL, _CROWDING_MODEL = tasks.ARRIVALS.models[0], tasks.CROWDING.models[0]
_NO_NUMBERS, _NO_TIMES = np.empty(0), np.empty(0, np.int64)


class PublishedColumns(NamedTuple):
    """Values for stops ahead, rounded as they are published. Arrays are encoded faster than lists."""

    loads: Array = _NO_NUMBERS
    lows: Array = _NO_TIMES
    times: Array = _NO_TIMES
    highs: Array = _NO_TIMES
    headways: Array = _NO_NUMBERS
    risks: Array = _NO_NUMBERS
    # By each link's hourly mean: the seconds from the start of the next link, and the times.
    hourly: tuple[Array, Array] | None = None


def rounded_loads(loads: Array) -> Array:
    return loads.astype(float).round(1)


class RunStatus(NamedTuple):
    """Where a run stands as a record is made."""

    status: Status
    call: Call | None
    usual_headway_s: float
    expires_at: float
    stop_ids: list[str]
    sequences: list[int] | None
    has_loads: bool
    # As known at the call. A gauged load is from an occupancy, and no count.
    headway_s: float = math.nan
    load: float = math.nan
    is_load_gauged: bool = False
    # By task, the model that served most of the stops ahead, where that is not the task's first.
    models: dict[str, str] | None = None


class RunPublisher:
    """It serves one list of messages. Records on `crowding` wait for `finish`."""

    def __init__(self, context: Context, out: Outbox) -> None:
        self.context, self.out = context, out
        self._has_arrivals, self._has_crowding = "arrivals" in context.flows, "crowding" in context.flows
        self._crowding: list[tuple[int, float, CrowdingRecord]] = []
        self._limits: dict[tuple[str, str], tuple[int, int, int]] = {}

    def finish(self) -> None:
        if self._crowding:
            publish_crowding(self._crowding, self.out)

    def publish(
        self, line: Line, run: Run, standing: RunStatus, columns: PublishedColumns, rows: slice
    ) -> None:
        (
            status,
            call,
            usual_s,
            expires_at,
            stop_ids,
            sequences,
            has_loads,
            headway_s,
            known,
            is_gauged,
            models,
        ) = standing
        out, (service_date, trip_id, start_time), (route_id, direction_id) = self.out, run.key, line.key
        scheduled_trip_id, vehicle_id = run.schedule.trip_id if run.schedule else "", run.vehicle_id
        sequence, stop_id, arrival = (
            (call.sequence, call.place[0], call.arrival) if call else (None, None, None)
        )
        load = round(known) if known >= 0 and not is_gauged else None
        loads = columns.loads[rows] if has_loads else None
        # The stage of next trips publishes the arrivals of a trip that has not left.
        if self._has_arrivals and status != "upcoming":
            fields: dict[str, Any] = {
                "service_date": service_date,
                "trip_id_performed": trip_id,
                "start_time": start_time,
                "scheduled_trip_id": scheduled_trip_id,
                "route_id": route_id,
                "direction_id": direction_id,
                "vehicle_id": vehicle_id,
                "status": status,
                "trip_stop_sequence": sequence,
                "stop_id": stop_id,
                "arrived_at": arrival,
                "load": load,
                "expires_at": expires_at,
                "stop_ids": stop_ids,
                "stop_sequences": sequences,
            }
            model, times = _ARRIVALS_MODEL, columns.times[rows]
            if run.update:
                fields |= change_fields(run.update)
            if call and run.schedule and call.scheduled > out.now and status != "cancelled":
                fields["passed_early"] = passed_early(run, call, out.now)
            if models:
                model = models.get(tasks.ARRIVALS.name, model)
                fields |= {name: models[task] for task, name in _MODEL_FIELDS if task in models}
            fields["skipped_stop_ids"] = [*run.skipped_stop_ids]
            fields["headway"] = headway_s if headway_s >= 0 else None
            fields["usual_headway"] = round(usual_s) if usual_s > 0 else None
            fields["arrival_times"] = times
            fields["arrival_lows"] = columns.lows[rows]
            fields["arrival_highs"] = columns.highs[rows]
            fields["headways"] = columns.headways[rows]
            fields["bunching_probabilities"] = columns.risks[rows]
            fields["cause"] = "visit" if call else "agency"
            fields["live"] = call is not None
            fields["seen_at"] = arrival
            delay_s = call.start - call.scheduled if call else math.nan
            fields["delay"] = round(delay_s) if delay_s == delay_s else None
            fields["occupancy"] = fields["leaves_at"] = None
            fields["departure_times"] = times
            run.arrivals = model, fields
            if call:
                hourly = columns.hourly
                hourly_s, hourly_times = (hourly[0][rows], hourly[1][rows]) if hourly else (None, None)
                # This makes a named tuple in half the time of its own constructor.
                out.send(tuple.__new__(VisitForecast, (
                    line.shard, model, fields, hourly_s, call.start, call.scheduled, call.is_observed,
                    call.is_from_taps, loads, call.departure, hourly_times,
                )))  # fmt: skip
            else:
                out.send(VisitForecast(line.shard, model, fields, loads=loads))
        if has_loads and self._has_crowding:
            model = _CROWDING_MODEL if call else _ARRIVALS_MODEL
            if models:
                model = models.get(tasks.CROWDING.name, model)
            if is_gauged:
                data_level = "occupancy"
            else:
                data_level = "counts" if load is not None else "headways" if headway_s >= 0 else "history"
            if not (limits := self._limits.get((route_id, vehicle_id))):
                limits = self._limits[route_id, vehicle_id] = self.context.settings.crowding.limits(
                    route_id, vehicle_id
                )
            seats, most_uncrowded, capacity = limits
            run.crowding = record = tuple.__new__(CrowdingRecord, (
                model, most_uncrowded, service_date, trip_id, start_time, scheduled_trip_id, route_id,
                direction_id, vehicle_id, status, sequence, stop_id, arrival, load, expires_at, stop_ids,
                sequences, data_level, seats, capacity, loads,
            ))  # fmt: skip
            self._crowding.append((out.order, out.now, record))

    def restate_changes(self, line: Line, run: Run) -> None:
        """Send the run's last records again, if they list a stop that it skips, or that has moved."""
        out, skipped, changes = self.out, run.skipped_stop_ids, change_fields(run.update)
        if run.crowding and any(stop_id in skipped for stop_id in run.crowding.stop_ids):
            run.crowding = run.crowding.without(skipped)
            self._crowding.append((out.order, out.now, run.crowding))
        if not run.arrivals:
            return
        model, sent = run.arrivals
        kept = [row for row, stop_id in enumerate(sent["stop_ids"]) if stop_id not in skipped]
        if len(kept) == len(sent["stop_ids"]) and changes == {
            name: sent[name] for name in _CHANGES if name in sent
        }:
            return
        listed = [name for name in _PER_STOP if sent.get(name) is not None]
        fields = sent | {name: [sent[name][row] for row in kept] for name in listed}
        fields = {name: value for name, value in fields.items() if name not in _CHANGES} | changes
        fields["skipped_stop_ids"], fields["cause"] = list(skipped), "agency"
        # A record that an earlier release stored has no departures.
        fields.setdefault("departure_times", fields["arrival_times"])
        fields |= {name: [max(time, math.ceil(out.now)) for time in fields[name]] for name in _TIMES}
        run.arrivals = model, fields
        out.send(VisitForecast(line.shard, model, fields))
