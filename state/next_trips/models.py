"""The task `upcoming_arrivals` and its models. A new model is a class, and a line in `_ROSTER`."""

import numpy as np

from state.arrays import Array
from state.context import Context
from state.learning.model import FeatureAsPrediction, Features
from state.learning.perceptron import Perceptron, encode
from state.learning.ridge import Ridge
from state.next_trips.features import FEATURES
from state.scoring.measures import errors_with_interval
from state.scoring.settings import AUTO
from state.scoring.task import Roster, Task
from state.stored import stored

RULE = "adjusted_timetable"
_CLUES = (
    "free_s",
    "by_timetable_s",
    "by_layover_s",
    "by_cycle_s",
    "by_round_s",
    "by_headway_s",
    "by_habit_s",
)
_UNIT_S = 200.0
_ESTIMATES = 13
_INPUTS = 2 * len(_CLUES) + 18


@stored("next_trips.adjusted_timetable")
class AdjustedTimetable:
    """The rule's departure and running time, moved towards each other estimate as far as that has paid."""

    def __init__(self, _context: Context) -> None:
        self._ridge = Ridge(
            _ESTIMATES, penalty=10, group_penalty=80, fade=0.975, plain_error=0.15, plain_norm=4
        )

    def predict_many(self, features: Features) -> Array:
        base_s, groups = (
            features["departure_s"] + features["running_s"],
            features["situation"].astype(np.intp),
        )
        seconds: Array = base_s + self._ridge.predict_many(_differences(features), groups) * features["scale"]
        return seconds

    def learn_many(self, features: Features, outcomes: Array) -> None:
        errors = (outcomes - features["departure_s"] - features["running_s"]) / features["scale"]
        self._ridge.learn_many(_differences(features), errors, features["situation"].astype(np.intp))


def _differences(features: Features) -> Array:
    """Of each other estimate from the rule's, in typical errors."""
    leaves_s, running_s, scale_s = features["departure_s"], features["running_s"], features["scale"]
    late_s, timetabled_s = leaves_s - features["by_timetable_s"], features["timetabled_running_s"]
    seconds = (
        scale_s * 0.5,
        running_s * 0.05,
        features["usual_running_s"] - running_s,
        timetabled_s + features["gained_delay_s"] - running_s,
        features["schedule_s"] + features["stop_delay_s"] - leaves_s - running_s,
        late_s,
        late_s * np.minimum(running_s / 1_800, 1),
        features["by_layover_s"] - leaves_s,
        features["by_cycle_s"] - leaves_s,
        features["by_round_s"] - leaves_s,
        features["by_headway_s"] - leaves_s,
        (features["by_habit_s"] - leaves_s) * features["habit_sharpness"] * 3,
        np.minimum(features["receded_m"], 100),
    )
    table = np.array(seconds)
    table /= scale_s
    np.putmask(table, table != table, 0)
    return table.clip(-2, 2, table).T.copy()


@stored("next_trips.corrected_departure")
class CorrectedDeparture:
    """The rule's time, corrected by a small network that weighs the clues to the departure against it."""

    def __init__(self, _context: Context) -> None:
        self._learner = Perceptron(_INPUTS, (32, 16), (0.5,), memory=24_000, replays=(6.0, 3.0))

    def predict_many(self, features: Features) -> Array:
        seconds: Array = (
            features[RULE] + self._learner.predict_many(_inputs(features))[:, 0] * features["scale"]
        )
        return seconds

    def learn_many(self, features: Features, outcomes: Array) -> None:
        scale_s = features["scale"]
        self._learner.learn_many(_inputs(features), (outcomes - features[RULE]) / scale_s, scale_s / _UNIT_S)


def _inputs(features: Features) -> Array:
    leaves_s, angle = features["departure_s"], features["hour"] * (np.pi / 12)
    apart = (np.array([features[clue] for clue in _CLUES]) - leaves_s) / _UNIT_S
    columns = (
        *np.arcsinh(apart),
        *(apart == apart),
        1.0,
        np.sqrt(leaves_s.clip(0) / _UNIT_S) - 1.5,
        np.arcsinh(features["due_s"] / _UNIT_S),
        np.arcsinh(features["free_s"] / _UNIT_S),
        np.sqrt(features["running_s"] / _UNIT_S) - 1.5,
        features["stops_before"] == 0,
        (features["timetabled_running_s"] - features["usual_running_s"]) / features["scale"],
        features["habit_sharpness"] * 3,
        features["habit_sharpness"] * (features["by_habit_s"] - leaves_s) / 50,
        np.sqrt(features["usual_headway_s"] / _UNIT_S) - 2,
        features["trips_before"],
        np.log1p(features["terminal_m"] / 50),
        np.log1p(features["still_s"] / 50),
        np.log1p(features["receded_m"] / 20),
        (features["stop_delay_s"] + features["schedule_s"] - features[RULE]) / features["scale"],
        np.sin(angle),
        np.cos(angle),
        features["is_weekend"],
    )
    return encode(columns, len(leaves_s))


_ROSTER = Roster(
    {
        RULE: AdjustedTimetable,
        "corrected_departure": CorrectedDeparture,
        "schedule": lambda _: FeatureAsPrediction("schedule_s"),
    },
    FEATURES | {RULE: "That model's prediction"},
    outcome="seconds until a trip that has not left is at a stop",
    serve=AUTO,
    selection={"margin": 0.02, "least_cases": 2_500},
    has_interval=True,
)
UPCOMING = Task(
    "upcoming_arrivals",
    "Arrival times of trips yet to start",
    (*_ROSTER.models,),
    ("schedule",),
    errors_with_interval,
    unit="s",
    roster=_ROSTER,
)
