"""Whether the served model beat its best baseline, and how sure that is."""

import math
from bisect import bisect_right
from statistics import fmean
from typing import Any

from ridecast.report.days import full_days
from ridecast.report.probabilities import detection, merged
from ridecast.report.totals import ModelTotals, TaskTotals

FEWEST_DAYS = 3
# A baseline that answers less than this share of the best-covered one's cases cannot be "the best".
_FAIR_SHARE = 0.5


def verdict(task: TaskTotals, against: str = "") -> dict[str, Any] | None:
    """`improvement` is the share by which the headline metric is better, on the cases both answered."""
    metric, sign = task.about["headline"], 1 if task.about["higher_is_better"] else -1
    baselines = {
        name: m for name, m in task.models.items() if m.role == "baseline" and m.overall.cases("paired")
    }
    if against:
        baselines = {name: model for name, model in baselines.items() if name == against}
    if not baselines:
        return None
    most_cases = max(model.overall.cases("paired") for model in baselines.values())
    fair = [
        name
        for name in sorted(baselines)
        if baselines[name].overall.cases("paired") >= most_cases * _FAIR_SHARE
    ]

    def gain(name: str) -> float:
        sums = baselines[name].overall
        ours, theirs = sums.mean("paired") or 0.0, sums.mean(metric) or 0.0
        return sign * (ours - theirs) / theirs if theirs else math.copysign(math.inf, sign) if ours else 0.0

    best = min(fair, key=gain)
    model, improvement = baselines[best], gain(best)
    days = _daily_totals(model, metric)
    interval = _interval(days, sign) if math.isfinite(improvement) else None
    if interval is None:
        outcome = "too_few_days" if len(days) < FEWEST_DAYS else "no_ratio"
    else:
        outcome = "better" if interval[0] > 0 else "worse" if interval[1] < 0 else "unclear"
    behind_on = _behind_on(task, best) if improvement > 0 else []
    return {
        "outcome": "mixed" if behind_on else outcome,
        "behind_on": behind_on,
        "baseline": best,
        "served_value": model.overall.mean("paired"),
        "baseline_value": model.overall.mean(metric),
        "improvement": improvement if math.isfinite(improvement) else None,
        "interval_95": interval,
        "cases": model.overall.cases("paired"),
        "days": len(days),
    }


def _behind_on(task: TaskTotals, name: str) -> list[str]:
    """A mean error can be won by answering only easy cases, and a Brier score by never warning."""
    baseline = task.models[name]
    if name == "agency" and baseline.overall.cases("eta_hit"):
        return ["eta_benchmark"] * (eta_benchmark(task.models[task.served]) < eta_benchmark(baseline))
    if task.about["headline"] != "brier":
        return []
    ours, theirs = (detection(merged(model.bins.values())) for model in (task.models[task.served], baseline))
    return [
        metric
        for metric in ("recall", "average_precision")
        if (ours.get(metric) or 0) < (theirs.get(metric) or 0)
    ]


def eta_benchmark(model: ModelTotals) -> float:
    """It weighs its horizons equally, however many cases each has."""
    shares = [sums.mean("eta_hit") for sums in model.slices["horizon"].values()]
    return fmean(share for share in shares if share is not None)


def _daily_totals(baseline: ModelTotals, metric: str) -> list[list[float]]:
    """[ours, theirs] for each full service day. A thin one joins its neighbour, so that every case counts."""
    by_day = baseline.by_service_day
    # A feed that starts at midnight has only the tail of the day before. Daily counts have nothing else.
    whole = baseline.daytime_days if 2 * len(baseline.daytime_days) >= len(by_day) else by_day
    full = full_days({day: by_day[day].cases("paired") for day in whole}) or [""]
    totals = [[0.0, 0.0] for _ in full]
    for day, sums in sorted(by_day.items()):
        pair = totals[max(bisect_right(full, day) - 1, 0)]
        pair[0] += sums.total("paired")
        pair[1] += sums.total(metric)
    return totals


def _interval(days: list[list[float]], sign: int) -> list[float] | None:
    """Student's interval for a ratio of sums. A day is the unit, as one day's errors are not independent."""
    theirs = sum(total for _, total in days)
    if len(days) < FEWEST_DAYS or theirs <= 0:
        return None
    from scipy.special import stdtrit

    ratio = sum(ours for ours, _ in days) / theirs
    spread = math.sqrt(sum((ours - ratio * total) ** 2 for ours, total in days) * len(days) / (len(days) - 1))
    margin = float(stdtrit(len(days) - 1, 0.975)) * spread / theirs
    return [sign * (ratio - 1) - margin, sign * (ratio - 1) + margin]
