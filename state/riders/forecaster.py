"""The models of where riders get off, and which is served. The loops in `predictions` ask them."""

import numpy as np

from state.arrays import Array
from state.columns.arena import Arena
from state.compiled_state import CompiledState, row_type
from state.context import Context
from state.learning.logit import ConditionalLogit
from state.riders.features import STARTING_WEIGHTS
from state.riders.models import GUESS_FIELDS, KNOTS, MODEL, MODELS, ROW_OF
from state.riders.tasks import ALIGHTINGS, RIDE_FACTS
from state.scoring.selection import Selection
from state.scoring.settings import AUTO
from state.scoring.task import Floats
from state.stored import stored

# The calibrations and the choice of model learn from this many rides at once.
BATCH_RIDES = 50
# A ride yet to be learned from: the model served, its share, and whether each model was right.
JUDGED = row_type(model="i8", share="f8", is_regular="?", hits=("f8", len(MODELS)))


@stored("riders.alighting_forecaster")
class AlightingForecaster(CompiledState):
    """It does a `Lineup`'s work one boarding at a time."""

    derived = ("served", "curves", "_task_models")
    logit: ConditionalLogit
    judged: Arena
    # For irregular riders and for regular ones: the row of the model served, and its calibration.
    served: Array
    curves: Array
    boardings: int
    boardings_at_tick: int
    learn_every: int
    is_step_due: bool

    def __init__(self, context: Context) -> None:
        self._context, self.logit = context, ConditionalLogit(list(STARTING_WEIGHTS.values()))
        self.models = {name: make(context) for name, make in MODELS.items()}
        self.selection, self.judged, self.learn_every = Selection(), Arena(JUDGED, BATCH_RIDES), 1
        self.derive()

    def derive(self) -> None:
        self._task_models = ALIGHTINGS.configured(self._context.settings).models
        self.judged.make_room(BATCH_RIDES)
        self._choose()

    def catch_up(self) -> None:
        """Do the learning that the loops leave to NumPy."""
        if self.is_step_due:
            self.is_step_due = False
            self.logit.step()
        if self.judged.used >= BATCH_RIDES:
            self._judge(self.judged.drain())
            self._choose()

    def scored_rows(self, scores: Array, guesses: Array, served: Array) -> Floats:
        """For each ride its `RIDE_FACTS`, and then the guesses in the order of the task's models."""
        size, facts = len(GUESS_FIELDS), {name: scores[name] for name in RIDE_FACTS if name != "probability"}
        facts["probability"], by_model = guesses[:, -1], guesses[:, :-1].reshape(len(guesses), -1, size)
        parts = [
            by_model[np.arange(len(served)), served],
            *(by_model[:, ROW_OF[n]] for n in self._task_models[1:]),
        ]
        return np.vstack([*map(facts.__getitem__, RIDE_FACTS), *(part.T for part in parts)]).T

    def _choose(self) -> None:
        asked = self._task_models[0]
        leaders = self.selection.predict_many(np.arange(2)) if self.selection else {}
        names = [next((name for name, leads in leaders.items() if leads[slot]), MODEL) for slot in range(2)]
        names = names if asked == AUTO else [asked, asked]
        curves = {name: self.models[name].predict_many({"share": KNOTS}) for name in dict.fromkeys(names)}
        self.served = np.array([ROW_OF[name] for name in names])
        self.curves = np.array([curves[name] for name in names])

    def _judge(self, rides: Array) -> None:
        hits = {name: rides["hits"][:, row] for name, row in ROW_OF.items()}
        for name, model in self.models.items():
            if (rows := rides["model"] == ROW_OF[name]).any():
                model.learn_many({"share": rides["share"][rows]}, hits[name][rows])
        if self._task_models[0] == AUTO:
            misses = {name: 1 - hit for name, hit in hits.items()}
            self.selection.learn_many(rides["is_regular"].astype(np.intp), misses.pop(MODEL), misses)
