"""What is predicted, by which models, and how a case is measured."""

import copy
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from state.arrays import Array
from state.learning.model import Features, Model
from state.scoring import records
from state.scoring.settings import AUTO, TaskModels
from state.settings import Settings
from state.stored.kinds import THAWING_UNDER, import_every_module, stored_value

Floats = NDArray[np.float64]
# From a table with one row a case, to each metric's values: one row a case, one column a model.
# NaN means that the metric does not apply. The pair `probability` and `outcome` is also binned,
# which gives calibration, precision and recall.
Measure = Callable[[Floats], dict[str, Floats]]

# The columns that hold what was published.
SERVED, LOW, HIGH = records.SERVED, "served.low", "served.high"

_TASKS: dict[str, "Task"] = {}


class NamedMeasure:
    """Decorates `measure(outcome, predictions, *, facts...)`, which then takes its columns by name.

    `outcome` and each fact is one column, and `predictions` has one for each model, the served first.
    """

    def __init__(self, measure: Callable[..., dict[str, Floats]]) -> None:
        self.by_name = measure
        parameters = inspect.signature(measure).parameters.values()
        self.facts = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]

    def __call__(self, rows: Floats) -> dict[str, Floats]:
        end = rows.shape[1] - len(self.facts)
        facts = {name: rows[:, end + place, None] for place, name in enumerate(self.facts)}
        return self.by_name(rows[:, :1], rows[:, 1:end], **facts)


@dataclass(frozen=True)
class Roster:
    """What a `Lineup` needs in order to make, extend and serve a task's models."""

    # Each is called with the context. The first is the default, which stands in where another is silent.
    models: Mapping[str, Callable[..., Model]]
    # The columns that an added model sees, with their meanings. A model's name gives its prediction.
    features: Mapping[str, str]
    # What is predicted, in words.
    outcome: str = ""
    # A model's name or `auto`. Default: the first model.
    serve: str = ""
    never_auto: tuple[str, ...] = ()
    # The parameters of the `Selection` behind `auto`.
    selection: Mapping[str, float] = field(default_factory=dict)
    # If set, `auto` and the calibration of what it may serve go by at most this many cases of a lesson.
    judged_cases: int = 0
    # The share of cases from which an added model learns, unless the configuration says.
    sample: float = 1.0
    is_probability: bool = False
    has_interval: bool = False
    is_whole: bool = False
    least: float = -math.inf

    def within_range(self, values: Array) -> Array:
        if self.is_probability:
            return values.clip(0, 1)
        # An absurd prediction must still fit a record's whole number.
        return values.clip(max(self.least, -1e12), 1e12)

    def as_published(self, values: Array) -> Array:
        values = values if self.least == -math.inf else np.maximum(values, self.least)
        return np.rint(values) if self.is_whole else values


@dataclass(frozen=True)
class Task:
    """Declare one as a module constant. Snapshots refer to it by name."""

    name: str
    title: str
    # The served model comes first. Those that are not baselines are reported as its components.
    models: tuple[str, ...]
    baselines: tuple[str, ...]
    # None if its stage sums the cases itself, for `Ledger.score_summed`.
    measure: Measure | None
    headline: str = "abs_error"  # the metric on which the verdict rests
    higher_is_better: bool = False
    unit: str = ""
    horizons: tuple[str, ...] = ("",)
    # With one, the `models` setting can add to the task and choose what it serves.
    roster: Roster | None = field(default=None, compare=False)
    # The name of a task whose published predictions this one counts in another way.
    view_of: str = ""

    def __post_init__(self) -> None:
        _TASKS[self.name] = self

    def role(self, model: str) -> str:
        return "served" if model == self.models[0] else "baseline" if model in self.baselines else "component"

    def configured(self, settings: Settings) -> "Task":
        """The task with the models that these settings add, and the one that they serve first."""
        asked = settings.models.get(self.view_of or self.name, TaskModels())
        if self.roster:
            names = [*self.roster.models, *asked.add]
            served = asked.serve or self.roster.serve or names[0]
        elif self.view_of and (asked.serve or asked.add):
            names, served = [*self.baselines], asked.serve or AUTO
        else:
            return self
        # A copy, as making a task would declare it.
        task = copy.copy(self)
        object.__setattr__(task, "models", (served, *(name for name in names if name != served)))
        return task

    def row(self, outcome: float, said: Mapping[str, float]) -> list[float]:
        """One case of a measure that takes no facts."""
        return [outcome, said[SERVED], *(said.get(name, math.nan) for name in self.models[1:])]

    def rows(self, outcomes: Array, said: Features, **facts: Array) -> Floats:
        """The table that a `Ledger` scores, from columns by name. A model with no column did not answer."""
        named: dict[str, Array | float] = {
            "low": said.get(LOW, np.nan),
            "high": said.get(HIGH, np.nan),
            **facts,
        }
        columns = [outcomes, said[SERVED], *(said.get(name, np.nan) for name in self.models[1:])]
        columns += [named[name] for name in getattr(self.measure, "facts", ())]
        table = np.empty((len(columns), len(outcomes)))
        for place, column in zip(table, columns, strict=True):
            place[:] = column
        return table.T


def task_named(name: str) -> Task:
    return _TASKS[name] if name in _TASKS else all_tasks()[name]


def all_tasks() -> dict[str, Task]:
    import_every_module()
    return dict(sorted(_TASKS.items()))


stored_value(
    "task",
    Task,
    lambda task: (task.name,),
    lambda name: task_named(name).configured(THAWING_UNDER.get().settings),
)
