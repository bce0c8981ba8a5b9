"""The view of each bus: who is aboard, and how many of them will still be at each stop ahead."""

from operator import attrgetter

import numpy as np

from state.context import Context
from state.fares.service_day import service_day_end
from state.outbox import Outbox
from state.riders.bus import BusRun, LoadCase, OpenRide
from state.riders.models import MODEL, MODELS, ROW_OF
from state.riders.posteriors import RIDERS
from state.riders.records import BusFields
from state.riders.scratch import Workspace
from state.riders.table import MAX_COLUMNS
from state.riders.tasks import BUS_LOAD, LOAD_HORIZON_STARTS
from state.riders.totals import project_loads
from state.scoring.ledger import Ledger
from state.stored import stored

_HORIZONS = np.searchsorted(LOAD_HORIZON_STARTS, np.arange(1, MAX_COLUMNS), side="right")
_load_case, _riders = attrgetter("load_case"), attrgetter("riders")


@stored("riders.loads")
class BusLoads:
    """Without tap-offs, a view is scored on those of its riders whose stops could be inferred."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.ledger: Ledger[LoadCase] = Ledger(BUS_LOAD, context, context.settings.riders.max_ride_s)
        self._cases = 0

    def view(
        self, bus: BusRun, is_entry_only: bool, expansion: float | None, workspace: Workspace, out: Outbox
    ) -> None:
        """Publish a bus. The view is scored if none of its riders is part of an earlier scored one."""
        stop_ids, progress = bus.line.stop_ids, bus.progress(out.now, is_entry_only)
        scratch = workspace.scratch
        riders = scratch.riders
        if is_entry_only:
            riders = np.empty((max(len(bus.posteriors), 1), len(stop_ids), len(MODELS)))
        count, aboard, irregular, dropped = project_loads(
            bus.line.table, bus.posteriors, progress, float(out.now), workspace.fields, riders
        )
        if dropped:
            for ride in [ride for row, ride in bus.rides.items() if not bus.posteriors[row, RIDERS]]:
                bus.remove(ride)
        bus.viewed_at, bus.was_carrying = out.now, bool(bus.rides)
        columns, all_loads = workspace.listed[:count].tolist(), None
        if expansion:
            all_loads = (scratch.loads[:count, 1 + ROW_OF[MODEL]] * expansion).round(1).tolist()
        fields: BusFields = {
            "bus": bus.name,
            "route_id": bus.route_id,
            "direction_id": bus.direction_id,
            "vehicle_id": bus.vehicle_id,
            "trip_id_performed": bus.trip_id,
            "stop_id": stop_ids[bus.stop],
            "seen_at": bus.seen_at,
            "aboard": round(aboard, 1),
            "irregular_share": round(irregular / aboard, 3) if aboard else 0.0,
            "stop_ids": bus.line.named(columns),
            "arrival_times": workspace.listed[count : 2 * count].tolist(),
            "loads": workspace.chances[:count].tolist(),
            "expansion": expansion,
            "all_riders_aboard": expansion and round(aboard * expansion, 1),
            "all_riders_loads": all_loads,
        }
        out.publish("buses", MODEL, bus.vehicle_id or bus.trip_id, fields)
        rides = bus.rides.values()
        can_resolve = is_entry_only or any(bus.line.tapped_off)
        if count and can_resolve and not any(map(_load_case, rides)):
            self._cases += 1
            rows = scratch.loads[:count].copy()
            case = LoadCase(self._cases, columns, rows, sum(map(_riders, rides)), len(rides))
            for ride in rides:
                ride.load_case = case
            if is_entry_only:
                case.viewed_at = out.now
                shares = (riders[:, :1] - riders[:, columns].cumsum(axis=1)).astype(np.float32)
                for ride in rides:
                    ride.load_share = shares[ride.row]
            self.ledger.issue(case.key, case, out.now, bus.route_id, count)

    def tick(self, out: Outbox) -> None:
        longest_s = self._context.settings.riders.max_ride_s
        for key, case in self.ledger.overdue(out.now):
            if (
                case.viewed_at
                and out.now <= service_day_end(self._context.calendar, case.viewed_at) + longest_s
            ):
                self.ledger.renew(key, out.now)
        self.ledger.tick(out)

    def note_alighting(self, ride: OpenRide, case: LoadCase, column: int, inferred_at: float | None) -> None:
        """A rider who gets off at a stop that was not listed counts as staying, unless they had gone."""
        if column in case.columns:
            case.rows[case.columns.index(column), 0] += ride.riders
        elif inferred_at is not None and inferred_at <= (case.viewed_at or 0):
            case.riders -= ride.riders
        case.rides_inferred += inferred_at is not None
        case.has_outcome = True
        case.rides_open -= 1
        if not case.rides_open:
            self._close(ride, case)

    def leave_out(self, ride: OpenRide) -> None:
        """Its end will never be known."""
        if (case := ride.load_case) and ride.load_share is not None:
            case.rows[:, 1:] -= ride.load_share
            case.riders -= ride.riders
            case.rides_open -= 1
            if not case.rides_open:
                self._close(ride, case)

    def _close(self, ride: OpenRide, case: LoadCase) -> None:
        if self.ledger.case(case.key) is None:
            return
        if not case.has_outcome:
            self.ledger.abandon(case.key)
            return
        alighting = case.rows[:, 0]
        np.subtract(case.riders, alighting.cumsum(), alighting)
        self.ledger.score_many(case.key, case.rows, _HORIZONS[: len(case.rows)])
        if case.rides_inferred:
            self.ledger.mark_inferred(ride.bus.route_id, len(case.rows))
