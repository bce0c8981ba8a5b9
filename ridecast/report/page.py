"""The report as one HTML file with nothing outside it."""

from datetime import date, timedelta
from pathlib import Path
from typing import Any

import jinja2

from ridecast.report import charts, wording
from ridecast.report.charts import Series
from ridecast.report.compare import comparison_rows, comparison_warning
from ridecast.report.opening import opening_lines
from ridecast.report.summary import Report
from ridecast.text import number

_WORST_ROUTES = 10
# A route with fewer cases than this is there by chance.
_FEWEST_ROUTE_CASES = 30


def write_page(path: Path, report: Report, source: str, events_text: str = "") -> None:
    comparison = report.get("comparison")
    compared = comparison["tasks"] if comparison else {}
    write_template(
        path,
        "page.html",
        opening=opening_lines(report),
        report=report,
        source=source,
        tasks=[_section(name, task, compared.get(name)) for name, task in report["tasks"].items()],
        comparison=comparison,
        comparison_rows=comparison_rows(comparison) if comparison else [],
        comparison_warning=comparison_warning(comparison) if comparison else "",
        nothing=wording.nothing_sentence(report),
        volume_rows=wording.volume_rows(report),
        quality_rows=wording.quality_rows(report),
        events_text=events_text,
    )


def write_template(path: Path, name: str, **values: Any) -> None:
    loader = jinja2.PackageLoader("ridecast", "report")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    page = environment.get_template(name).render(values)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, encoding="utf-8", errors="replace")


def _section(name: str, task: dict[str, Any], compared: dict[str, Any] | None) -> dict[str, Any]:
    outcome = task["verdict"]["outcome"] if task["verdict"] else "none"
    routes, better = _worst_routes(task), "higher" if task["higher_is_better"] else "lower"
    return {
        "name": name,
        "title": task["title"],
        "note": task["note"],
        "has_verdict": wording.has_verdict(name),
        "outcome": outcome,
        "badge": wording.OUTCOMES[outcome],
        "verdict": wording.verdict_sentence(task),
        "cases": wording.cases_sentence(task),
        "coverage": wording.coverage_sentence(task),
        "metric": f"Measured by {wording.headline_name(task)}: {better} is better",
        "charts": _charts(name, task, routes, compared) if task["served"] else [],
        "model_rows": wording.model_rows(task) if task["models"] else [],
        "route_rows": _route_rows(task, routes) if len(routes) > 1 else [],
    }


def _series(task: dict[str, Any], by: str, labels: list[str]) -> list[Series]:
    colours = {task["served"]: charts.SERVED}
    if task["verdict"]:
        colours[task["verdict"]["baseline"]] = charts.BASELINE
    table = task["by"][by]
    return [
        Series(model, colour, [table.get(label, {}).get(model, {}).get(task["headline"]) for label in labels])
        for model, colour in colours.items()
    ]


def _learning_curve(task: dict[str, Any], days: list[str], compared: dict[str, Any] | None) -> str:
    """Days that are thin or missing keep their place on the axis, with no point."""
    first, last = date.fromisoformat(days[0]), date.fromisoformat(days[-1])
    axis = [(first + timedelta(days=n)).isoformat() for n in range((last - first).days + 1)]
    series = _series(task, "day", ["" if day in task["thin_days"] else day for day in axis])
    if compared:
        other = compared["other"]
        values = [None if day in other["thin_days"] else other["by_day"].get(day) for day in axis]
        if any(value is not None for value in values):
            series.append(Series("other run", charts.OTHER_RUN, values))
    return charts.line_chart([day[5:] for day in axis], series, wording.headline_name(task))


def _charts(
    name: str, task: dict[str, Any], routes: list[str], compared: dict[str, Any] | None
) -> list[tuple[str, str]]:
    drawn, unit = [], wording.headline_name(task)
    if len(days := [day for day in task["by"]["day"] if day not in task["thin_days"]]) > 1:
        drawn.append(("Learning curve, by day", _learning_curve(task, days, compared)))
    if len(horizons := list(task["by"]["horizon"])) > 1:
        # A line suits steps along a scale, and not kinds of case.
        is_scale = all(label[0].isdigit() or label.startswith("next ") for label in horizons)
        draw = charts.line_chart if is_scale else charts.bar_chart
        title = f"By {wording.slice_name(name, 'horizon')}"
        drawn.append((title, draw(horizons, _series(task, "horizon", horizons), unit)))
    if len(hours := [int(hour) for hour in task["by"]["hour"]]) > 1:
        axis = [str(hour) for hour in range(min(hours), max(hours) + 1)]
        drawn.append(
            (
                "By hour of day",
                charts.line_chart([f"{hour:0>2}:00" for hour in axis], _series(task, "hour", axis), unit),
            )
        )
    if len(routes) > 1:
        drawn.append(
            ("By route, worst first", charts.bar_chart(routes, _series(task, "route", routes), unit))
        )
    if task["calibration"]:
        drawn.append(("Calibration, by the probability given", charts.calibration_chart(task["calibration"])))
    return drawn


def _worst_routes(task: dict[str, Any]) -> list[str]:
    served = {route: models.get(task["served"]) for route, models in task["by"]["route"].items()}
    values = {
        route: m[task["headline"]] for route, m in served.items() if m and m["cases"] >= _FEWEST_ROUTE_CASES
    }
    return sorted(values, key=values.__getitem__, reverse=not task["higher_is_better"])[:_WORST_ROUTES]


def _route_rows(task: dict[str, Any], routes: list[str]) -> list[list[str]]:
    series = _series(task, "route", routes)
    rows = [["route", "cases", *(one.name for one in series)]]
    for place, route in enumerate(routes):
        cases = task["by"]["route"][route][task["served"]]["cases"]
        rows.append([route, f"{cases:,}", *(number(one.values[place]) for one in series)])
    return rows
