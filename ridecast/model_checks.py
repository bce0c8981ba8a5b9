"""Checks the `models` setting against the tasks, before anything runs."""

import re
from collections.abc import Mapping

from ridecast.text import suggestion
from state.errors import RidecastError
from state.learning.river_adapter import check_verbs
from state.scoring.settings import AUTO, TaskModels
from state.scoring.task import SERVED, Roster, all_tasks

MOST_ADDED = 16
_RESERVED = (AUTO, SERVED, "horizon", "group", "scale", "is_scored")


def rosters() -> dict[str, Roster]:
    return {name: task.roster for name, task in all_tasks().items() if task.roster}


def check_models(models: Mapping[str, TaskModels]) -> None:
    known = rosters()
    for task, asked in models.items():
        if task not in known:
            why = "takes no models of its own" if task in all_tasks() else "is not a task"
            raise RidecastError(f"models: {task!r} {why}{suggestion(task, known)}")
        roster = known[task]
        _check_added(f"models.{task}.add", asked, roster)
        names = [AUTO, *roster.models, *asked.add]
        if asked.serve and asked.serve not in names:
            raise RidecastError(
                f"models.{task}.serve: there is no model {asked.serve!r}{suggestion(asked.serve, names)}"
            )
        if stray := next((name for name in asked.sample if name not in asked.add), None):
            raise RidecastError(f"models.{task}.sample: {stray!r} is not under models.{task}.add")


def _check_added(setting: str, asked: TaskModels, roster: Roster) -> None:
    if asked.add and not roster.features:
        raise RidecastError(f"{setting}: this task has no features for an added model; it takes only `serve`")
    if len(asked.add) > MOST_ADDED:
        raise RidecastError(f"{setting}: a task takes at most {MOST_ADDED} added models")
    for name, recipe in asked.add.items():
        if not re.fullmatch(r"[\w-]{1,40}", name):
            raise RidecastError(f"{setting}: {name!r} is not a name of up to 40 letters, digits, _ and -")
        if name in (*_RESERVED, *roster.models, *roster.features):
            raise RidecastError(f"{setting}: the name {name!r} is taken; choose another")
        try:
            check_verbs(recipe.build(), roster.is_probability)
        except RidecastError as error:
            raise RidecastError(f"{setting}.{name}: {error}") from None
