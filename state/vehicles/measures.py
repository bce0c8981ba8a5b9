"""How the vehicle tasks measure a case."""

import numpy as np

from state.arrays import Array
from state.scoring.measures import interval_holds
from state.scoring.task import Floats, NamedMeasure
from state.vehicles.arrival_features import LEAD_EDGES_S

# The ETA Accuracy Benchmark: by the time until the bus really came, how early and late it may then be.
_MAY_BE_EARLY_S = np.array([30, 60, 60, 90, np.nan])
_MAY_BE_LATE_S = np.array([90, 150, 210, 270, np.nan])


def _as_metric(holds: Array, applies: Array) -> Floats:
    return np.where(applies, holds, np.nan)


@NamedMeasure
def arrival_errors(outcome: Floats, predictions: Floats, *, low: Floats, high: Floats) -> dict[str, Floats]:
    """All are seconds from when the prediction was made."""
    error, lead = predictions - outcome, LEAD_EDGES_S.searchsorted(outcome, "right")
    # Positive inside the benchmark's window, and NaN where there is no prediction or no window.
    margin_s = np.minimum(_MAY_BE_EARLY_S[lead] - error, _MAY_BE_LATE_S[lead] + error)
    return {
        "abs_error": np.abs(error),
        "eta_hit": _as_metric(margin_s >= 0, margin_s == margin_s),
        "interval_holds": interval_holds(outcome, low, high, error.shape[1]),
    }


@NamedMeasure
def absolute_errors(outcome: Floats, predictions: Floats) -> dict[str, Floats]:
    return {"abs_error": np.abs(predictions - outcome)}


@NamedMeasure
def load_errors(
    outcome: Floats, predictions: Floats, *, most_seated: Floats, most_uncrowded: Floats
) -> dict[str, Floats]:
    true_level, levels = (
        (loads > most_seated).astype(np.int8) + (loads > most_uncrowded)
        for loads in (outcome.round(), predictions.round())
    )
    error = np.abs(predictions - outcome)
    return {"abs_error": error, "level_accuracy": _as_metric(levels == true_level, error == error)}


@NamedMeasure
def trip_warnings(outcome: Floats, predictions: Floats) -> dict[str, Floats]:
    """The calls at which a trip first bunched and each model first warned, or infinity for never.

    Only a warning before the trip bunched counts.
    """
    happened, is_warned = outcome < np.inf, predictions < outcome
    lead = np.subtract(outcome, predictions, out=np.full(predictions.shape, np.nan), where=happened & is_warned)
    return {
        "accuracy": (is_warned == happened).astype(float),
        "precision": _as_metric(happened, is_warned),
        "recall": _as_metric(is_warned, happened),
        "stops_of_warning": lead,
    }


@NamedMeasure
def weighted_warnings(outcome: Floats, predictions: Floats) -> dict[str, Floats]:
    return {"weighted_accuracy": trip_warnings.by_name(outcome, predictions)["accuracy"]}
