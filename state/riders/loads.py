"""The view of each bus: who is aboard, and how many of them will still be at each stop ahead."""

import numpy as np

from state.context import Context
from state.outbox import Outbox
from state.riders.bus import Bus, LoadCase, Ride
from state.riders.forecaster import Desk
from state.riders.records import BusFields
from state.riders.seats import RIDERS
from state.riders.table import MAX_COLUMNS
from state.riders.tasks import BUS_LOAD, LOAD_HORIZON_STARTS, MODEL
from state.riders.totals import project_loads
from state.scoring.ledger import Ledger
from state.stored import stored

_HORIZONS = np.searchsorted(LOAD_HORIZON_STARTS, np.arange(1, MAX_COLUMNS), side="right")


@stored("riders.loads")
class Loads:
    def __init__(self, context: Context) -> None:
        self.ledger: Ledger[LoadCase] = Ledger(BUS_LOAD, context, context.settings.riders.max_ride_s)
        self._cases = 0

    def view(self, bus: Bus, desk: Desk, out: Outbox) -> None:
        """Publish a bus. The view is scored if none of its riders is part of an earlier scored one."""
        stop_ids, position = bus.line.stop_ids, bus.position(out.now)
        sums, loads = np.zeros((2, len(stop_ids), 1 + len(BUS_LOAD.models)))
        count, aboard, irregular, emptied = project_loads(
            bus.line.table, bus.seats, position, float(out.now), desk.sheet, desk.whole, sums, loads
        )
        if emptied:
            for ride in [ride for row, ride in bus.rides.items() if not bus.seats[row, RIDERS]]:
                bus.unseat(ride)
        bus.viewed_at, bus.was_carrying = out.now, bool(bus.rides)
        columns = desk.whole[:count].tolist()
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
            "stop_ids": [stop_ids[column] for column in columns],
            "arrival_times": desk.whole[count : 2 * count].tolist(),
            "loads": loads[:count, 1].round(1).tolist(),
        }
        out.publish("buses", MODEL, bus.vehicle_id or bus.trip_id, fields)
        rides = bus.rides.values()
        if count and any(position[-1]) and not any(ride.load_case for ride in rides):
            self._cases += 1
            case = LoadCase(
                self._cases, columns, loads[:count].copy(), sum(r.riders for r in rides), len(rides)
            )
            for ride in rides:
                ride.load_case = case
            self.ledger.issue(case.key, case, out.now, bus.route_id, count)

    def note_alighting(self, ride: Ride, case: LoadCase, column: int) -> None:
        """A rider who gets off at a stop that was not listed counts as staying to the end."""
        if column in case.columns:
            case.rows[case.columns.index(column), 0] += ride.riders
        case.rides_open -= 1
        if not case.rides_open and self.ledger.case(case.key) is not None:
            case.rows[:, 0] = case.riders - case.rows[:, 0].cumsum()
            self.ledger.score_many(case.key, case.rows, _HORIZONS[: len(case.rows)])
