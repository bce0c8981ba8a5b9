"""How the vehicle tasks measure a case."""

import numpy as np

from state.arrays import Array
from state.scoring.eta_benchmark import eta_hits
from state.scoring.measures import interval_holds
from state.scoring.task import Floats, NamedMeasure


def _as_metric(holds: Array, applies: Array) -> Floats:
    return np.where(applies, holds, np.nan)


@NamedMeasure
def arrival_errors(outcome: Floats, predictions: Floats, *, low: Floats, high: Floats) -> dict[str, Floats]:
    """All are seconds from the visit."""
    return {
        "abs_error": np.abs(predictions - outcome),
        "eta_hit": eta_hits(outcome, predictions),
        "interval_holds": interval_holds(outcome, low, high, predictions.shape[1]),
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
    lead = np.subtract(
        outcome, predictions, out=np.full(predictions.shape, np.nan), where=happened & is_warned
    )
    return {
        "accuracy": (is_warned == happened).astype(float),
        "precision": _as_metric(happened, is_warned),
        "recall": _as_metric(is_warned, happened),
        "stops_of_warning": lead,
    }


@NamedMeasure
def weighted_warnings(outcome: Floats, predictions: Floats) -> dict[str, Floats]:
    return {"weighted_accuracy": trip_warnings.by_name(outcome, predictions)["accuracy"]}
