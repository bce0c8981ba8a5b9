"""Bus instances and the rides aboard them."""

from array import array
from typing import TYPE_CHECKING

from state.events import Tap
from state.riders.line import ELSEWHERE, Line
from state.riders.places import Singles

if TYPE_CHECKING:
    from state.riders.loads import LoadCase

# Without a trip id, stops further apart than this are not taken to be on one run.
_LONGEST_RUN_S = 3_600
# A bus that is silent this long may have been parked, so no travel time is learned across the gap.
SILENCE_S = 1_800
# A line learns each visit at once while it is young. Later it waits for this many, which is cheaper.
_MOST_VISITS_UNLEARNED = 24
_VISITS_A_STOP_WHILE_YOUNG = 8

# What a ride's forecast holds for each stop of the line. The travel time is NaN if unknown.
PROBABILITY, FLOW_SHARE, TRAVEL_S = range(3)
FORECAST_WIDTH = 3


class Ride:
    """One boarding, from its tap-on until its tap-off or expiry."""

    __slots__ = (
        *("at", "bus", "category", "context", "has_card", "has_history", "is_late", "is_regular", "key"),
        *("origin", "riders", "transaction_id"),
        *(
            "due_s",
            "features",
            "forecast",
            "guesses",
            "load_case",
            "named",
            "revision",
            "revised_at",
            "alighted",
        ),
    )

    def __init__(self, key: int, tap: Tap, bus: "Bus", origin: int, context: int, category: int) -> None:
        self.key = key
        self.at = tap.time
        self.riders = tap.riders
        self.has_card = bool(tap.token)
        self.transaction_id = tap.transaction_id or f"{tap.time:.15g}-{tap.route_id}-{key}"
        self.bus, self.origin, self.context, self.category = bus, origin, context, category
        self.is_regular = self.has_history = self.is_late = False
        self.forecast: array[float]
        # What the models said at boarding, as `tasks.ALIGHTINGS` measures it.
        self.guesses: list[float]
        # The stop named by the latest record, and the travel time to it.
        self.named = ELSEWHERE
        self.due_s = 0.0
        self.revision = 0
        self.revised_at = tap.time
        self.alighted = ELSEWHERE
        # The columns of the stops considered and their features, if the ride is to be learned from.
        self.features: tuple[list[int], Singles] | None = None
        self.load_case: LoadCase | None = None


class Bus:
    """One run of one vehicle, as its taps show it."""

    __slots__ = (
        *("direction_id", "line", "name", "route_id", "trip_id", "vehicle_id"),
        *("arrived_at", "previous", "rides", "seen_at", "stop", "viewed_at", "was_carrying", "is_ended"),
        *("_learned", "_times", "_trail"),
    )

    def __init__(self, line: Line, tap: Tap, number: int) -> None:
        self.line = line
        self.route_id, self.direction_id = tap.route_id, tap.direction_id
        self.vehicle_id, self.trip_id = tap.vehicle_id, tap.trip_id
        self.name = f"{tap.route_id}-{tap.vehicle_id or tap.trip_id}-{tap.time:.0f}-{number}"
        # Those believed aboard, by key, in order of boarding.
        self.rides: dict[int, Ride] = {}
        self.stop = self.previous = ELSEWHERE
        self.arrived_at = self.seen_at = tap.time
        self.viewed_at = 0.0
        self.was_carrying = self.is_ended = False
        # The stops visited, each once, with their times. The line has learned the first few.
        self._trail: list[int] = []
        self._times: list[float] = []
        self._learned = 0

    @property
    def is_identified(self) -> bool:
        """If not, its taps name neither vehicle nor trip, and it carries a single ride."""
        return bool(self.vehicle_id or self.trip_id)

    def see(self, stop: int, at: float) -> bool:
        """Note a tap, and tell whether the bus has called at a new stop. An older tap changes nothing."""
        silence_s = at - self.seen_at
        if silence_s < 0 or stop == ELSEWHERE:
            return False
        self.seen_at = at
        if silence_s > SILENCE_S:
            self._forget(len(self._trail))
            self.stop = ELSEWHERE
        elif stop == self.stop:
            # A bus that waits at its terminus sets off from its last tap there, not its first.
            if len(self._trail) == 1:
                self._times[0] = at
            return False
        if stop in self._trail:
            self._forget(self._trail.index(stop) + 1)
        while not self.trip_id and self._times and at - self._times[0] > _LONGEST_RUN_S:
            self._forget(1)
        self.previous, self.stop, self.arrived_at = self.stop, stop, at
        self._trail.append(stop)
        self._times.append(at)
        line = self.line
        line.visits += 1
        age = line.visits // (_VISITS_A_STOP_WHILE_YOUNG * len(line.stop_ids))
        if self.is_ended or len(self._trail) - self._learned > min(age * age, _MOST_VISITS_UNLEARNED):
            self._teach_line()
        return True

    def end(self) -> None:
        """The vehicle has gone on to another run. Its last riders may still tap off."""
        self.is_ended, self.rides = True, {}
        self._teach_line()

    def _teach_line(self) -> None:
        if self._learned < len(self._trail) and self.is_identified:
            self.line.learn_run(self._trail, self._times, self._learned)
        self._learned = len(self._trail)

    def _forget(self, visits: int) -> None:
        self._teach_line()
        del self._trail[:visits], self._times[:visits]
        self._learned -= visits
