"""Settings that add models to a task, and choose the one that is published."""

from dataclasses import dataclass

from state.learning.recipes import Recipe
from state.setting import setting

AUTO = "auto"


@dataclass(frozen=True)
class TaskModels:
    serve: str = setting("", "The model to publish, or `auto` for the best of late. Default: the task's own.")
    add: dict[str, Recipe] = setting({}, "More models by name, scored beside the others.")
    sample: dict[str, float] = setting(
        {}, "For an added model, the share of cases from which it learns.", low=0.0001, high=1
    )
