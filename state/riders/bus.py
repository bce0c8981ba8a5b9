"""Bus runs and the rides aboard them."""

from dataclasses import dataclass

import numpy as np

from state.compiling import Fields
from state.events import Tap
from state.riders.line import LineFlows
from state.riders.places import Singles, one_copy
from state.riders.posteriors import FACTS, RIDERS
from state.riders.table import ELSEWHERE, learn_visit
from state.scoring.task import Floats
from state.stored import stored
from state.transit.stop_order import NEVER

# A bus that is silent this long may have been parked, so no travel time is learned across the gap.
SILENCE_S = 1_800
# Without a trip id, stops further apart than this are not taken to be on one run.
_LONGEST_RUN_S = 3_600
# A bus has left a stop once it has had no tap there for this long.
_DWELL_S = 40
# More tap-ons than this without a tap-off cannot be one bus, so the oldest give way.
MAX_ABOARD = 512
_ROWS_A_STEP = 16

# A ride that the weights will learn from: its options, their features, and the best one's probability.
Example = tuple[list[int], Singles, float]


@stored("riders.load_case")
@dataclass(slots=True)
class LoadCase:
    """One view of a bus, waiting for the tap-off of every rider that it covered."""

    key: int
    columns: list[int]  # of the stops ahead
    rows: Floats  # a row a stop; the first column gathers the riders who get off there
    riders: int
    rides_open: int
    # On a line without tap-offs: when the bus was viewed, and how many of the rides have been inferred.
    viewed_at: float | None = None
    rides_inferred: int = 0
    has_outcome: bool = False


@stored("riders.ride")
@dataclass(slots=True, eq=False)
class OpenRide:
    """One boarding, from its tap-on until its tap-off, its inferred end or its expiry."""

    bus: "BusRun"
    at: float
    transaction_id: str
    riders: int
    origin: int
    context: int
    category: int
    has_card: bool
    is_regular: bool
    row: int = -1  # among the bus's posteriors, while the rider is believed aboard
    guesses: bytes = b""  # what each model said at boarding, as `scratch.GUESSES` packs it
    # The latest record: the stop that it names, its number and its time.
    named: int = ELSEWHERE
    revision: int = 0
    revised_at: float = NEVER
    example: Example | None = None
    load_case: LoadCase | None = None
    # Its part of that case's predictions, to take out again if its end cannot be inferred.
    load_share: Singles | None = None
    model: int = 0  # the row of the model that was served
    is_forecast: bool = True  # false if it came late, or no stop was known ahead
    is_overdue: bool = False  # it has outlasted `max_ride_s`, and waits for the card's next boarding
    first_stop_id: str = ""  # see `TapOn`


@stored("riders.bus")
class BusRun:
    """One run of one vehicle, as its taps show it."""

    __slots__ = (
        *("direction_id", "line", "name", "route_id", "trip_id", "vehicle_id"),
        *("arrived_at", "called_at", "previous", "seen_at", "started_at", "stop"),
        *("free_rows", "rides", "posteriors", "viewed_at", "was_carrying"),
    )

    def __init__(self, line: LineFlows, tap: Tap, number: int) -> None:
        self.line = line
        self.route_id, self.direction_id = one_copy(tap.route_id), one_copy(tap.direction_id)
        self.vehicle_id, self.trip_id = tap.vehicle_id, tap.trip_id
        self.name = f"{tap.route_id}-{tap.vehicle_id or tap.trip_id}-{tap.time:.0f}-{number}"
        self.stop = self.previous = ELSEWHERE
        self.started_at = self.arrived_at = self.seen_at = float(tap.time)
        self.called_at = np.full(len(line.stop_ids), NEVER)
        # Those believed aboard, by their row in `posteriors`, in order of boarding.
        self.rides: dict[int, OpenRide] = {}
        self.posteriors: Singles = np.zeros((0, FACTS), np.float32)
        self.free_rows: list[int] = []
        self.viewed_at, self.was_carrying = NEVER, False

    @property
    def is_identified(self) -> bool:
        """If not, its taps name neither vehicle nor trip, and it carries a single ride."""
        return bool(self.vehicle_id or self.trip_id)

    def progress(self, now: float, is_entry_only: bool) -> Fields:
        """Of a `BusProgress`."""
        started_at, has_left = self.started_at, now - self.seen_at >= _DWELL_S
        cash, card = self.line.tap_off_rates()
        return self.stop, self.arrived_at - started_at, now - started_at, has_left, cash, card, is_entry_only

    def see(self, stop: int, at: float) -> bool:
        """Note a tap, and tell whether the bus has called at a new stop. An older tap changes nothing."""
        silence_s = at - self.seen_at
        if silence_s < 0 or stop == ELSEWHERE:
            return False
        self.seen_at = at
        if stop == self.stop and silence_s <= SILENCE_S:
            if not self.previous:
                # A bus that waits at its first stop sets off from its last tap there.
                self.called_at[stop] = self.arrived_at = at
            return False
        if stop >= len(self.called_at):
            self.called_at = np.append(
                self.called_at, [NEVER] * (len(self.line.stop_ids) - len(self.called_at))
            )
        is_resumed = silence_s > SILENCE_S
        self.previous, self.stop, self.arrived_at = ELSEWHERE if is_resumed else self.stop, stop, at
        if self.vehicle_id or self.trip_id:
            since = at if is_resumed else NEVER if self.trip_id else at - _LONGEST_RUN_S
            learn_visit(self.line.table, self.called_at, stop, at, since, 1.0)
        return True

    def add(self, ride: OpenRide) -> None:
        width = FACTS + len(self.line.stop_ids)
        if len(self.rides) == MAX_ABOARD:
            self.remove(next(iter(self.rides.values())))
        if not self.free_rows or self.posteriors.shape[1] < width:
            old = self.posteriors
            rows = len(old) if self.free_rows else len(old) + (_ROWS_A_STEP if self.is_identified else 1)
            self.posteriors = np.zeros((rows, width), np.float32)
            self.posteriors[: len(old), : old.shape[1]] = old
            self.free_rows += range(rows - 1, len(old) - 1, -1)
        ride.row = self.free_rows.pop()
        self.rides[ride.row] = ride

    def remove(self, ride: OpenRide) -> None:
        if ride.row >= 0:
            del self.rides[ride.row]
            self.posteriors[ride.row, RIDERS] = 0
            self.free_rows.append(ride.row)
            ride.row = -1

    def end(self) -> None:
        """The vehicle has gone on to another run. Its last riders may still tap off."""
        for ride in self.rides.values():
            ride.row = -1
        self.rides, self.free_rows, self.posteriors = {}, [], np.zeros((0, FACTS), np.float32)
