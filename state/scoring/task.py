"""What is predicted, by which models, and how a case is measured."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from state.stored.kinds import stored_value

Floats = NDArray[np.float64]
# From a table with one row a case, to each metric's values: one row a case, one column a model.
# NaN means that the metric does not apply. The pair `probability` and `outcome` is also binned,
# which gives calibration, precision and recall.
Measure = Callable[[Floats], dict[str, Floats]]

_TASKS: dict[str, "Task"] = {}


@dataclass(frozen=True)
class Task:
    """Declare one as a module constant. Snapshots refer to it by name."""

    name: str
    title: str
    # The served model comes first. Those that are not baselines are reported as its components.
    models: tuple[str, ...]
    baselines: tuple[str, ...]
    measure: Measure
    headline: str = "abs_error"  # the metric on which the verdict rests
    higher_is_better: bool = False
    unit: str = ""
    horizons: tuple[str, ...] = ("",)

    def __post_init__(self) -> None:
        _TASKS[self.name] = self

    def role(self, model: str) -> str:
        return "served" if model == self.models[0] else "baseline" if model in self.baselines else "component"


def task_named(name: str) -> Task:
    return _TASKS[name]


stored_value("task", Task, lambda task: (task.name,), task_named)
