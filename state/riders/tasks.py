"""What the riders flow is scored on."""

import numpy as np

from state.learning.model import FeatureAsPrediction
from state.riders.blend import HorizonBlends
from state.riders.models import GUESS_FIELDS, MODEL, MODELS
from state.riders.places import OFF_THE_MAP_M
from state.riders.table import ELSEWHERE
from state.scoring.measures import counts_with_interval, errors, served_only
from state.scoring.task import Floats, Roster, Task

_PAPER_RULES = ("flow_only", "hybrid")
# A scored ride's row starts with these. The guess of each of the task's models follows.
RIDE_FACTS = ("stop", "east", "north", "revised", "probability")


def _alighting_measures(rows: Floats) -> dict[str, Floats]:
    true = dict(zip(RIDE_FACTS, rows[:, : len(RIDE_FACTS)].T[:, :, None], strict=True))
    guesses = rows[:, len(RIDE_FACTS) :].reshape(len(rows), -1, len(GUESS_FIELDS))
    guess, models = dict(zip(GUESS_FIELDS, guesses.transpose(2, 0, 1), strict=True)), guesses.shape[1]
    stop = np.where(true["stop"] == ELSEWHERE, -1, true["stop"])
    exact = (guess["first"] == stop).astype(np.float64)
    is_mapped = np.maximum(guess["east"], true["east"]) < OFF_THE_MAP_M
    metres_off = np.hypot(guess["east"] - true["east"], guess["north"] - true["north"])
    revised = np.where(np.isnan(true["revised"]), np.nan, true["revised"] == stop)
    return {
        "exact": exact,
        "top_three": np.maximum(exact, (guess["second"] == stop) | (guess["third"] == stop)),
        "metres_off": np.where(is_mapped, metres_off, np.nan),
        "exact_after_revisions": served_only(revised, models),
        "probability": served_only(true["probability"], models),
        "outcome": served_only(exact[:, 0], models),
        "brier": served_only((true["probability"] - exact[:, :1]) ** 2, models),
    }


ALIGHTINGS = Task(
    "alightings",
    "Alighting stop",
    (*MODELS,),
    _PAPER_RULES,
    _alighting_measures,
    headline="exact",
    higher_is_better=True,
    horizons=("irregular", "regular"),
    roster=Roster(MODELS, {}, outcome="the stop at which a rider gets off"),
)

# The first stop ahead in each horizon after the nearest.
LOAD_HORIZON_STARTS = (4, 10)
BUS_LOAD = Task(
    "bus_load",
    "Riders staying aboard, from taps",
    (*MODELS,),
    _PAPER_RULES,
    errors,
    unit="riders",
    horizons=("1-3 stops", "4-9 stops", "10+ stops"),
)

_WINDOWS_AHEAD = ("0-10 min", "10-20 min", "20-30 min")
# The parts that our model blends, with the weights that they start with.
BLENDED = {
    "aboard": 1.0,
    "usual_to_board": 0.2,
    "nearby_to_board": 0.5,
    "recent_to_board": 0.3,
    "nearby": 0.0,
}
_STOP_ROSTER = Roster(
    {
        MODEL: lambda _: HorizonBlends(BLENDED, len(_WINDOWS_AHEAD)),
        "historical_volume": lambda _: FeatureAsPrediction("usual"),
        "regression": lambda _: FeatureAsPrediction("by_time_and_buses"),
        "riders_aboard": lambda _: FeatureAsPrediction("aboard"),
    },
    {
        "aboard": "Riders now on a bus who are expected to get off at the stop in the window",
        "usual": "The stop's mean alightings in this window of a weekday or weekend day",
        "nearby": "The same over the five windows around it",
        "usual_to_board": "Of `usual`, those who will not have boarded yet",
        "nearby_to_board": "Of `nearby`, those who will not have boarded yet",
        "recent_to_board": "Such riders in the last few windows",
        "by_time_and_buses": "The stop's regression on the time of day, the day type and its usual buses",
        "windows_ahead": "1 for the window that is starting",
    },
    outcome="the riders who get off at a stop in 10 minutes",
    has_interval=True,
    least=0,
)
STOP_DEMAND = Task(
    "stop_demand",
    "Alightings at a stop",
    (*_STOP_ROSTER.models,),
    ("historical_volume", "regression"),
    counts_with_interval,
    unit="riders",
    horizons=_WINDOWS_AHEAD,
    roster=_STOP_ROSTER,
)
