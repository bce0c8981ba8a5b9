"""The records on `alightings`: one at boarding, and another whenever the bus passes the stop named."""

from typing import Any

import numpy as np

from state.learning.logit import ConditionalLogit
from state.outbox import Outbox
from state.riders.boarding import GUESSES, forecast
from state.riders.bus import Bus, Example, Ride
from state.riders.calibration import Calibration
from state.riders.features import FEATURES, STARTING_WEIGHTS
from state.riders.records import AlightingFields
from state.riders.seats import LISTED_CHANCE, SHEET_SHAPE, revise_next
from state.riders.settings import RiderSettings
from state.riders.table import MAX_COLUMNS
from state.riders.tasks import MODEL
from state.scoring.task import Floats
from state.stored import stored

# The weights learn from every ride at first. After each so many they skip one more, up to a limit.
_CASES_A_SKIP = 4_000
_MOST_SKIPPED = 15
# They also skip one more for each so many boardings in the last minute.
_BOARDINGS_A_SKIP = 32
# Even with no lower limit, a stop with no chance at all is not listed.
_TINY = 1e-30
# A revision lists fewer stops: on a first day there are nearly as many revisions as rides.
_REVISION_STRICTNESS = 2.5


@stored("riders.scratch_buffers")
class Desk:
    """Working space for the compiled loops. It holds nothing from one call to the next."""

    def __init__(self) -> None:
        self.options = np.zeros(MAX_COLUMNS, np.intp)
        self.features = np.zeros((MAX_COLUMNS, FEATURES), np.float32)
        self.sheet = np.zeros(SHEET_SHAPE)
        self.whole = np.zeros(2 * MAX_COLUMNS, np.intp)
        # A memory view is sliced and listed faster than an array.
        self.listed_chances, self.listed_wholes = self.sheet[LISTED_CHANCE].data, self.whole.data
        self.guesses = np.frombuffer(bytearray(GUESSES.size), np.float32)

    def __getstate__(self) -> dict[str, Any]:
        return {}

    def __setstate__(self, _: dict[str, Any]) -> None:
        Desk.__init__(self)


@stored("riders.forecaster")
class Forecaster:
    def __init__(self, settings: RiderSettings) -> None:
        self.settings = settings
        self.model = ConditionalLogit(list(STARTING_WEIGHTS.values()))
        self.calibration = Calibration()
        self.desk = Desk()
        self.boardings = self._boardings_at_tick = 0
        self._learn_every = 1

    def board(self, ride: Ride, profile: bytes, places: Floats, out: Outbox | None) -> None:
        """Seat a rider and forecast the ride. With no outbox, no record is published."""
        bus, desk, origin = ride.bus, self.desk, ride.origin
        bus.seat(ride)
        options, ride.named, said, listed = forecast(
            bus.line.table,
            places,
            self.model.weights,
            self.calibration.gaps,
            bus.called_at,
            bus.seats,
            profile,
            (origin, (bus.stop == origin and bus.previous) or origin, ride.context, ride.category),
            (ride.row, ride.riders, ride.has_card, ride.is_regular),
            (ride.at, bus.started_at, self.settings.least_listed_probability + _TINY),
            desk.options,
            desk.features,
            desk.sheet,
            desk.whole,
            desk.guesses,
        )
        ride.guesses = desk.guesses.tobytes()
        self.boardings += 1
        if not self.boardings % self._learn_every:
            ride.example = desk.options[:options].tolist(), desk.features[:options].copy(), said
        if out:
            self._publish(ride, listed, out)

    def revise(self, bus: Bus, out: Outbox) -> None:
        """Call when the bus has reached a new stop."""
        desk, at = self.desk, bus.seen_at
        least = self.settings.least_listed_probability * _REVISION_STRICTNESS + _TINY
        table, seats, position, row = bus.line.table, bus.seats, bus.position(at), -1
        while True:
            row, named, listed = revise_next(
                table, seats, row + 1, position, at, least, desk.sheet, desk.whole
            )
            if row < 0:
                return
            ride = bus.rides[row]
            if not named:
                bus.unseat(ride)
            elif not ride.is_late:
                ride.named, ride.revision, ride.revised_at = named, ride.revision + 1, out.now
                self._publish(ride, listed, out)

    def learn(self, example: Example, first_named: float, stop: int) -> None:
        options, features, said = example
        self.calibration.learn_one(said, stop == first_named)
        self.model.learn_one(features, options.index(stop) if stop in options else 0)

    def tick(self) -> None:
        busy = (self.boardings - self._boardings_at_tick) // _BOARDINGS_A_SKIP
        self._learn_every = 1 + max(busy, min(self.model.cases // _CASES_A_SKIP, _MOST_SKIPPED))
        self._boardings_at_tick = self.boardings

    def _publish(self, ride: Ride, listed: int, out: Outbox) -> None:
        bus, desk = ride.bus, self.desk
        stop_ids, columns = bus.line.stop_ids, desk.listed_wholes[:listed].tolist()
        probabilities, named = desk.listed_chances[:listed].tolist(), columns.index(ride.named)
        times = desk.listed_wholes[listed : 2 * listed].tolist()
        fields: AlightingFields = {
            "transaction_id": ride.transaction_id,
            "revision": ride.revision,
            "alight_stop_id": stop_ids[ride.named],
            "probability": probabilities[named],
            "alight_time": times[named],
            "regular": ride.is_regular,
            "route_id": bus.route_id,
            "vehicle_id": bus.vehicle_id,
            "board_stop_id": stop_ids[ride.origin],
            "riders": ride.riders,
            "stop_ids": [stop_ids[column] for column in columns],
            "probabilities": probabilities,
            "arrival_times": times,
        }
        out.publish("alightings", MODEL, ride.transaction_id, fields)
