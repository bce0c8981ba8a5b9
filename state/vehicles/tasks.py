"""What the arrivals and crowding flows score. A row starts with the truth, then one prediction a model."""

import numpy as np

from state.arrays import Array
from state.scoring.measures import errors_with_interval, probabilities, served_only
from state.scoring.task import Floats, Task
from state.vehicles.lasso import LEVELS

# The ETA Accuracy Benchmark: seconds until the bus really came, and how early and late it may then be.
LEAD_EDGES_S = np.array([180, 360, 600, 900])
_MAY_BE_EARLY_S = np.array([30, 60, 60, 90, np.nan])
_MAY_BE_LATE_S = np.array([90, 150, 210, 270, np.nan])
_LEADS = ("0-3 min", "3-6 min", "6-10 min", "10-15 min", "15+ min")
LOAD_LEAD_EDGES_S = np.array([240, 360, 840, 960])
# The onset horizons end at these numbers of stops ahead.
ONSET_EDGES = np.array([4, 5])
_ALARM_PROBABILITY = 0.5
BUNCHED_TRIP_WEIGHT = 10


def _as_metric(holds: Array, applies: Array) -> Floats:
    return np.where(applies, holds, np.nan)


def _arrival_measure(rows: Floats) -> dict[str, Floats]:
    """Seconds from the visit: the truth, the predictions, then the interval."""
    truth, low, high = rows[:, 0], rows[:, -2], rows[:, -1]
    error = rows[:, 1:-2] - rows[:, :1]
    lead = LEAD_EDGES_S.searchsorted(truth, "right")
    # Positive inside the benchmark's window, and NaN where there is no prediction or no window.
    margin_s = np.minimum(_MAY_BE_EARLY_S[lead, None] - error, _MAY_BE_LATE_S[lead, None] + error)
    return {
        "abs_error": np.abs(error),
        "eta_hit": _as_metric(margin_s >= 0, margin_s == margin_s),
        "interval_holds": served_only(((low <= truth) & (truth <= high)).astype(float), error.shape[1]),
    }


def _absolute_errors(rows: Floats) -> dict[str, Floats]:
    return {"abs_error": np.abs(rows[:, 1:] - rows[:, :1])}


def _alarm_measure(rows: Floats) -> dict[str, Floats]:
    happened, is_alarm = rows[:, :1] > 0, rows[:, 1:] >= _ALARM_PROBABILITY
    return {
        "accuracy": (is_alarm == happened).astype(float),
        "precision": _as_metric(happened, is_alarm),
        "recall": _as_metric(is_alarm, happened),
    }


def _trip_measure(rows: Floats) -> dict[str, Floats]:
    """Whether the trip bunched, whether each model warned, and then each one's stops of warning."""
    return _alarm_measure(rows[:, :3]) | {"stops_of_warning": rows[:, 3:]}


def _weighted_measure(rows: Floats) -> dict[str, Floats]:
    return {"weighted_accuracy": _alarm_measure(rows)["accuracy"]}


def _load_measure(rows: Floats) -> dict[str, Floats]:
    """The truth, the predictions, then the most riders with seats for all and without crowding."""
    loads = rows[:, :-2].round()
    levels = (loads > rows[:, -2:-1]).astype(int) + (loads > rows[:, -1:])
    error = np.abs(rows[:, 1:-2] - rows[:, :1])
    return {"abs_error": error, "level_accuracy": _as_metric(levels[:, 1:] == levels[:, :1], error == error)}


_PAPER_STAGES = ("link_regression", "trip_rule", "stop_rule")
_ARRIVAL_BASELINES = ("hourly_mean", "last_vehicle", "schedule", "schedule_plus_delay", "agency")
ARRIVALS = Task(
    "arrivals",
    "Arrival times",
    ("corrected_profile", *_PAPER_STAGES, *_ARRIVAL_BASELINES),
    _ARRIVAL_BASELINES,
    _arrival_measure,
    unit="s",
    horizons=_LEADS,
)
UPCOMING = Task(
    "upcoming_arrivals",
    "Arrival times of trips yet to start",
    ("adjusted_timetable", "schedule"),
    ("schedule",),
    errors_with_interval,
    unit="s",
)
HEADWAYS = Task(
    "headways",
    "Headways",
    ("corrected_profile", *_PAPER_STAGES, "headway_persists"),
    ("headway_persists",),
    _absolute_errors,
    unit="s",
    horizons=("next stop", "further stops"),
)
_BUNCHING_MODELS = ("corrected_headway", "headway_persists")
BUNCHING = Task(
    "bunching",
    "Bunching at a stop ahead",
    _BUNCHING_MODELS,
    _BUNCHING_MODELS[1:],
    probabilities,
    headline="brier",
    horizons=("onset, 1-4 stops", "onset, 5 stops", "onset, 6+ stops", "already bunched"),
)
BUNCHING_TRIPS = Task(
    "bunching_trips",
    "Warnings that a trip will bunch",
    _BUNCHING_MODELS,
    _BUNCHING_MODELS[1:],
    _trip_measure,
    headline="accuracy",
    higher_is_better=True,
    horizons=("onset", "already bunched"),
)
BUNCHING_WEIGHTED = Task(
    "bunching_weighted",
    "Warnings that a trip will bunch, with each bunched trip counted ten times",
    _BUNCHING_MODELS,
    _BUNCHING_MODELS[1:],
    _weighted_measure,
    headline="weighted_accuracy",
    higher_is_better=True,
)
_LOAD_BASELINES = ("load_persists", "load_plus_usual_change")
CROWDING = Task(
    "crowding",
    "Riders aboard",
    ("corrected_profile", *(f"lasso_{level}" for level in LEVELS), *_LOAD_BASELINES),
    _LOAD_BASELINES,
    _load_measure,
    unit="riders",
    horizons=("0-4 min", "4-6 min", "6-14 min", "14-16 min", "16+ min"),
)
