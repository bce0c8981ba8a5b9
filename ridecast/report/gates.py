"""Limits on a report's figures, for pipelines."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ridecast.report.summary import Report
from ridecast.text import suggestion
from state.errors import RidecastError

_IMPROVEMENT = "improvement"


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
    try:
        limit = float(amount.removesuffix("%")) / (100 if amount.endswith("%") else 1)
    except ValueError:
        limit = math.nan
    if not math.isfinite(limit):
        raise RidecastError(f"{text!r} is not a limit; write it as 0, arrivals=5% or arrivals.coverage=0.97")
    return Gate(task, figure or _IMPROVEMENT, limit, is_floor)


def failures(report: Report, gate: Gate) -> Iterator[str]:
    """A figure that is missing fails, so that an empty run cannot pass."""
    tasks = report["tasks"]
    chosen = [gate.task] if gate.task else [name for name, task in tasks.items() if task["verdict"]]
    if not chosen:
        yield "no task has been scored against a baseline"
    for name in chosen:
        if name not in tasks:
            yield f"the run has no task {name}{suggestion(name, tasks) if tasks else ''}"
            continue
        figures = _figures(tasks[name])
        if (value := figures.get(gate.figure)) is None:
            yield f"{name} has no figure {gate.figure}{suggestion(gate.figure, figures) if figures else ''}"
        elif value < gate.limit if gate.is_floor else value > gate.limit:
            side = "under" if gate.is_floor else "over"
            yield f"{name}.{gate.figure} is {value:.4g}, {side} {gate.limit:g}"


def _figures(task: dict[str, Any]) -> dict[str, float]:
    figures = {_IMPROVEMENT: (task["verdict"] or {}).get(_IMPROVEMENT), "coverage": task["coverage"]}
    figures |= task["models"].get(task["served"], {})
    return {name: value for name, value in figures.items() if isinstance(value, int | float)}
