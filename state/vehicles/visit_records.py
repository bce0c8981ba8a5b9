"""The records of a batch of visits, once they have been predicted."""

import math

import numpy as np

from state.vehicles.announcement import Announcement
from state.vehicles.batch import VisitBatch
from state.vehicles.expected_arrivals import GIVEN_UP_S
from state.vehicles.line import Line
from state.vehicles.models import StopForecasts
from state.vehicles.plan import Plan
from state.vehicles.publishing import PublishedColumns, RunPublisher, RunStatus, rounded_loads
from state.vehicles.records import Status
from state.vehicles.run import Call, Run

# Its order and clock, its call, its plan's first row ahead, and the announcements since the visit before.
# Its line and its run go on changing while it waits.
PendingVisit = tuple[int, float, Line, Run, Call, Plan, int, tuple[Announcement, ...]]


def publish_visits(
    visits: list[PendingVisit], batch: VisitBatch, forecast: StopForecasts, publisher: RunPublisher
) -> None:
    bus, out, (lows, times, highs) = batch.bus, publisher.out, forecast.times.astype(np.int64)
    risks, hourly_s = forecast.risks.astype(float).round(4), batch.ahead.base_s + batch.ahead.hourly_s
    hourly = hourly_s, batch.spread(bus.start) + hourly_s
    columns = PublishedColumns(
        rounded_loads(forecast.loads), lows, times, highs, forecast.headways_s, risks, hourly
    )
    is_warned = batch.greatest(risks) >= publisher.context.settings.bunching.alert_probability
    figures = (
        batch.starts,
        batch.ends,
        is_warned,
        bus.headway_s,
        bus.has_loads,
        bus.known_load,
        bus.is_load_gauged,
    )
    rows = zip(visits, forecast.models, *(column.tolist() for column in figures), strict=True)
    for visit, models, first, last, has_warning, headway_s, has_loads, load, is_load_gauged in rows:
        order, now, line, run, call, plan, ahead, announcements = visit
        for announcement in announcements:
            announcement.publish(publisher)
        out.order, out.now, run.vehicle_id = order, now, call.vehicle_id
        status: Status = "running"
        if last > first:
            expires_at = highs.item(last - 1 if call.is_from_taps else first) + GIVEN_UP_S
        elif plan.is_complete:
            status, expires_at = "finished", math.ceil(now)
        else:
            expires_at = math.ceil(now) + GIVEN_UP_S
        if has_warning and run.first_warning is None:
            run.first_warning = call.calls_before
        standing = tuple.__new__(RunStatus, (
            status, call, call.usual_headway_s, expires_at, plan.stop_ids[ahead:],
            plan.sequences and plan.sequences[ahead:], has_loads > 0, headway_s, load, is_load_gauged > 0,
            models,
        ))  # fmt: skip
        publisher.publish(line, run, standing, columns, slice(first, last))
