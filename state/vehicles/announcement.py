"""The first record of a timetabled trip, made before it starts."""

import math

from state.arrays import Array
from state.context import Context
from state.outbox import Outbox
from state.vehicles.expected_arrivals import GIVEN_UP_S, ExpectedArrivals, gaps
from state.vehicles.line import Line
from state.vehicles.plan import HistoricalProfile, Plan
from state.vehicles.publishing import RunStatus, columns_of, publish
from state.vehicles.run import Run, UpcomingTimes


class Announcement:
    """It waits its turn among the visits of a batch, so that it need not cut the batch short."""

    _headways_s: Array

    def __init__(self, line: Line, run: Run, plan: Plan, times: Array, start: float, out: Outbox) -> None:
        """`times` are for every stop of the plan, in rows: low, arrival, high."""
        served = slice(int(plan.stop_ids[0] in run.skipped_stop_ids), None)
        self._line, self._run, self._start, self._made_at = line, run, start, (out.order, out.now)
        self._times, self._stops, self._table = times[:, served], plan.stops[served], plan.table[served]
        self.outlook = UpcomingTimes(
            out.now, dict(zip(plan.places[served], self._times.T.tolist(), strict=True))
        )
        self._standing = RunStatus(
            "upcoming",
            None,
            math.nan,
            line.usual_headway.seconds,
            start + GIVEN_UP_S,
            plan.stop_ids[served],
            plan.sequences and plan.sequences[served],
            line.has_loads,
        )

    def post(self, expected: ExpectedArrivals) -> None:
        arrivals = self._times[1]
        others = expected.post(self._run, "", self._stops, arrivals, self._start, self._standing.expires_at)
        self._headways_s = gaps(arrivals, others)[0]

    def publish(self, context: Context, out: Outbox) -> None:
        """Call after `post`. It sets the outbox's clock back to when the announcement was made."""
        out.order, out.now = self._made_at
        usual = HistoricalProfile(*self._table.T)
        seated, uncrowded, _ = context.settings.crowding.limits(self._line.key[0], "")
        columns = columns_of(self._times, self._headways_s, usual.bunched, usual.load, (seated, uncrowded))
        publish(self._line, self._run, self._standing, columns, slice(None), context, out)
