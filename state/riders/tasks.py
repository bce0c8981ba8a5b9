"""What the riders flow is scored on."""

import numpy as np

from state.riders.places import OFF_THE_MAP_M
from state.riders.table import ELSEWHERE
from state.scoring.measures import counts_with_interval, errors, served_only
from state.scoring.task import Floats, Task

MODEL = "ridecast"
_PAPER_RULES = ("flow_only", "hybrid")


def _alighting_measures(rows: Floats) -> dict[str, Floats]:
    """A row holds the true stop with its easting and northing, and the stop of the last revision.

    Then come the guesses, model by model: first, second and third choice, and the first choice's
    easting and northing. Last is the served model's probability for its first choice.
    """
    true, true_east, true_north, revised = rows[:, :4].T[:, :, None]
    first, second, third, east, north = rows[:, 4:-1].reshape(len(rows), 3, 5).transpose(2, 0, 1)
    true = np.where(true == ELSEWHERE, -1, true)
    exact = (first == true).astype(np.float64)
    is_mapped = np.maximum(east, true_east) < OFF_THE_MAP_M
    probability = rows[:, -1]
    return {
        "exact": exact,
        "top_three": ((first == true) | (second == true) | (third == true)).astype(np.float64),
        "metres_off": np.where(is_mapped, np.hypot(east - true_east, north - true_north), np.nan),
        "exact_after_revisions": served_only(np.where(np.isnan(revised), np.nan, revised == true)[:, 0], 3),
        "probability": served_only(probability, 3),
        "outcome": served_only(exact[:, 0], 3),
        "brier": served_only((probability - exact[:, 0]) ** 2, 3),
    }


ALIGHTINGS = Task(
    "alightings",
    "Alighting stop",
    (MODEL, *_PAPER_RULES),
    _PAPER_RULES,
    _alighting_measures,
    headline="exact",
    higher_is_better=True,
    horizons=("irregular", "regular"),
)

# The first stop ahead in each horizon after the nearest.
LOAD_HORIZON_STARTS = (4, 10)
BUS_LOAD = Task(
    "bus_load",
    "Riders staying aboard, from taps",
    (MODEL, *_PAPER_RULES),
    _PAPER_RULES,
    errors,
    unit="riders",
    horizons=("1-3 stops", "4-9 stops", "10+ stops"),
)

STOP_DEMAND = Task(
    "stop_demand",
    "Alightings at a stop",
    (MODEL, "historical_volume", "regression", "riders_aboard"),
    ("historical_volume", "regression"),
    counts_with_interval,
    unit="riders",
    horizons=("0-10 min", "10-20 min", "20-30 min"),
)
