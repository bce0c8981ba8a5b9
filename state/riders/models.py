"""The models of where a rider will get off. `boarding.forecast` scores a boarding's stops for them all."""

from collections.abc import Callable

import numpy as np

from state.arrays import Array
from state.context import Context
from state.learning.calibration import Calibration
from state.learning.model import Features
from state.stored import stored

MODEL = "ridecast"
# The probabilities at which the compiled loop is given each model's calibration.
KNOTS = np.linspace(0, 1, 11)
# A model's guess: its three likeliest stops, and where the first is.
GUESS_FIELDS = ("first", "second", "third", "east", "north")


@stored("riders.stop_choice")
class StopChoice:
    """The chance that a model's first choice is right, from the `share` that it gave that stop.

    A logit alone is too sure of habitual riders, as it cannot know which of them will do something new
    today, and BuScope's rules give only shares of past rides.

    >>> model, sure = StopChoice(Context()), {"share": np.full(2_000, 0.9)}
    >>> model.learn_many(sure, np.arange(2_000) % 5 < 3)
    >>> model.predict_many(sure)[0].round(1).item() < 0.7
    True
    """

    def __init__(self, context: Context) -> None:
        self.calibration = Calibration(KNOTS.tolist(), prior_cases=40, remembered_cases=2_000, uncorrected=0)

    def predict_many(self, features: Features) -> Array:
        return self.calibration.predict_many(features["share"])

    def learn_many(self, features: Features, outcomes: Array) -> None:
        self.calibration.learn_many(features["share"], outcomes)


MODELS: dict[str, Callable[[Context], StopChoice]] = dict.fromkeys((MODEL, "flow_only", "hybrid"), StopChoice)
# Each one's row in the compiled loop's tables.
ROW_OF = {name: row for row, name in enumerate(MODELS)}
