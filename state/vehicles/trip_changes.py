"""What an agency's update changes of a trip: whether it runs, from when, and to which stops."""

import math
from typing import Any

from state.context import Context
from state.events import TripUpdate
from state.timetable import ScheduledRun, clock_seconds
from state.transit.runs import RunKey
from state.vehicles.run import Call, Run

# With neither timetable nor prediction, a cancelled trip is taken to have had this long to go.
_UNKNOWN_TRIP_S = 7_200
# A trip that is cancelled when it is nearly over, or overdue, is shown so for at least this long.
_LEAST_CANCELLED_S = 600


def change_fields(update: TripUpdate | None) -> dict[str, Any]:
    """The fields of an `arrivals` record that only a changed trip has."""
    fields: dict[str, Any] = {}
    if update and update.relationship:
        fields["relationship"] = update.relationship
    if update and update.moved_stop_ids:
        fields["assigned_stops"] = dict(zip(update.moved_stop_ids, update.assigned_stop_ids, strict=False))
    return fields


def passed_early(run: Run, last: Call, now: float) -> list[dict[str, float]]:
    """The stops behind a bus at which the timetable still expects it."""
    passed: list[dict[str, float]] = []
    for call in (
        reversed(run.calls[: last.calls_before + 1]) if run.schedule and run.schedule.is_exact else ()
    ):
        if not (call.scheduled > now and run.schedule and call.place in run.scheduled_places):
            break
        sequence = run.schedule.sequences[run.scheduled_places.index(call.place)]
        passed.append({"stop_sequence": sequence, "arrived_at": call.arrival, "due_at": call.scheduled})
    return passed[::-1]


def changed_schedule(key: RunKey, update: TripUpdate | None, context: Context) -> ScheduledRun | None:
    """The schedule of a duplicated or a replacement trip, or None for any other."""
    if update is None or update.relationship not in ("duplicated", "replacement"):
        return None
    timetable, calendar = context.network.timetable, context.calendar
    if update.relationship == "duplicated":
        copied, start_s = (
            timetable.run(calendar, key[0], update.scheduled_trip_id, key[2]),
            clock_seconds(key[2]),
        )
        if copied is None or start_s is None:
            return None
        shift_s = calendar.service_origin(key[0]) + start_s - copied.arrivals[0]
        arrivals, departures = (
            tuple(at + shift_s for at in times) for times in (copied.arrivals, copied.departures)
        )
        return copied._replace(start_time=key[2], arrivals=arrivals, departures=departures, block_id="")
    replaced = timetable.run(calendar, *key)
    if replaced is None or not 0 < len(update.stop_ids) == len(update.arrival_times):
        return None
    # Its stops keep their timetabled numbers, if it only leaves some out.
    calls = zip(replaced.sequences, replaced.stop_ids, strict=True)
    kept = tuple(next((n for n, called in calls if called == stop_id), -1) for stop_id in update.stop_ids)
    return replaced._replace(
        stop_ids=update.stop_ids,
        sequences=tuple(range(1, len(kept) + 1)) if -1 in kept else kept,
        arrivals=update.arrival_times,
        departures=update.departure_times if len(update.departure_times) == len(update.stop_ids) else (),
    )


def has_other_stops(run: Run, schedule: ScheduledRun) -> bool:
    """An update lists only the stops ahead, so a list that has merely grown shorter is no change."""
    return run.schedule is None or run.schedule.stop_ids[-len(schedule.stop_ids) :] != schedule.stop_ids


def cancelled_until(run: Run, earlier: TripUpdate | None, now: float) -> int:
    """When the trip would have ended: by the timetable, our last prediction or the agency's."""
    ends = [run.schedule.arrivals[-1]] if run.schedule else []
    if run.arrivals:
        ends += list(run.arrivals[1]["arrival_times"][-1:])
    if earlier:
        ends += earlier.arrival_times[-1:]
    return math.ceil(max(*ends, now + _LEAST_CANCELLED_S) if ends else now + _UNKNOWN_TRIP_S)
