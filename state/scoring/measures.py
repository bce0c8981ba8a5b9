"""Measures that several tasks share. A row starts with the truth, then one prediction a model."""

import numpy as np

from state.scoring.task import Floats


def served_only(values: Floats, models: int) -> Floats:
    """A metric that applies to the served model alone."""
    table = np.full((len(values), models), np.nan, order="F")
    table[:, 0] = values
    return table


def errors(rows: Floats) -> dict[str, Floats]:
    """Rows of (truth, predictions...)."""
    error = rows[:, 1:] - rows[:, :1]
    return {"abs_error": np.abs(error), "squared_error": error * error, "error": error}


def errors_with_interval(rows: Floats) -> dict[str, Floats]:
    """Rows of (truth, predictions..., low, high)."""
    truth, low, high = rows[:, 0], rows[:, -2], rows[:, -1]
    holds = np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high))
    return errors(rows[:, :-2]) | {"interval_holds": served_only(holds, rows.shape[1] - 3)}


def counts_with_interval(rows: Floats) -> dict[str, Floats]:
    """As `errors_with_interval`, with the taxi paper's sMAPE: |p - y| / (p + y + 1)."""
    metrics = errors_with_interval(rows)
    return metrics | {"smape": metrics["abs_error"] / (rows[:, 1:-2] + rows[:, :1] + 1)}


def probabilities(rows: Floats) -> dict[str, Floats]:
    """Rows of (1 if it happened and 0 if not, probabilities...)."""
    probability = rows[:, 1:]
    outcome = np.where(np.isnan(probability), np.nan, rows[:, :1])
    return {"brier": (probability - outcome) ** 2, "probability": probability, "outcome": outcome}
