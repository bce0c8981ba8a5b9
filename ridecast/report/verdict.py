"""Whether the served model beat its best baseline, and how sure that is."""

import math
from typing import Any

from ridecast.report.totals import ModelTotals, TaskTotals

FEWEST_DAYS = 3
# A baseline that answers less than this share of the best-covered one's cases cannot be "the best".
_FAIR_SHARE = 0.5


def verdict(task: TaskTotals) -> dict[str, Any] | None:
    """`improvement` is the share by which the headline metric is better, on the cases both answered."""
    metric, sign = task.about["headline"], 1 if task.about["higher_is_better"] else -1
    baselines = {
        name: m for name, m in task.models.items() if m.role == "baseline" and m.overall.cases("paired")
    }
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
    interval = _interval(model, metric, sign) if math.isfinite(improvement) else None
    if interval is None:
        outcome = "too_few_days"
    else:
        outcome = "better" if interval[0] > 0 else "worse" if interval[1] < 0 else "unclear"
    return {
        "outcome": outcome,
        "baseline": best,
        "served_value": model.overall.mean("paired"),
        "baseline_value": model.overall.mean(metric),
        "improvement": improvement if math.isfinite(improvement) else None,
        "interval_95": interval,
        "cases": model.overall.cases("paired"),
        "days": len(model.slices["day"]),
    }


def _interval(baseline: ModelTotals, metric: str, sign: int) -> list[float] | None:
    """Student's interval for a ratio of sums. A day is the unit, as one day's errors are not independent."""
    days = [(sums.total("paired"), sums.total(metric)) for sums in baseline.slices["day"].values()]
    theirs = sum(total for _, total in days)
    if len(days) < FEWEST_DAYS or theirs <= 0:
        return None
    from scipy.special import stdtrit

    ratio = sum(ours for ours, _ in days) / theirs
    spread = math.sqrt(sum((ours - ratio * total) ** 2 for ours, total in days) * len(days) / (len(days) - 1))
    margin = float(stdtrit(len(days) - 1, 0.975)) * spread / theirs
    return [sign * (ratio - 1) - margin, sign * (ratio - 1) + margin]
