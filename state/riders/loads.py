"""The view of each bus: who is aboard, and how many of them will still be at each stop ahead."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from state.context import Context
from state.outbox import Outbox
from state.riders.aboard import Aboard, arrival_times
from state.riders.announcing import LEAST_PRESENCE
from state.riders.bus import Bus, Ride
from state.riders.forecaster import nearest_first
from state.riders.places import Integers
from state.riders.ragged import Ragged
from state.riders.records import BusFields
from state.riders.tasks import BUS_LOAD, LOAD_HORIZON_STARTS, MODEL
from state.scoring.ledger import Ledger
from state.scoring.task import Floats

# A stop is listed as ahead if at least this many riders are expected to get off there.
_LEAST_ALIGHTING = 0.005
_HYBRID_GUESS = 2


@dataclass(slots=True)
class LoadCase:
    """One view, waiting for the tap-off of every rider that it covered."""

    key: int
    places: dict[int, int]  # the column of each stop ahead -> its place among them
    rows: Floats  # a row a stop; the first column gathers the riders who get off there
    riders: int
    rides_open: int


class Loads:
    def __init__(self, context: Context) -> None:
        self.ledger: Ledger[LoadCase] = Ledger(BUS_LOAD, context, context.settings.riders.max_ride_s)
        self._cases = 0

    def view(self, buses: list[Bus], out: Outbox) -> None:
        """Publish each bus. A view is scored if none of its riders is part of an earlier scored one."""
        for bus in buses:
            if not bus.rides:
                _publish(bus, 0.0, 0.0, [], [], [], out)
        if carrying := [bus for bus in buses if bus.rides]:
            self._view_carrying(carrying, out)

    def _view_carrying(self, buses: list[Bus], out: Outbox) -> None:
        rides = [ride for bus in buses for ride in bus.rides.values()]
        aboard = Aboard(rides, out.now)
        stops = Ragged(np.array([len(bus.line.stop_ids) for bus in buses]))
        crowds = Ragged(np.array([len(bus.rides) for bus in buses]))
        firsts = crowds.spread(stops.starts)
        cells = aboard.rides.spread(firsts) + aboard.columns

        def by_stop(values: NDArray[np.floating]) -> Floats:
            return np.bincount(cells, values, stops.ends[-1])

        riders = aboard.rides.spread(aboard.riders)
        leaving = aboard.probabilities * riders
        alighting, timed = by_stop(leaving), by_stop(leaving * aboard.is_timed)
        ahead_s = by_stop(leaving * aboard.is_timed * aboard.ahead_s) / np.maximum(timed, 1e-30)
        order_s = (ahead_s - stops.spread(np.minimum.reduceat(ahead_s, stops.starts))).astype(np.float32)
        listed, ends = nearest_first(timed >= _LEAST_ALIGHTING, order_s, stops)

        # The paper's dynamic rule: a rider whose stop has been passed follows the flows from there.
        guessed = np.array([ride.guesses[_HYBRID_GUESS] if ride.is_regular else -1 for ride in rides])
        is_guess = aboard.columns == aboard.rides.spread(guessed)
        hybrid = np.where(aboard.rides.spread(aboard.rides.counts(is_guess)), is_guess, aboard.flow_shares)
        gone = np.array([alighting, by_stop(aboard.flow_shares * riders), by_stop(hybrid * riders)])
        totals = stops.sums(gone)
        counts = np.diff(ends, prepend=0)
        running = np.concatenate([np.zeros((3, 1)), gone[:, listed].cumsum(axis=1)], axis=1)
        staying = np.maximum((totals + running[:, ends - counts]).repeat(counts, axis=1) - running[:, 1:], 0)

        is_irregular = np.array([not ride.is_regular for ride in rides])
        irregular = crowds.sums(aboard.riders * aboard.presence * is_irregular) / np.maximum(totals[0], 1e-30)
        columns, loads = stops.places[listed].tolist(), staying[0].round(1).tolist()
        times = arrival_times(out.now, ahead_s[listed])
        for ride, presence in zip(rides, aboard.presence.tolist(), strict=True):
            if presence < LEAST_PRESENCE:
                del ride.bus.rides[ride.key]
        start = 0
        for bus, end, total, share in zip(buses, ends, totals[0].tolist(), irregular.tolist(), strict=True):
            _publish(bus, total, share, columns[start:end], times[start:end], loads[start:end], out)
            if start < end and _is_scorable(bus):
                self._open_case(bus, columns[start:end], staying[:, start:end], out.now)
            start = end

    def note_alighting(self, ride: Ride, case: LoadCase, column: int) -> None:
        """A rider who gets off at a stop that was not listed counts as staying to the end."""
        if column in case.places:
            case.rows[case.places[column], 0] += ride.riders
        case.rides_open -= 1
        if not case.rides_open and self.ledger.case(case.key) is not None:
            case.rows[:, 0] = case.riders - case.rows[:, 0].cumsum()
            self.ledger.score_many(case.key, case.rows, _horizons(len(case.rows)))

    def _open_case(self, bus: Bus, columns: list[int], staying: Floats, now: float) -> None:
        self._cases += 1
        rows = np.zeros((len(columns), 1 + len(staying)))
        rows[:, 1:] = staying.T
        riders = sum(ride.riders for ride in bus.rides.values())
        places = {column: place for place, column in enumerate(columns)}
        case = LoadCase(self._cases, places, rows, riders, len(bus.rides))
        for ride in bus.rides.values():
            ride.load_case = case
        self.ledger.issue(case.key, case, now, bus.route_id, len(columns))


def _is_scorable(bus: Bus) -> bool:
    return (
        bool(bus.rides)
        and bus.line.tap_off_rate(True) > 0
        and not any(r.load_case for r in bus.rides.values())
    )


def _horizons(stops: int) -> Integers:
    return np.searchsorted(LOAD_HORIZON_STARTS, np.arange(1, stops + 1), side="right")


def _publish(
    bus: Bus,
    aboard: float,
    irregular_share: float,
    columns: list[int],
    times: list[int],
    loads: list[float],
    out: Outbox,
) -> None:
    stop_ids = bus.line.stop_ids
    fields: BusFields = {
        "bus": bus.name,
        "route_id": bus.route_id,
        "direction_id": bus.direction_id,
        "vehicle_id": bus.vehicle_id,
        "trip_id_performed": bus.trip_id,
        "stop_id": stop_ids[bus.stop],
        "seen_at": bus.seen_at,
        "aboard": round(aboard, 1),
        "irregular_share": round(irregular_share, 3),
        "stop_ids": [stop_ids[column] for column in columns],
        "arrival_times": times,
        "loads": loads,
    }
    out.publish("buses", MODEL, bus.vehicle_id or bus.trip_id, fields)
