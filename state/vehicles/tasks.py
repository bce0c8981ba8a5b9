"""The tasks of the arrivals and crowding flows, and their models. A new model is a file, and a line here."""

from collections.abc import Callable
from functools import partial

from state.learning.model import FeatureAsPrediction, Model
from state.scoring.eta_benchmark import LEADS
from state.scoring.measures import probabilities
from state.scoring.settings import AUTO
from state.scoring.task import Roster, Task
from state.vehicles import arrival_model, bunching_model, measures
from state.vehicles.bus_features import BUS_FEATURES
from state.vehicles.load_features import LASSO_MODELS
from state.vehicles.load_model import LoadModel

BUNCHED_TRIP_WEIGHT = 10
# The cases of one trip are much alike, so a few of each lesson are enough to judge by.
_roster = partial(Roster, serve=AUTO, judged_cases=600, sample=0.1)
# The first model learns within hours, so its first errors must not hand the day to a rival.
_PATIENT = {"least_cases": 3_000}
_GAP = {"gap_s": "Its headway at the stop, from the predicted arrivals"}


def _from_features(*names: str) -> dict[str, Callable[..., Model]]:
    """Models that learn stop by stop as buses are followed, or not at all. Each one's answer is a feature."""
    return {name: partial(lambda name, _: FeatureAsPrediction(name), name) for name in names}


def _predictions(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, "That model's prediction")


_PAPER_STAGES = ("link_regression", "trip_rule", "stop_rule")
_OWN_BASELINES = ("hourly_mean", "last_vehicle", "schedule", "schedule_plus_delay")
_ARRIVALS = _roster(
    {arrival_model.NAME: arrival_model.ArrivalModel}
    | _from_features(*_PAPER_STAGES, *_OWN_BASELINES, "agency"),
    BUS_FEATURES | _predictions(*_PAPER_STAGES, *_OWN_BASELINES),
    outcome="the seconds from a visit to a stop ahead",
    never_auto=("agency",),
    selection=_PATIENT,
    has_interval=True,
    least=0,
)
ARRIVALS = Task(
    "arrivals",
    "Arrival times",
    (*_ARRIVALS.models,),
    (*_OWN_BASELINES, "agency"),
    measures.arrival_errors,
    unit="s",
    horizons=LEADS,
    roster=_ARRIVALS,
)

_HEADWAY_MODELS = (arrival_model.NAME, *_PAPER_STAGES, "headway_persists")
HEADWAYS = Task(
    "headways",
    "Headways",
    _HEADWAY_MODELS,
    ("headway_persists",),
    measures.absolute_errors,
    unit="s",
    horizons=("next stop", "further stops"),
    roster=_roster(
        _from_features(*_HEADWAY_MODELS),
        BUS_FEATURES | _predictions(arrival_model.NAME, *_PAPER_STAGES),
        outcome="the seconds behind the bus in front at a stop ahead",
        selection=_PATIENT,
        least=0,
    ),
)

_BUNCHING = _roster(
    {bunching_model.NAME: bunching_model.BunchingModel} | _from_features("headway_persists"),
    BUS_FEATURES | _GAP | {"bunched_below_s": "The headway below which it is bunched"},
    outcome="whether a bus will be bunched at a stop ahead",
    # It can have the lower Brier score on a line's first day, but it never warns of an onset.
    never_auto=("headway_persists",),
    is_probability=True,
)
_bunching_task = partial(Task, models=(*_BUNCHING.models,), baselines=("headway_persists",))
BUNCHING = _bunching_task(
    "bunching",
    "Bunching at a stop ahead",
    measure=probabilities,
    headline="brier",
    horizons=("onset, 1-4 stops", "onset, 5 stops", "onset, 6+ stops", "already bunched"),
    roster=_BUNCHING,
)
BUNCHING_TRIPS = _bunching_task(
    "bunching_trips",
    "Warnings that a trip will bunch",
    measure=measures.trip_warnings,
    headline="accuracy",
    higher_is_better=True,
    horizons=("onset", "already bunched"),
    view_of=BUNCHING.name,
)
BUNCHING_WEIGHTED = _bunching_task(
    "bunching_weighted",
    "Warnings that a trip will bunch, with each bunched trip counted ten times",
    measure=measures.weighted_warnings,
    headline="weighted_accuracy",
    higher_is_better=True,
    view_of=BUNCHING.name,
)

_LOAD_BASELINES = ("load_persists", "load_plus_usual_change")
_CROWDING = _roster(
    {"corrected_profile": LoadModel} | _from_features(*LASSO_MODELS, *_LOAD_BASELINES),
    BUS_FEATURES
    | _GAP
    | {"usual_load": "The usual load at the stop, scaled to how busy the line is today"}
    | _predictions(*LASSO_MODELS, "load_plus_usual_change"),
    outcome="the riders aboard on leaving a stop ahead",
    least=0,
)
CROWDING = Task(
    "crowding",
    "Riders aboard",
    (*_CROWDING.models,),
    _LOAD_BASELINES,
    measures.load_errors,
    unit="riders",
    horizons=("0-4 min", "4-6 min", "6-14 min", "14-16 min", "16+ min"),
    roster=_CROWDING,
)

# Those with a case for each stop ahead of each visit.
BY_STOP = (ARRIVALS, HEADWAYS, BUNCHING, CROWDING)
