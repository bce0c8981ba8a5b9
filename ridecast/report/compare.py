"""Two runs side by side."""

from typing import Any

from ridecast.report.summary import Report
from ridecast.report.wording import gain_text, headline_name, percent
from ridecast.text import number


def compare(this: Report, other: Report, other_name: str) -> dict[str, Any]:
    """`improvement` is positive where this run is better. The two need not have scored the same cases."""
    tasks = {}
    for name, about in (other["tasks"] | this["tasks"]).items():
        ours, theirs = (_served(report["tasks"].get(name)) for report in (this, other))
        improvement = None
        if ours["value"] is not None and theirs["value"]:
            improvement = (ours["value"] / theirs["value"] - 1) * (1 if about["higher_is_better"] else -1)
        tasks[name] = {
            "metric": headline_name(about),
            "this": ours,
            "other": theirs,
            "improvement": improvement,
            "cases_differ": (ours["cases"], ours["by_day"].keys())
            != (theirs["cases"], theirs["by_day"].keys()),
        }
    days = {"first_day": other["first_day"], "last_day": other["last_day"]}
    return {"other": other_name, **days, "tasks": dict(sorted(tasks.items()))}


def comparison_rows(comparison: dict[str, Any]) -> list[list[str]]:
    rows = [["task", "metric", "this run", "other run", "this is better by"]]
    rows[0] += ["cases", "other's cases", "coverage", "other's coverage"]
    for name, task in comparison["tasks"].items():
        both = (task["this"], task["other"])
        gain = gain_text(task["improvement"]) + "?" * _is_doubtful(task)
        values = [*(number(run["value"]) for run in both), gain]
        basis = [*(f"{run['cases']:,}" for run in both), *(percent(run["coverage"]) for run in both)]
        rows.append([name, task["metric"], *values, *basis])
    return rows


def comparison_warning(comparison: dict[str, Any]) -> str:
    if not any(map(_is_doubtful, comparison["tasks"].values())):
        return ""
    return "? The runs scored different cases, so the gap may come from the cases and not from the models."


def _is_doubtful(task: dict[str, Any]) -> bool:
    return bool(task["cases_differ"] and task["improvement"] is not None)


def _served(task: dict[str, Any] | None) -> dict[str, Any]:
    if task is None or task["served"] is None:
        return {"value": None, "cases": 0, "coverage": None, "by_day": {}, "thin_days": []}
    served, metric = task["served"], task["headline"]
    by_day = {
        day: models[served].get(metric) for day, models in task["by"]["day"].items() if served in models
    }
    model = task["models"][served]
    return {
        "value": model.get(metric),
        "cases": model["cases"],
        "coverage": task["coverage"],
        "by_day": by_day,
        "thin_days": task["thin_days"],
    }
