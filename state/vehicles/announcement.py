"""The news of a timetabled trip, before it starts."""

import numpy as np

from state.arrays import Array
from state.next_trips.messages import GRACE_S, AnnouncedTrip
from state.outbox import Outbox
from state.vehicles.line import Line
from state.vehicles.plan import Plan
from state.vehicles.publishing import PublishedColumns, RunPublisher, RunStatus, rounded_loads
from state.vehicles.run import Run


class Announcement:
    """It waits its turn among the visits of a batch, so that it need not cut the batch short.

    It is never posted among the expected arrivals, as a bus that has not been seen leads no other.
    """

    def __init__(self, line: Line, run: Run, plan: Plan, course: Array, has_loads: bool, out: Outbox) -> None:
        assert run.schedule
        self._line, self._run, self._plan, self._schedule = line, run, plan, run.schedule
        self._usual_s, self._loads = course["base_s"].astype(float), course["load"].astype(float)
        self._made_at = out.order, out.now
        self._served = slice(int(plan.stop_ids[0] in run.skipped_stop_ids), None)
        self._standing = RunStatus(
            "upcoming",
            None,
            line.usual_headway.seconds,
            run.schedule.arrivals[0] + GRACE_S,
            plan.stop_ids[self._served],
            plan.sequences and plan.sequences[self._served],
            has_loads,
        )

    def publish(self, publisher: RunPublisher) -> None:
        """It sets the outbox's clock back to when the announcement was made."""
        out = publisher.out
        out.order, out.now = self._made_at
        standing, schedule, planned = self._standing, self._schedule, self._plan.sequences or []
        # The plan leaves out the stops to be skipped, which may yet be served after all.
        sequences = [number for number in schedule.sequences if number <= planned[-1]]
        usual_s, loads = (np.interp(sequences, planned, column) for column in (self._usual_s, self._loads))
        told = self._run.key, schedule, usual_s, loads if standing.has_loads else None
        out.send(AnnouncedTrip(*told, standing.usual_headway_s))
        if standing.has_loads:
            columns = PublishedColumns(rounded_loads(self._loads))
            publisher.publish(self._line, self._run, standing, columns, self._served)
