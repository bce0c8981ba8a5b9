"""What the timetable promised for the run of a record."""

from ridecast.outputs import Record
from state.context import Context
from state.timetable import ScheduledRun


def scheduled_run(record: Record, context: Context) -> ScheduledRun | None:
    """None too for a trip that promises only a headway."""
    trip_id, start_time = record["scheduled_trip_id"], record["start_time"]
    run = context.network.timetable.run(context.calendar, record["service_date"], trip_id, start_time)
    return run if run and run.is_exact else None


def scheduled_times(record: Record, context: Context) -> list[float | None]:
    """Beside the record's `stop_ids`."""
    run = scheduled_run(record, context)
    if not run or not record["stop_sequences"]:
        return [None] * len(record["stop_ids"])
    due = dict(zip(zip(run.sequences, run.stop_ids, strict=True), run.arrivals, strict=True))
    return [due.get(call) for call in zip(record["stop_sequences"], record["stop_ids"], strict=True)]


def delay_s(record: Record, context: Context) -> float | None:
    """At the next stop. Records of earlier releases do not say, so it is worked out."""
    delay: float | None = record.get("delay")
    if delay is None and record.get("arrival_times") and (due := scheduled_times(record, context)[0]):
        delay = round(record["arrival_times"][0] - due)
    return delay


def is_live(record: Record) -> bool:
    """Whether a bus is known to work the run."""
    return bool(record.get("live", record["status"] == "running"))
