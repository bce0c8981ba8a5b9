"""The records of a batch of visits, once they have been predicted."""

import math

from state.context import Context
from state.outbox import Outbox
from state.vehicles.announcement import Announcement
from state.vehicles.batch import VisitBatch
from state.vehicles.expected_arrivals import GIVEN_UP_S
from state.vehicles.line import Line
from state.vehicles.models import StopForecasts
from state.vehicles.plan import Plan
from state.vehicles.publishing import RunStatus, columns_of, publish
from state.vehicles.records import Status
from state.vehicles.run import Call, Run

# Its order and clock, its call, its plan's first row ahead, and the announcements since the visit before.
# Its line and its run go on changing while it waits.
PendingVisit = tuple[int, float, Line, Run, Call, Plan, int, tuple[Announcement, ...]]


def publish_visits(
    visits: list[PendingVisit], batch: VisitBatch, forecast: StopForecasts, context: Context, out: Outbox
) -> None:
    limits = batch.spread(batch.calls["most_seated"]), batch.spread(batch.calls["most_uncrowded"])
    columns = columns_of(forecast.times, forecast.headways_s, forecast.risks, forecast.loads, limits)
    columns.hourly_s = batch.ahead.base_s + batch.ahead.hourly_s
    is_warned = batch.greatest(columns.risks) >= context.settings.bunching.alert_probability
    bus = batch.bus
    figures = batch.starts, batch.ends, is_warned, bus.headway_s, bus.has_loads > 0, bus.known_load
    rows = zip(*(column.tolist() for column in (*figures, batch.calls["is_load_gauged"] > 0)), strict=True)
    for visit, models, row in zip(visits, forecast.models, rows, strict=True):
        order, now, line, run, call, plan, ahead, announcements = visit
        first, last, has_warning, headway_s, has_loads, load, is_load_gauged = row
        for announcement in announcements:
            announcement.publish(context, out)
        out.order, out.now, run.vehicle_id = order, now, call.vehicle_id
        status: Status = "running"
        if last > first:
            expires_at = columns.highs.item(last - 1 if call.is_from_taps else first) + GIVEN_UP_S
        elif plan.is_complete:
            status, expires_at = "finished", math.ceil(now)
        else:
            expires_at = math.ceil(now) + GIVEN_UP_S
        if has_warning and run.first_warning is None:
            run.first_warning = call.calls_before
        stop_ids, sequences = plan.stop_ids[ahead:], plan.sequences and plan.sequences[ahead:]
        standing = RunStatus(
            status,
            call,
            headway_s,
            call.usual_headway_s,
            expires_at,
            stop_ids,
            sequences,
            has_loads,
            load,
            is_load_gauged,
            models,
        )
        publish(line, run, standing, columns, slice(first, last), context, out)
