"""The report's plain words, shared by the terminal and the web page."""

from typing import Any

from ridecast.report.catalogue import VIEWS_OF_BUNCHING
from ridecast.report.verdict import FEWEST_DAYS
from ridecast.text import number

OUTCOMES = {
    "better": "Better",
    "worse": "Worse",
    "unclear": "Unclear",
    "mixed": "Mixed",
    "too_few_days": "Too early",
    "no_ratio": "No ratio",
    "none": "Not compared",
}
_METRIC_NAMES = {
    "abs_error": "MAE",
    "squared_error": "MSE",
    "rmse": "RMSE",
    "error": "bias",
    "smape": "sMAPE",
    "eta_benchmark": "ETA benchmark",
    "brier": "Brier",
    "exact": "exact stop",
    "interval_holds": "in interval",
    "average_precision": "avg precision",
}
_PHASES = {"running_": "Running buses", "upcoming_": "Buses yet to leave"}
AGENCY_NOTE = "The agency's own predictions were an input to Ridecast's (arrivals.use_agency)."
_MULTIPLE_FROM = 2
_NOT_METRICS = ("role", "cases", "served_on_same_cases")
# Counts of work done. They are published among the oddities, but are no fault.
_VOLUMES = {
    "agency_predictions_used": "arrivals records that drew on the agency's predictions",
    "events": "events read",
    "metro_trip_inferred_from_first_entry": "metro trips ended where the card first entered that day",
    "metro_trip_inferred_from_next_entry": "metro trips ended where the card next entered",
    "ride_inferred_from_first_boarding": "rides ended near the card's first boarding of the day",
    "ride_inferred_from_next_boarding": "rides ended near the start of the card's next journey",
    "ride_inferred_to_a_transfer": "rides ended at a transfer",
    "run_rebuilt_from_taps": "runs rebuilt from taps",
    "tap_located_by_coordinates": "taps given a stop by their coordinates",
    "tap_located_by_positions": "taps given a stop by their vehicle's positions",
    "tap_located_by_visits": "taps given a stop by their vehicle's visits",
    "tap_in_rebuilt_visit": "taps used in rebuilt visits",
    "visit_from_taps": "visits rebuilt from taps",
    "visit_inferred": "visits inferred between taps",
}


def words(name: str) -> str:
    return _METRIC_NAMES.get(name, name.replace("_", " "))


def headline_name(task: dict[str, Any]) -> str:
    has_unit = task["unit"] and task["headline"] in ("abs_error", "rmse", "error")
    return f"{words(task['headline'])} ({task['unit']})" if has_unit else words(task["headline"])


def slice_name(task_name: str, by: str) -> str:
    """The alightings task keeps regular and irregular riders where the others keep horizons."""
    return "kind of rider" if (task_name, by) == ("alightings", "horizon") else by


def nothing_sentence(report: dict[str, Any]) -> str:
    """Why a report has no tasks."""
    if not report["run_first_day"]:
        return "Nothing has been scored yet."
    if report["first_day"]:
        return "There are no scored predictions to show."
    span = f"{report['run_first_day']} to {report['run_last_day']}"
    return f"Nothing was scored in the days asked for. The run's scores span {span}."


def _shown_metrics(task: dict[str, Any]) -> list[str]:
    """The headline first. RMSE says all that MSE does."""
    found = [task["headline"], *(metric for model in task["models"].values() for metric in model)]
    hidden = {*_NOT_METRICS, "squared_error"} - {task["headline"]}
    return [
        name for name in dict.fromkeys(found) if name not in hidden and not name.startswith(tuple(_PHASES))
    ]


def percent(share: float | None, sign: str = "") -> str:
    return "-" if share is None else f"{share:{sign}.1%}"


def gain_text(share: float | None) -> str:
    """An improvement. One that is a multiple of the baseline's error reads better as that.

    >>> gain_text(0.123), gain_text(-275.41)
    ('+12.3%', '276x worse')
    """
    if share is not None and abs(share) >= _MULTIPLE_FROM:
        return f"{number(1 + abs(share))}x {'better' if share > 0 else 'worse'}"
    return percent(share, "+")


def _margin(gain: float) -> str:
    return f"a factor of {number(1 + abs(gain))}" if abs(gain) >= _MULTIPLE_FROM else percent(abs(gain))


def has_verdict(task_name: str) -> bool:
    return task_name not in VIEWS_OF_BUNCHING


def verdicts(task: dict[str, Any]) -> list[dict[str, Any]]:
    """Against the best baseline, and against the agency even where that is not the best."""
    found, agency = task["verdict"], task.get("agency_verdict")
    return [one for one in (found, agency if agency != found else None) if one]


def verdict_sentence(task: dict[str, Any]) -> str:
    found = verdicts(task)
    said = " ".join(_comparison(task, one) for one in found) or _comparison(task, None)
    is_early = any(one["outcome"] == "too_few_days" for one in found)
    return said + f" A verdict needs {FEWEST_DAYS} days." * is_early


def _comparison(task: dict[str, Any], found: dict[str, Any] | None) -> str:
    if found is None:
        return (
            "No baseline could answer these cases." if task["counts"]["scored"] else "Nothing is scored yet."
        )
    gain = found["improvement"]
    baseline = f"the best baseline ({found['baseline']})" if found == task["verdict"] else "the agency"
    values = (
        f"{headline_name(task)} {number(found['served_value'])} against {number(found['baseline_value'])}"
    )
    basis = f"on {found['cases']:,} cases over {found['days']} day{'s' * (found['days'] != 1)}"
    if gain is None or not found["baseline_value"]:
        return f"No ratio can be given to {baseline}, as its figure is zero: {values}, {basis}."
    if found["outcome"] == "mixed":
        ours, theirs = (task["models"][name] for name in (task["served"], found["baseline"]))
        behind = " and ".join(
            f"{words(m)} {number(ours[m])} against {number(theirs[m])}" for m in found["behind_on"]
        )
        return f"Mixed beside {baseline}: it leads on {values}, but trails on {behind}, {basis}."
    if abs(gain) >= _MULTIPLE_FROM:
        return f"{gain_text(gain)} than {baseline}: {values}, {basis}."
    if found["outcome"] == "too_few_days":
        side = "Ahead of" if gain > 0 else "Behind" if gain < 0 else "Level with"
        return f"{side} {baseline} by {_margin(gain)} so far: {values}, {basis}."
    low, high = (gain_text(bound) for bound in found["interval_95"])
    opening = {
        "better": f"Better than {baseline} by {percent(gain)}",
        "worse": f"Worse than {baseline} by {_margin(gain)}",
        "unclear": f"No clear difference from {baseline}, at {gain_text(gain)}",
    }[found["outcome"]]
    return f"{opening} (95% interval {low} to {high}): {values}, {basis}."


def cases_sentence(task: dict[str, Any]) -> str:
    """Why the verdict's figure is not the one in the table of models, if it is not."""
    found, served = task["verdict"], task["models"].get(task["served"])
    if not found or not served or number(served.get(task["headline"])) == number(found["served_value"]):
        return ""
    return (
        f"Those are the cases that both answered. On all its {served['cases']:,} cases, as in the table, "
        f"the served model has {number(served.get(task['headline']))}."
    )


def coverage_sentence(task: dict[str, Any]) -> str:
    counts = task["counts"]
    coverage = "" if task["coverage"] is None else f"Coverage {percent(task['coverage'])}. "
    overall = (
        f"{coverage}Of {counts['issued']:,} predictions, "
        f"{counts['expired']:,} were never resolved and {counts['pending']:,} are pending."
    )
    return " ".join(filter(None, (overall, *(_phase_sentence(task, phase) for phase in _PHASES))))


def _phase_sentence(task: dict[str, Any], phase: str) -> str:
    parts = [
        f"{whose}coverage {percent(model[phase + 'coverage'])}"
        + f" and MAE {number(model.get(phase + 'abs_error'))} s" * (phase + "abs_error" in model)
        for name, whose in ((task["served"], ""), ("agency", "the agency's "))
        if phase + "coverage" in (model := task["models"].get(name, {}))
    ]
    return f"{_PHASES[phase]}: {'; '.join(parts)}." if parts else ""


def model_rows(task: dict[str, Any]) -> list[list[str]]:
    metrics = _shown_metrics(task)
    rows = [["model", "role", "cases", headline_name(task), *map(words, metrics[1:])]]
    for name, model in task["models"].items():
        rows.append([name, model["role"], f"{model['cases']:,}", *(number(model.get(m)) for m in metrics)])
    return rows


def quality_rows(report: dict[str, Any]) -> list[list[str]]:
    """A name with spaces is in words already, and may quote a column."""
    counts = report["data_quality"].items()
    return [[name if " " in name else words(name), f"{n:,}"] for name, n in counts if name not in _VOLUMES]


def volume_rows(report: dict[str, Any]) -> list[list[str]]:
    counts = report["data_quality"]
    return [[label, f"{counts[name]:,}"] for name, label in _VOLUMES.items() if name in counts]
