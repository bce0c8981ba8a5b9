"""The records on `alightings`: one at boarding, and another whenever the bus passes the stop named."""

from array import array
from collections.abc import Sequence
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from state.compiling import Fields, compiled
from state.context import Context
from state.learning.logit import ConditionalLogit
from state.outbox import Outbox
from state.riders.boarding import Serving, forecast
from state.riders.bus import BusRun, Example, OpenRide
from state.riders.features import STARTING_WEIGHTS
from state.riders.lines import LineIndex
from state.riders.models import GUESS_FIELDS, KNOTS, MODEL, MODELS, ROW_OF
from state.riders.places import Integers, Singles
from state.riders.posteriors import revise_next
from state.riders.records import AlightingFields
from state.riders.scratch import GUESSES, Workspace
from state.riders.table import EAST, NORTH
from state.riders.tasks import ALIGHTINGS, RIDE_FACTS
from state.scoring.selection import Selection
from state.scoring.settings import AUTO
from state.scoring.task import Floats
from state.stored import stored

# The weights learn from every ride at first. After each so many they skip one more, up to a limit.
_CASES_A_SKIP = 4_000
_MOST_SKIPPED = 15
# They also skip one more for each so many boardings in the last minute.
_BOARDINGS_A_SKIP = 32
# The calibrations and the choice of model learn from this many rides at once.
_BATCH_RIDES = 50
# Even with no lower limit, a stop with no chance at all is not listed.
_TINY = 1e-30
# A revision lists fewer stops: on a first day there are nearly as many revisions as rides.
_REVISION_STRICTNESS = 2.5
_NAMES = list(MODELS)
_first_choices = itemgetter(
    *(row * len(GUESS_FIELDS) + GUESS_FIELDS.index("first") for row in ROW_OF.values())
)
_STOP, _EAST, _NORTH, _REVISED, _GUESSES_AT = map(
    RIDE_FACTS.index, ("stop", "east", "north", "revised", "probability")
)


@compiled
def _write_row(
    table: Singles, stop: int, revised: int, guesses: Singles, places: Integers, row: Floats
) -> None:
    row[_STOP], row[_EAST], row[_NORTH] = stop, table[EAST, stop], table[NORTH, stop]
    row[_REVISED] = revised if revised >= 0 else np.nan
    for number in range(len(places)):
        row[_GUESSES_AT + number] = guesses[places[number]]


@stored("riders.forecaster")
class AlightingForecaster:
    """It does a `Lineup`'s work one boarding at a time, in one compiled call."""

    def __init__(self, context: Context, lines: LineIndex) -> None:
        self._context, self._lines = context, lines
        self.logit = ConditionalLogit(list(STARTING_WEIGHTS.values()))
        self.models = {name: make(context) for name, make in MODELS.items()}
        self.selection = Selection()
        # Rides yet to be learned from: the model served, its share, is regular, and each model's hit.
        self._judged: list[tuple[float, ...]] = []
        self.boardings = self._boardings_at_tick = 0
        self._learn_every = 1

    def __getstate__(self) -> dict[str, Any]:
        derived = ("workspace", "_task_models", "_serving", "_scored")
        return {name: value for name, value in vars(self).items() if name not in derived}

    @cached_property
    def workspace(self) -> Workspace:
        return Workspace()

    @cached_property
    def _task_models(self) -> tuple[str, ...]:
        return ALIGHTINGS.configured(self._context.settings).models

    @cached_property
    def _serving(self) -> list[tuple[int, Fields]]:
        """The model and its `Serving`: for irregular riders, and for regular ones."""
        asked = self._task_models[0]
        leaders = self.selection.predict_many(np.arange(2)) if self.selection else {}
        names = [next((name for name, leads in leaders.items() if leads[slot]), MODEL) for slot in range(2)]
        names = names if asked == AUTO else [asked, asked]
        servings = {
            name: Serving(
                model=ROW_OF[name],
                curve=self.models[name].predict_many({"share": KNOTS}),
                weights=self.logit.weights,
                places=self._lines.places,
                least_listed=self._context.settings.riders.least_listed_probability + _TINY,
            )
            for name in dict.fromkeys(names)
        }
        return [(ROW_OF[name], tuple(servings[name])) for name in names]

    @cached_property
    def _scored(self) -> tuple["array[float]", Floats, list[Integers]]:
        """A scored row in two forms, and by the model served, where the row's part is in a ride's guesses."""
        size, others = len(GUESS_FIELDS), self._task_models[1:]
        places = [
            [-1, *(ROW_OF[name] * size + n for name in (served, *others) for n in range(size))]
            for served in MODELS
        ]
        row = array("d", [0] * (_GUESSES_AT + len(places[0])))
        return row, np.frombuffer(row), list(map(np.array, places))

    def board(self, ride: OpenRide, profile: bytes, is_entry_only: bool, out: Outbox | None) -> None:
        """Put a rider on the bus and forecast the ride. With no outbox, no record is published."""
        bus, at, origin, workspace = ride.bus, ride.at, ride.origin, self.workspace
        scratch, (ride.model, serving) = workspace.scratch, self._serving[ride.is_regular]
        bus.add(ride)
        previous = (bus.stop == origin and bus.previous) or origin
        walk_m = float(self._context.settings.fares.max_walk_m) if is_entry_only else 0.0
        boarding = (  # of a `Boarding`
            at,
            at - bus.started_at,
            origin,
            previous,
            ride.context,
            ride.category,
            ride.row,
            ride.riders,
            ride.has_card,
            ride.is_regular,
            profile,
            walk_m,
        )
        options, ride.named, share, listed = forecast(
            boarding, bus.line.table, bus.called_at, bus.posteriors, serving, workspace.fields
        )
        ride.guesses = scratch.guesses.tobytes()
        self.boardings += 1
        if not ride.named:
            ride.is_forecast = False
            return
        if not self.boardings % self._learn_every:
            ride.example = scratch.options[:options].tolist(), scratch.features[:options].copy(), share
        if out and ride.is_forecast:
            self._publish(ride, listed, out)

    def revise(self, bus: BusRun, out: Outbox) -> None:
        """Call when the bus has reached a new stop."""
        scratch, at = self.workspace.scratch, bus.seen_at
        sheet, stops = scratch.sheet, scratch.listed
        least = self._context.settings.riders.least_listed_probability * _REVISION_STRICTNESS + _TINY
        table, progress, row = bus.line.table, bus.progress(at, self._lines.is_entry_only(bus.line)), -1
        while True:
            row, named, listed = revise_next(
                table, bus.posteriors, row + 1, progress, at, least, sheet, stops
            )
            if row < 0:
                return
            ride = bus.rides[row]
            if not named:
                bus.remove(ride)
            elif ride.is_forecast:
                ride.named, ride.revision, ride.revised_at = named, ride.revision + 1, out.now
                self._publish(ride, listed, out)

    def scored_row(self, ride: OpenRide, stop: int, at: float) -> Sequence[float]:
        """The ride's `RIDE_FACTS`, and the guesses in the order of the task's models. Use it at once."""
        (row, cells, places), workspace = self._scored, self.workspace
        workspace.guesses[:] = ride.guesses
        # A tap-off that came late may have been overtaken by revisions.
        revised = ride.named if at >= ride.revised_at else -1
        _write_row(ride.bus.line.table, stop, revised, workspace.scratch.guesses, places[ride.model], cells)
        return row

    def learn(self, ride: OpenRide, example: Example, stop: int) -> None:
        options, features, share = example
        self.logit.learn_one(features, options.index(stop) if stop in options else 0)
        hits = [first == stop for first in _first_choices(GUESSES.unpack(ride.guesses))]
        self._judged.append((ride.model, share, ride.is_regular, *hits))
        if len(self._judged) >= _BATCH_RIDES:
            self._judge()

    def tick(self) -> None:
        busy = (self.boardings - self._boardings_at_tick) // _BOARDINGS_A_SKIP
        self._learn_every = 1 + max(busy, min(self.logit.cases // _CASES_A_SKIP, _MOST_SKIPPED))
        self._boardings_at_tick = self.boardings

    def _judge(self) -> None:
        served, share, is_regular, *columns = np.array(self._judged).T
        hits, self._judged = dict(zip(MODELS, columns, strict=True)), []
        for name, model in self.models.items():
            if (rows := served == ROW_OF[name]).any():
                model.learn_many({"share": share[rows]}, hits[name][rows])
        if self._task_models[0] == AUTO:
            misses = {name: 1 - hit for name, hit in hits.items()}
            self.selection.learn_many(is_regular.astype(np.intp), misses.pop(MODEL), misses)
        vars(self).pop("_serving", None)

    def _publish(self, ride: OpenRide, listed: int, out: Outbox) -> None:
        bus, chances, stops = ride.bus, self.workspace.chances, self.workspace.listed
        stop_ids, columns = bus.line.stop_ids, stops[:listed].tolist()
        probabilities = chances[:listed].tolist()
        named, times = columns.index(ride.named), stops[listed : 2 * listed].tolist()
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
            "stop_ids": bus.line.named(columns),
            "probabilities": probabilities,
            "arrival_times": times,
        }
        out.publish("alightings", _NAMES[ride.model], ride.transaction_id, fields)
