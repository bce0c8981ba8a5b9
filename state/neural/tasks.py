"""How forecasts made before a trip starts are served and scored."""

from state.learning.model import FeatureAsPrediction
from state.scoring.measures import errors, probabilities
from state.scoring.settings import AUTO
from state.scoring.task import Roster, Task

_BASELINES = ("usual_headway", "previous_trip")
_HORIZONS = ("next trip", "trip after")

_ROSTER = Roster(
    {
        "usual_headway": lambda _: FeatureAsPrediction("usual_s"),
        # Each line has a network of its own, which reads whole trips, so its forecast is a feature.
        "sd_seq2seq": lambda _: FeatureAsPrediction("network_s"),
        "previous_trip": lambda _: FeatureAsPrediction("previous_s"),
    },
    {
        "network_s": "The headway that the line's SD-seq2seq forecasts",
        "usual_s": "Halfway between `average_s` and this trip's headway at the stop on earlier days",
        "previous_s": "The latest headway seen at the stop",
        "average_s": "The line's mean headway at this time of day",
        "bunching_rate": "The share of recent trips that were bunched at the stop in this part of the day",
        "trips_ahead": "1 for the next trip to leave, 2 for the one after",
        "share_of_line": "The stop's place, from 0 for the first to 1 for the last",
        "hour": "The local hour at which the next trip is due to leave",
    },
    outcome="The headway at a stop of a trip that has not started, in seconds",
    serve=AUTO,
    # A trip gives some 50 cases. Fewer than 20 trips cannot show that one model is better than another.
    selection={"margin": 0.001, "least_cases": 1_000, "remembered_cases": 5_000},
    least=0,
)
TRIP_HEADWAYS = Task(
    "trip_headways",
    "Headways before the trip starts",
    tuple(_ROSTER.models),
    _BASELINES,
    errors,
    unit="s",
    horizons=_HORIZONS,
    roster=_ROSTER,
)
# Its leading model is the one whose headways are served.
TRIP_BUNCHING = Task(
    "trip_bunching",
    "Bunching before the trip starts",
    ("leading_model", "sd_seq2seq", *_BASELINES),
    _BASELINES,
    probabilities,
    headline="brier",
    horizons=_HORIZONS,
)
