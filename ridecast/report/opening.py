"""The few lines with which the accuracy report opens, for a reader who knows no statistics."""

from collections import Counter
from typing import Any

from ridecast.report.summary import Report
from ridecast.report.verdict import FEWEST_DAYS
from ridecast.report.wording import AGENCY_NOTE, has_verdict
from ridecast.text import number

_OUTCOMES = {
    "better": "clearly better on {}",
    "worse": "clearly worse on {}",
    "mixed": "mixed on {}",
    "unclear": "about level on {}",
    "too_few_days": "too early to judge on {}",
}
_UNSCORED = (
    "No outcome has been scored yet. A live run publishes its scores each hour, or each scores.window_s."
)
# For each question, the tasks that can answer it, best first, and what they predict.
_QUESTIONS = (
    {"standing_arrivals": "The arrival times that riders were shown", "arrivals": "Arrival times"},
    {"bunching": ""},
    {"crowding": "Bus loads"},
    {"alightings": ""},
    {"demand": "Pick-ups per zone"},
    {"metro_exits": "Exits at metro stations"},
)


def opening_lines(report: Report) -> list[str]:
    tasks = {name: task for name, task in report["tasks"].items() if task["verdict"] and has_verdict(name)}
    counts = Counter(task["verdict"]["outcome"] for task in tasks.values())
    parts = [text.format(counts[outcome]) for outcome, text in _OUTCOMES.items() if counts[outcome]]
    if not any(task["counts"]["scored"] for task in report["tasks"].values()):
        return [_UNSCORED] * bool(report["tasks"])
    if not parts:
        return []
    kinds = f"{len(tasks)} kind{'s' * (len(tasks) != 1)} of prediction"
    lines = [f"This covers {kinds}. Beside the best simple rule for each, Ridecast is {_listed(parts)}."]
    if counts.keys() == {"too_few_days"}:
        lines = [f"This covers {kinds}. It is too early for a verdict, which takes {FEWEST_DAYS} days."]
    if worse := [task["title"].lower() for task in tasks.values() if task["verdict"]["outcome"] == "worse"]:
        lines[0] += f" It is worse on {_listed(worse)}."
    for question in _QUESTIONS:
        if name := next((name for name in question if name in tasks), None):
            lines.append(_answer(name, question[name], tasks[name]))
    if report.get("uses_agency"):
        lines.append(AGENCY_NOTE)
    if any(task["truth_is_rebuilt"] for task in tasks.values()):
        lines.append(
            "Some or all of the buses' times were rebuilt from taps, so those figures are less sure."
        )
    if shares := [task["share_inferred"] for task in tasks.values() if task["truth_is_inferred"]]:
        lines.append(
            f"Where riders got off was inferred from their cards' other boardings, for {shares[0]:.0%} of "
            "rides without a tap-off. Figures that rest on that are likely to be too good."
        )
    return [line for line in lines if line]


def _answer(name: str, subject: str, task: dict[str, Any]) -> str:
    found = task["verdict"]
    ours, theirs = found["served_value"], found["baseline_value"]
    rival = "the agency's own" if found["baseline"] == "agency" else "the best simple rule"
    covered = (
        f" {task['coverage']:.0%} of outcomes had a prediction." if (task["coverage"] or 1) < 0.95 else ""
    )
    if name == "alightings":
        right = f"{ours:.0%} of the time, against {theirs:.0%} for {rival}"
        return f"The stop at which a rider got off was right {right}.{covered}"
    served, baseline = task["models"][task["served"]], task["models"][found["baseline"]]
    if name == "bunching":
        if served.get("recall") is None or served.get("precision") is None:
            return ""
        return (
            f"Ridecast foresaw {served['recall']:.0%} of bunching, and {served['precision']:.0%} of its "
            f"warnings came true. For {rival} those are {baseline.get('recall') or 0:.0%} and "
            f"{baseline.get('precision') or 0:.0%}."
        )
    if task["headline"] != "abs_error":
        ours, theirs = served.get("abs_error"), baseline.get("abs_error")
    unit = {"s": "seconds"}.get(task["unit"], task["unit"].rstrip("²"))
    # A baseline often answers only the easier cases, so the figure on those would flatter.
    overall, against = number(served.get("abs_error", ours)), f"against {number(theirs)} for {rival}"
    if overall == number(ours):
        error = f"{overall} {unit} on average, {against}"
    else:
        error = f"{overall} {unit} on average. Where both had an answer it was {number(ours)}, {against}"
    return f"{subject} were off by {error}.{covered}{_of_agency(task)}"


def _of_agency(task: dict[str, Any]) -> str:
    if not (found := task.get("agency_verdict")):
        return ""
    errors = (
        f"{number(found['baseline_value'])} seconds, where Ridecast's were by {number(found['served_value'])}"
    )
    said = "" if found == task["verdict"] else f" The agency's were off by {errors}."
    coverage = task["models"]["agency"].get("coverage")
    return said + (f" The agency covered {coverage:.0%} of outcomes." if coverage is not None else "")


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))
