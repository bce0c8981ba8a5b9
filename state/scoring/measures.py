"""Measures that several tasks share. A row holds the outcome, a prediction a model, then any facts."""

import numpy as np

from state.scoring.task import Floats, NamedMeasure


def served_only(values: Floats, models: int) -> Floats:
    """A metric that applies to the served model alone."""
    table = np.full((len(values), models), np.nan, order="F")
    table[:, 0] = values.ravel()
    return table


def interval_holds(outcome: Floats, low: Floats, high: Floats, models: int) -> Floats:
    return served_only(np.where(np.isnan(low), np.nan, (low <= outcome) & (outcome <= high)), models)


@NamedMeasure
def errors(outcome: Floats, predictions: Floats) -> dict[str, Floats]:
    error = predictions - outcome
    return {"abs_error": np.abs(error), "squared_error": error * error, "error": error}


@NamedMeasure
def errors_with_interval(
    outcome: Floats, predictions: Floats, *, low: Floats, high: Floats
) -> dict[str, Floats]:
    holds = interval_holds(outcome, low, high, predictions.shape[1])
    return errors.by_name(outcome, predictions) | {"interval_holds": holds}


@NamedMeasure
def counts_with_interval(
    outcome: Floats, predictions: Floats, *, low: Floats, high: Floats
) -> dict[str, Floats]:
    """With the taxi paper's sMAPE: |p - y| / (p + y + 1)."""
    metrics = errors_with_interval.by_name(outcome, predictions, low=low, high=high)
    return metrics | {"smape": metrics["abs_error"] / (predictions + outcome + 1)}


@NamedMeasure
def probabilities(outcome: Floats, predictions: Floats) -> dict[str, Floats]:
    """The outcome is 1 if it happened, and 0 if not."""
    outcome = np.where(np.isnan(predictions), np.nan, outcome)
    return {"brier": (predictions - outcome) ** 2, "probability": predictions, "outcome": outcome}
