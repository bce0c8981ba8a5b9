"""Adds up score records."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ridecast.report.days import service_day
from state.errors import RidecastError
from state.scoring.records import QUALITY_TASK, SERVED, SUM_SCALE, WHOLE_DAY

# The slices of a report, and the field of a score record that names each.
SLICES = {"horizon": "horizon", "route": "route_id", "hour": "hour", "day": "day"}
_ABOUT = ("title", "headline", "higher_is_better", "unit", "horizons")


@dataclass
class Sums:
    """One model's metrics on one slice: metric -> [cases, scaled sum]."""

    metrics: dict[str, list[int]] = field(default_factory=dict)

    def add(self, sums: dict[str, list[int]]) -> None:
        for name, (cases, amount) in sums.items():
            pair = self.metrics.setdefault(name, [0, 0])
            pair[0] += cases
            pair[1] += amount

    def cases(self, metric: str) -> int:
        return self.metrics.get(metric, (0, 0))[0]

    def total(self, metric: str) -> float:
        return self.metrics.get(metric, (0, 0))[1] / SUM_SCALE

    def mean(self, metric: str) -> float | None:
        return self.total(metric) / cases if (cases := self.cases(metric)) else None


@dataclass
class ModelTotals:
    role: str
    overall: Sums = field(default_factory=Sums)
    slices: dict[str, defaultdict[Any, Sums]] = field(
        default_factory=lambda: {s: defaultdict(Sums) for s in SLICES}
    )
    # A day with its hours after midnight, and the days that have more than those.
    by_service_day: defaultdict[str, Sums] = field(default_factory=lambda: defaultdict(Sums))
    daytime_days: set[str] = field(default_factory=set)
    # Horizon -> whole percent -> [cases, cases that came true]
    bins: dict[str, dict[int, list[int]]] = field(default_factory=dict)


@dataclass
class TaskTotals:
    about: dict[str, Any] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    models: dict[str, ModelTotals] = field(default_factory=dict)
    # The name in `models` of what was published.
    served: str = ""

    def totals_of(self, name: str, role: str) -> ModelTotals:
        """Where the served model has changed between runs, what was published is added up as `served`."""
        if self.served not in ("", SERVED) and (name == self.served) != (role == "served"):
            self.models[SERVED], self.served = self.models.pop(self.served), SERVED
        if role == "served":
            name = self.served = self.served or (SERVED if name in self.models else name)
        return self.models.get(name) or self.models.setdefault(name, ModelTotals(role))


@dataclass
class ScoreTotals:
    tasks: defaultdict[str, TaskTotals] = field(default_factory=lambda: defaultdict(TaskTotals))
    quality: Counter[str] = field(default_factory=Counter)
    days: set[str] = field(default_factory=set)
    # The days that have scores but were not asked for.
    other_days: set[str] = field(default_factory=set)

    def add(self, record: dict[str, Any]) -> None:
        try:
            self._add(record)
        except (KeyError, TypeError, ValueError, AttributeError):
            raise RidecastError(
                f"scores: the record with id {record.get('id')!r} is not a score record"
            ) from None

    def _add(self, record: dict[str, Any]) -> None:
        if record["window_start"] > 0:
            self.days.add(record["day"])
        if record["task"] == QUALITY_TASK:
            self.quality.update(record["counts"])
            return
        task = self.tasks[record["task"]]
        if record["role"] == "counts":
            task.counts.update(record["counts"])
            task.about = {name: record[name] for name in _ABOUT}
            return
        model = task.totals_of(record["model"], record["role"])
        model.overall.add(record["sums"])
        for name, column in SLICES.items():
            if name != "hour":
                model.slices[name][record[column]].add(record["sums"])
        for part in record.get("hours", ()) if record["hour"] == WHOLE_DAY else [record]:
            day = service_day(record["day"], part["hour"])
            model.slices["hour"][part["hour"]].add(part["sums"])
            model.by_service_day[day].add(part["sums"])
            if day == record["day"]:
                model.daytime_days.add(day)
        for percent, cases, came_true in record.get("bins", ()):
            pair = model.bins.setdefault(record["horizon"], {}).setdefault(percent, [0, 0])
            pair[0] += cases
            pair[1] += came_true


def add_up(records: Iterable[dict[str, Any]], since: str = "", until: str = "") -> ScoreTotals:
    """The bounds are local days, and inclusive."""
    totals = ScoreTotals()
    for record in records:
        if since <= str(record.get("day", since)) <= (until or "~"):
            totals.add(record)
        elif record.get("window_start") and "day" in record:
            totals.other_days.add(str(record["day"]))
    return totals
