"""All that one shard of rides knows: its lines, its buses and the rides aboard, as the loops see them."""

import numpy as np

from state.arrays import Array
from state.columns.arena import Arena, has_room
from state.columns.pool import Pool, has_free
from state.compiled_state import CompiledState, row_type
from state.compiling import compiled_part
from state.context import Context
from state.riders.features import FEATURES
from state.riders.forecaster import BATCH_RIDES, AlightingForecaster
from state.riders.journal import Journal, can_write
from state.riders.lines import LineIndex
from state.riders.models import GUESS_FIELDS, MODELS
from state.riders.paired_taps import FACTS
from state.riders.profiles import TRIP
from state.riders.scratch import MAX_ABOARD, Scratch
from state.riders.stop_counts import StopCounts
from state.riders.table import MAX_COLUMNS
from state.stored import stored

# Why a loop has stopped short. Python sees to it, and calls the loop again.
NOTHING, ROOM, LEARNING, NEW_LINE, NEW_STOP = range(5)
# A bus is viewed at most this many a minute. In a large city each then waits longer.
VIEWS_A_MINUTE = 200
# Even with no lower limit, a stop with no chance at all is not listed.
_TINY = 1e-30

# One run of one vehicle, as its taps show it. With neither vehicle nor trip, it carries a single ride.
BUS = row_type(
    **dict.fromkeys(("started_at", "arrived_at", "seen_at", "viewed_at"), "f8"),
    number="i8",
    # Among the doubles, when it called at each stop. Among the singles, its posteriors: a row a rider.
    calls="i8",
    posteriors="i8",
    **dict.fromkeys(("calls_size", "rows", "width", "free_row", "aboard"), "i4"),
    **dict.fromkeys(("line", "route", "direction", "vehicle", "trip"), "i4"),
    # Columns of its line.
    stop="i4",
    previous="i4",
    # The open rides that began on it.
    rides="i4",
    is_running="?",
    was_carrying="?",
)
# One boarding, from its tap-on until its tap-off, its inferred end or its expiry.
RIDE = row_type(
    **dict.fromkeys(("at", "day_end", "issued_at", "revised_at"), "f8"),
    number="i8",
    riders="i8",
    # If the weights will learn from it: among the singles, a row an option, and the best one's probability.
    example="i8",
    share="f8",
    # Among the singles, its part of its load case's predictions, to take out if its end cannot be inferred.
    load_share="i8",
    **dict.fromkeys(("example_size", "load_share_size", "bus", "load_case", "route", "board_stop"), "i4"),
    # Columns of its line: where it began, and the stop that its latest record names.
    origin="i4",
    named="i4",
    revision="i4",
    # Among the bus's posteriors, while the rider is believed aboard, and else -1.
    row="i4",
    first_stop_code="u4",
    # Each model's guess at boarding, and then the probability served.
    guesses=("f4", len(MODELS) * len(GUESS_FIELDS) + 1),
    **dict.fromkeys(("context", "category", "model"), "u1"),
    has_card="?",
    is_regular="?",
    # False if it came late, or no stop was known ahead.
    is_forecast="?",
    # It has outlasted `max_ride_s`, and waits for the card's next boarding.
    is_overdue="?",
)
# An option's features, and then its column.
EXAMPLE_WIDTH = FEATURES + 1
# One view of a bus, waiting for the end of every ride that it covered.
LOAD_CASE = row_type(
    issued_at="f8",
    # On a line without tap-offs: when the bus was viewed, and the end of that service day.
    viewed_at="f8",
    day_end="f8",
    riders="i8",
    # Among the doubles, a row for each stop ahead.
    start="i8",
    stops="i4",
    route="i4",
    # The rides that refer to it, and those of them that it still waits for.
    rides="i4",
    rides_open="i4",
    is_open="?",
    is_inferred="?",
    has_outcome="?",
)
# The riders who get off at the stop, each model's load there, and the stop's column.
CASE_WIDTH = len(MODELS) + 2
# A tap of the frame, with its ids as numbers. Those of its line come from the timetable if it lacks them.
NUMBERED_TAP = row_type(
    order="i8",
    now="f8",
    profile="i8",
    profile_end="i8",
    **dict.fromkeys(("stop", "route", "direction", "vehicle", "trip", "rider_category"), "i4"),
    line_route="i4",
    line_direction="i4",
)


@stored("riders.ridership")
class Ridership(CompiledState):
    """Rides and load cases are listed while open, oldest first, and buses while they are running."""

    derived = ("journal", "scratch", "taps", "facts", "profiles", "due", "expected", "expected_stops")
    lines: LineIndex
    forecaster: AlightingForecaster
    window: StopCounts
    buses: Pool
    rides: Pool
    load_cases: Pool
    singles: Arena
    doubles: Arena
    runs: int
    draws: int
    open_rides: int
    # Whether the riders flow was asked for, and whether a later stage takes `Boarded` or `Alighted`.
    is_served: bool
    is_heard: bool
    max_ride_s: float
    max_walk_m: float
    max_transfer_s: float
    least_listed: float
    need: int
    needy_line: int
    journal: Journal
    scratch: Scratch
    # The frame.
    taps: Array
    facts: Array
    profiles: Array
    # The buses that this tick has yet to view, last first.
    due: Array
    due_count: int
    # See `running_buses.expect`.
    expected: Array
    expected_stops: Array

    def __init__(self, context: Context) -> None:
        self._context, self.lines, self.forecaster = context, LineIndex(context), AlightingForecaster(context)
        self.buses, self.rides, self.load_cases = Pool(BUS), Pool(RIDE), Pool(LOAD_CASE)
        self.window, self.doubles = StopCounts(), Arena(np.float64, 2 * CASE_WIDTH * MAX_COLUMNS)
        self.singles = Arena(np.float32, len(MODELS) * MAX_ABOARD * MAX_COLUMNS)
        self.derive()

    def derive(self) -> None:
        settings = self._context.settings
        self.is_served, self.max_ride_s = "riders" in self._context.flows, settings.riders.max_ride_s
        self.max_walk_m, self.max_transfer_s = settings.fares.max_walk_m, settings.fares.max_transfer_s
        self.least_listed, self.journal = settings.riders.least_listed_probability, Journal()
        self.scratch, self.due = Scratch(), np.zeros(VIEWS_A_MINUTE + 1, np.int64)
        self.taps, self.facts, self.profiles = (np.zeros(0, kind) for kind in (NUMBERED_TAP, FACTS, TRIP))
        self.expected, self.expected_stops = np.zeros((0, 0)), np.zeros(0, np.int32)

    def start_frame(self) -> None:
        """Until now, the last frame's records could refer to slots and numbers that are no longer in use."""
        lines, buses = self.lines, self.buses.rows
        for pool in self.buses, self.rides, self.load_cases, lines.pool:
            pool.recycle()
        self._compact()
        if lines.ids.needs_sweep:
            buses, rides = buses[self.live_buses()], self.rides.rows["route"][self.rides.listed()]
            of_buses = [buses[name] for name in ("route", "direction", "vehicle", "trip")]
            of_lines = [lines.pool.rows["route"], lines.pool.rows["direction"], lines.categories]
            lines.ids.sweep([*of_buses, *of_lines, rides, self.load_cases.rows["route"]])
        if lines.stop_ids.needs_sweep:
            keys, known = lines.shared.links["key"][lines.shared.listed()], lines.pool.rows
            pairs = [keys >> 32, keys & 0xFFFFFFFF]
            lines.stop_ids.sweep([*pairs, known["stops"], known["stop"], self.window.stops.filled()])

    def live_buses(self) -> Array:
        return np.flatnonzero(self.buses.rows["is_running"] | (self.buses.rows["rides"] > 0))

    def make_room(self) -> None:
        for pool in self.buses, self.rides, self.load_cases, self.lines.shared:
            pool.reserve(1)
        self.journal.make_room()
        self._compact()

    def _compact(self) -> None:
        buses, rides, cases = self.buses.rows, self.rides.rows, self.load_cases.rows
        if self.singles.needs_compacting:
            of_rides = [(rides[name], rides[f"{name}_size"]) for name in ("example", "load_share")]
            self.singles.compact([(buses["posteriors"], buses["rows"] * buses["width"]), *of_rides])
        if self.doubles.needs_compacting:
            self.doubles.compact(
                [(buses["calls"], buses["calls_size"]), (cases["start"], cases["stops"] * CASE_WIDTH)]
            )


@compiled_part
def is_ready(state: Ridership) -> bool:
    """Whether a loop can take one more step. If not, `need` says why."""
    has_slots = has_free(state.buses.links) & has_free(state.rides.links) & has_free(state.load_cases.links)
    has_cells = has_free(state.lines.shared.links) & has_room(state.singles) & has_room(state.doubles)
    if state.forecaster.is_step_due or state.forecaster.judged.used >= BATCH_RIDES:
        state.need = LEARNING
    else:
        state.need = NOTHING if has_slots and has_cells and can_write(state.journal) else ROOM
    return state.need == NOTHING


@compiled_part
def least_listed(state: Ridership, strictness: float) -> float:
    return state.least_listed * strictness + _TINY
