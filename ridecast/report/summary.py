"""The report as plain data: what `ridecast report --json` prints, and what every other form shows."""

import math
from collections import Counter
from typing import Any

from ridecast.report.catalogue import SCORED_ON_VISITS, STANDING_TASK, TASK_ORDER
from ridecast.report.days import full_days
from ridecast.report.probabilities import calibration, detection, merged
from ridecast.report.totals import SLICES, ModelTotals, ScoreTotals, Sums, TaskTotals
from ridecast.report.verdict import eta_benchmark, verdict

Report = dict[str, Any]

REPORT_VERSION = 1
_ROLES = ("served", "baseline", "component")
_INTERNAL = ("paired", "probability", "outcome")
_METRO_NOTE = "Segment loads have no observed truth, so they are not scored here."
INFERRED_NOTE = "Scored against inferred outcomes: where cards next boarded, not tap-offs."
REBUILT_NOTE = "Scored against stop visits rebuilt from taps, not observed ones."


def summarise(totals: ScoreTotals, label: str = "") -> Report:
    """`label` is a caveat about the whole run."""
    is_rebuilt, run_days = totals.quality["visit_from_taps"] > 0, totals.days | totals.other_days
    return {
        "v": REPORT_VERSION,
        "label": label,
        "first_day": min(totals.days, default=None),
        "last_day": max(totals.days, default=None),
        "run_first_day": min(run_days, default=None),
        "run_last_day": max(run_days, default=None),
        "tasks": {
            name: _task(name, task, totals.quality, is_rebuilt and name in SCORED_ON_VISITS)
            for name, task in sorted(totals.tasks.items(), key=lambda entry: _place(entry[0]))
            if task.about
        },
        "uses_agency": totals.quality["agency_predictions_used"] > 0,
        "data_quality": dict(sorted(totals.quality.items())),
    }


def _place(name: str) -> tuple[int, str]:
    return [*TASK_ORDER, name].index(name), name


def _ghost_note(quality: Counter[str]) -> str:
    live, timetabled = quality["ghost_trip_live"], quality["ghost_trip_timetabled"]
    if not live + timetabled:
        return ""
    return f"Ghost trips, shown but never seen to run: {live:,} as live and {timetabled:,} as timetable only."


def _note(name: str, task: TaskTotals, quality: Counter[str], is_rebuilt: bool) -> str:
    if not is_rebuilt:
        if name == STANDING_TASK:
            return _ghost_note(quality)
        return _METRO_NOTE if name == "metro_exits" else ""
    issued, expired = task.counts["issued"], task.counts["expired"]
    if not 0 < expired <= issued:
        return REBUILT_NOTE
    unresolved = f"{expired / issued:.0%} of predictions never resolved"
    return f"{REBUILT_NOTE} A bus is seen only where someone taps, and {unresolved}."


def _share_inferred(name: str, task: TaskTotals, quality: Counter[str]) -> float | None:
    """For a task that was scored against inferred outcomes, the share of rides that were given an end."""
    if not task.counts["inferred"]:
        return None
    kind = "metro_trip" if name.startswith("metro") else "ride"
    inferred, others = (
        sum(count for counted, count in quality.items() if counted.startswith(f"{kind}_{how}"))
        for how in ("inferred", "not_inferred")
    )
    return inferred / (inferred + others) if inferred else 0.0


def _inferred_note(task: TaskTotals, share: float | None) -> str:
    if share is None:
        return ""
    inferred, scored = task.counts["inferred"], task.counts["scored"]
    cases = "" if inferred >= scored else f" That holds for {inferred:,} of {scored:,} cases."
    return (
        f"{INFERRED_NOTE}{cases} An end was inferred for {share:.0%} of rides without a tap-off. "
        "Those are the easier ones to predict, so true figures are likely to be worse."
    )


def _thin_days(model: ModelTotals, headline: str) -> list[str]:
    cases = {day: sums.cases(headline) for day, sums in model.slices["day"].items()}
    return sorted(cases.keys() - full_days(cases))


def _task(name: str, task: TaskTotals, quality: Counter[str], is_rebuilt: bool) -> dict[str, Any]:
    counts, headline = task.counts, task.about["headline"]
    models = dict(sorted(task.models.items(), key=lambda entry: (_ROLES.index(entry[1].role), entry[0])))
    served = next((name for name, model in models.items() if model.role == "served"), None)
    outcomes = counts["scored"] + counts["missed"]
    share = _share_inferred(name, task, quality)
    return {
        **task.about,
        "note": f"{_inferred_note(task, share)} {_note(name, task, quality, is_rebuilt)}".strip(),
        "truth_is_inferred": share is not None,
        "share_inferred": share,
        "truth_is_rebuilt": is_rebuilt,
        "thin_days": _thin_days(models[served], headline) if served else [],
        "served": served,
        "counts": {
            **{kind: counts[kind] for kind in ("issued", "scored", "expired", "missed")},
            # Outcomes inside a range of days can belong to predictions issued before it.
            "pending": max(counts["issued"] - counts["scored"] - counts["expired"], 0),
        },
        "coverage": counts["scored"] / outcomes if outcomes else None,
        "verdict": verdict(task),
        "agency_verdict": verdict(task, against="agency"),
        "models": {label: _model(model, headline) for label, model in models.items()},
        "by": {by: _slices(models, by, task.about) for by in SLICES},
        "calibration": calibration(merged(models[served].bins.values())) if served else [],
    }


def _model(model: ModelTotals, headline: str) -> dict[str, Any]:
    figures = _figures(model.overall, headline)
    if headline == "brier":
        figures |= detection(merged(model.bins.values()))
    if figures.pop("eta_hit", None) is not None:
        figures["eta_benchmark"] = eta_benchmark(model)
    return {"role": model.role, **figures}


def _figures(sums: Sums, headline: str) -> dict[str, Any]:
    figures: dict[str, Any] = {"cases": sums.cases(headline), "served_on_same_cases": sums.mean("paired")}
    figures |= {metric: sums.mean(metric) for metric in sums.metrics if metric not in _INTERNAL}
    if "squared_error" in figures:
        figures["rmse"] = math.sqrt(figures["squared_error"])
    return figures


def _slices(models: dict[str, ModelTotals], by: str, about: dict[str, Any]) -> dict[str, dict[str, Any]]:
    labels = sorted({label for model in models.values() for label in model.slices[by]} - {""})
    if by == "horizon":
        labels.sort(key=lambda label: [*about["horizons"], label].index(label))
    table: dict[str, dict[str, Any]] = {}
    for label in labels:
        row = table[str(label)] = {}
        for name, model in models.items():
            if label in model.slices[by]:
                row[name] = _figures(model.slices[by][label], about["headline"])
                if by == "horizon" and about["headline"] == "brier":
                    row[name] |= detection(model.bins.get(label, {}))
    return table
