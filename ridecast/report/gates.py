"""Limits on a report's figures, for pipelines."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ridecast.report.catalogue import TASK_METRICS
from ridecast.report.summary import Report
from ridecast.report.wording import words
from ridecast.text import suggestion
from state.errors import RidecastError

_IMPROVEMENT = "improvement"
_OF_EVERY_TASK = (_IMPROVEMENT, "coverage", "cases")
_SHARES = (
    *(_IMPROVEMENT, "coverage", "interval_holds", "eta_benchmark", "smape"),
    *("exact", "top_three", "exact_after_revisions", "precision", "recall", "average_precision"),
    *("accuracy", "level_accuracy", "weighted_accuracy"),
    *("a_minute_overdue", "running_coverage", "upcoming_coverage"),
)


class Gate(NamedTuple):
    task: str  # empty for every task
    figure: str
    limit: float
    is_floor: bool


def parse_gate(text: str, *, is_floor: bool) -> Gate:
    """
    >>> parse_gate("arrivals=5%", is_floor=True)
    Gate(task='arrivals', figure='improvement', limit=0.05, is_floor=True)
    """
    subject, _, amount = text.rpartition("=")
    task, _, figure = subject.partition(".")
    figure, is_percent = figure or _IMPROVEMENT, amount.endswith("%")
    try:
        limit = float(amount.removesuffix("%")) / (100 if is_percent else 1)
    except ValueError:
        limit = math.nan
    if not math.isfinite(limit):
        raise RidecastError(f"{text!r} is not a limit; write it as 0, arrivals=5% or arrivals.coverage=0.97")
    if figure in _SHARES and abs(limit) > 1 and not is_percent:
        raise RidecastError(f"{text!r} would mean {limit:.0%}; write {limit:g}% or {limit / 100:g}")
    return Gate(task, figure, limit, is_floor)


def require_task(report: Report, name: str) -> None:
    """A task is known if it is built in, or if the run has it."""
    if name not in (known := sorted({*TASK_METRICS, *report["tasks"]})):
        raise RidecastError(f"there is no task {name!r}{suggestion(name, known)}")


def require_names(report: Report, gate: Gate) -> None:
    if gate.task:
        require_task(report, gate.task)
    known = dict.fromkeys(_OF_EVERY_TASK)
    for name in [gate.task] if gate.task else [*TASK_METRICS, *report["tasks"]]:
        known |= dict.fromkeys(TASK_METRICS.get(name, ()))
        known |= dict.fromkeys(_figures(report["tasks"][name]) if name in report["tasks"] else ())
    if gate.figure not in known:
        # The report's tables say MAE for abs_error, so that is what people try.
        shown = {words(name).lower().replace(" ", "_"): name for name in known}
        hint = suggestion(shown.get(gate.figure.lower(), gate.figure), known)
        subject = f"{gate.task} has" if gate.task else "there is"
        raise RidecastError(f"{subject} no figure {gate.figure!r}{hint}")


def failures(report: Report, gate: Gate) -> Iterator[str]:
    """A figure that is missing fails, so that an empty run cannot pass."""
    tasks = report["tasks"]
    chosen = [gate.task] if gate.task else [name for name, task in tasks.items() if task["verdict"]]
    if not chosen:
        yield "no task has been scored against a baseline"
    for name in chosen:
        if name not in tasks:
            yield f"{name} has no scores"
        elif (value := _figures(tasks[name]).get(gate.figure)) is None:
            yield f"{name} has no scores that give {gate.figure}"
        elif value < gate.limit if gate.is_floor else value > gate.limit:
            scale, unit = (100, "%") if gate.figure in _SHARES else (1, "")
            side = "under" if gate.is_floor else "over"
            yield f"{name}.{gate.figure} is {value * scale:.4g}{unit}, {side} {gate.limit * scale:g}{unit}"


def _figures(task: dict[str, Any]) -> dict[str, float]:
    figures = {_IMPROVEMENT: (task["verdict"] or {}).get(_IMPROVEMENT), "coverage": task["coverage"]}
    figures |= task["models"].get(task["served"], {})
    return {name: value for name, value in figures.items() if isinstance(value, int | float)}
