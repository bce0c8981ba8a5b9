"""The last day's scores, in plain words."""

from typing import Any

from ridecast.report.summary import Report
from ridecast.report.wording import OUTCOMES, has_verdict, headline_name
from ridecast.web import views

_MEASURES = {
    "abs_error": "Average error",
    "rmse": "Typical error",
    "squared_error": "Average squared error",
    "brier": "Error of the stated chances, from 0 to 1",
    "exact": "Exactly right",
    "accuracy": "Right",
    "weighted_accuracy": "Right",
}
_SHARES = ("exact", "accuracy", "weighted_accuracy")


def accuracy(report: Report) -> list[views.Accuracy]:
    return [_row(name, task) for name, task in report["tasks"].items() if task["verdict"]]


def _row(name: str, task: dict[str, Any]) -> views.Accuracy:
    found, headline = task["verdict"], task["headline"]
    verdict, gain = OUTCOMES[found["outcome"]], found["improvement"]
    # One day is too few for a verdict, and this view never has more.
    if found["outcome"] == "too_few_days" and gain is not None:
        verdict = "Ahead" if gain >= 0.005 else "Behind" if gain <= -0.005 else "Level"
    return {
        "task": name,
        "title": task["title"],
        "metric": headline_name(task),
        "served_value": found["served_value"],
        "baseline": found["baseline"],
        "baseline_value": found["baseline_value"],
        "improvement": gain,
        "cases": found["cases"],
        "coverage": task["coverage"],
        "truth_is_rebuilt": task["truth_is_rebuilt"],
        "truth_is_inferred": task["truth_is_inferred"],
        "verdict": verdict if has_verdict(name) else "",
        "measure": _MEASURES.get(headline, headline_name(task)),
        "unit": "share" if headline in _SHARES else task["unit"] if headline in ("abs_error", "rmse") else "",
    }
