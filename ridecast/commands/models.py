"""List each task's models, and the features that an added model sees."""

import argparse
import json
from typing import Any

from ridecast.commands.options import add_config_option, configure
from ridecast.config import Config
from ridecast.model_checks import rosters
from ridecast.text import suggestion, table
from state.errors import RidecastError
from state.scoring.settings import TaskModels
from state.scoring.task import Roster, all_tasks, task_named


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tasks", nargs="*", metavar="TASK", help="default: every task that has a choice")
    add_config_option(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def main(args: argparse.Namespace) -> int:
    config, known = configure(args), rosters()
    if unknown := next((name for name in args.tasks if name not in known), None):
        if unknown in all_tasks():
            raise RidecastError(f"{unknown} scores other tasks' predictions, and has no models of its own")
        raise RidecastError(f"{unknown!r} is not a task{suggestion(unknown, known)}")
    tasks = {name: _describe(name, known[name], config) for name in args.tasks or known}
    if args.json:
        print(json.dumps(tasks, indent=2))
    elif args.tasks:
        print("\n\n".join(map(_as_text, tasks.items())))
    else:
        rows = [[name, task["title"], ", ".join(task["models"])] for name, task in tasks.items()]
        print(table([["task", "predicts", "models, the served one first"], *rows], 3))
        print("\nFor a task's features: ridecast models TASK")
    return 0


def _describe(name: str, roster: Roster, config: Config) -> dict[str, Any]:
    task, asked = task_named(name).configured(config), config.models.get(name, TaskModels())
    models: dict[str, dict[str, Any]] = {model: {"role": task.role(model)} for model in task.models}
    for model in asked.add:
        models[model]["sample"] = asked.sample.get(model, roster.sample)
    return {
        "title": task.title,
        "outcome": roster.outcome,
        "takes": "classifier" if roster.is_probability else "regressor" if roster.features else None,
        "sample": roster.sample,
        "models": models,
        "features": dict(roster.features),
    }


def _as_text(entry: tuple[str, dict[str, Any]]) -> str:
    name, task = entry
    rows = [["  model", "role"]]
    for model, about in task["models"].items():
        added = f", added, learns from {about['sample']:.2%} of cases" if "sample" in about else ""
        rows.append([f"  {model}", about["role"] + added.replace(".00%", "%")])
    lines = [f"{name}: {task['title']}", table(rows, 2)]
    if task["takes"]:
        share = f"{100 * task['sample']:g}% of cases"
        lines.append(f"  An added {task['takes']} predicts {task['outcome']}, and learns from {share}.")
        features = [[f"  {feature}", meaning] for feature, meaning in task["features"].items()]
        lines.append(table([["  feature", "meaning"], *features], 2))
    return "\n".join(lines)
