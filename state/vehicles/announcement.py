"""The news of a timetabled trip, before it starts."""

import math

import numpy as np

from state.arrays import Array
from state.context import Context
from state.next_trips.messages import GRACE_S, AnnouncedTrip
from state.outbox import Outbox
from state.vehicles.line import Line
from state.vehicles.plan import HistoricalProfile, Plan, profile_table
from state.vehicles.publishing import RunStatus, columns_of, publish
from state.vehicles.run import Run


class Announcement:
    """It waits its turn among the visits of a batch, so that it need not cut the batch short.

    It is never posted among the expected arrivals, as a bus that has not been seen leads no other.
    """

    def __init__(self, line: Line, run: Run, plan: Plan, course: Array, has_loads: bool, out: Outbox) -> None:
        assert run.schedule
        self._line, self._run, self._plan, self._schedule = line, run, plan, run.schedule
        self._usual = HistoricalProfile(*profile_table(course).astype(float))
        self._made_at = out.order, out.now
        self._served = slice(int(plan.stop_ids[0] in run.skipped_stop_ids), None)
        self._standing = RunStatus(
            "upcoming",
            None,
            math.nan,
            line.usual_headway.seconds,
            run.schedule.arrivals[0] + GRACE_S,
            plan.stop_ids[self._served],
            plan.sequences and plan.sequences[self._served],
            has_loads,
        )

    def publish(self, context: Context, out: Outbox) -> None:
        """It sets the outbox's clock back to when the announcement was made."""
        out.order, out.now = self._made_at
        standing, schedule, planned = self._standing, self._schedule, self._plan.sequences or []
        usual = self._usual
        # The plan leaves out the stops to be skipped, which may yet be served after all.
        sequences = [number for number in schedule.sequences if number <= planned[-1]]
        usual_s, loads = (np.interp(sequences, planned, column) for column in (usual.base_s, usual.load))
        told = self._line.shard, self._run.key, schedule, usual_s, loads if standing.has_loads else None
        out.send(AnnouncedTrip(*told, standing.usual_headway_s))
        if standing.has_loads:
            seated, uncrowded, _ = context.settings.crowding.limits(self._line.key[0], "")
            unused = np.zeros(len(planned))
            columns = columns_of(np.array([unused] * 3), unused, unused, usual.load, (seated, uncrowded))
            publish(self._line, self._run, standing, columns, self._served, context, out)
