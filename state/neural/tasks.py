"""How forecasts made before a trip starts are scored."""

from state.scoring.measures import errors, probabilities
from state.scoring.task import Task

MODELS = ("sd_seq2seq", "usual_headway", "previous_trip")
_HORIZONS = ("next trip", "trip after")

TRIP_HEADWAYS = Task(
    "trip_headways",
    "Headways before the trip starts",
    ("leading_model", *MODELS),
    MODELS[1:],
    errors,
    unit="s",
    horizons=_HORIZONS,
)
TRIP_BUNCHING = Task(
    "trip_bunching",
    "Bunching before the trip starts",
    ("leading_model", *MODELS),
    MODELS[1:],
    probabilities,
    headline="brier",
    horizons=_HORIZONS,
)
