"""The report as one HTML file with nothing outside it."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from ridecast.report import charts, wording
from ridecast.report.charts import Series
from ridecast.report.compare import comparison_rows
from ridecast.report.summary import Report
from ridecast.text import number

_WORST_ROUTES = 10
# A route with fewer cases than this is there by chance.
_FEWEST_ROUTE_CASES = 30


def write_page(path: Path, report: Report, source: str, events_text: str = "") -> None:
    comparison = report.get("comparison")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string((files(__package__) / "page.html").read_text(encoding="utf-8"))
    compared = comparison["tasks"] if comparison else {}
    page = template.render(
        report=report,
        source=source,
        tasks=[_section(name, task, compared.get(name)) for name, task in report["tasks"].items()],
        comparison=comparison,
        comparison_rows=comparison_rows(comparison) if comparison else [],
        quality_rows=wording.quality_rows(report),
        events_text=events_text,
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, encoding="utf-8", errors="replace")


def _section(name: str, task: dict[str, Any], compared: dict[str, Any] | None) -> dict[str, Any]:
    outcome = task["verdict"]["outcome"] if task["verdict"] else "none"
    routes, better = _worst_routes(task), "higher" if task["higher_is_better"] else "lower"
    return {
        "name": name,
        "title": task["title"],
        "note": task["note"],
        "outcome": outcome,
        "badge": wording.OUTCOMES[outcome],
        "verdict": wording.verdict_sentence(task),
        "coverage": wording.coverage_sentence(task),
        "metric": f"Measured by {wording.headline_name(task)}: {better} is better",
        "charts": _charts(task, routes, compared) if task["served"] else [],
        "model_rows": wording.model_rows(task) if task["models"] else [],
        "route_rows": _route_rows(task, routes) if len(routes) > 1 else [],
    }


def _series(task: dict[str, Any], by: str, labels: list[str]) -> list[Series]:
    colours = {task["served"]: charts.SERVED}
    if task["verdict"]:
        colours[task["verdict"]["baseline"]] = charts.BASELINE
    table = task["by"][by]
    return [
        Series(model, colour, [table[label].get(model, {}).get(task["headline"]) for label in labels])
        for model, colour in colours.items()
    ]


def _charts(
    task: dict[str, Any], routes: list[str], compared: dict[str, Any] | None
) -> list[tuple[str, str]]:
    drawn = []
    for by, title in (
        ("day", "Learning curve, by day"),
        ("horizon", "By horizon"),
        ("hour", "By hour of day"),
    ):
        if len(labels := list(task["by"][by])) > 1:
            series = _series(task, by, labels)
            if by == "day" and compared and compared["other"]["by_day"].keys() & set(labels):
                series.append(
                    Series("other run", charts.OTHER_RUN, [*map(compared["other"]["by_day"].get, labels)])
                )
            drawn.append(
                (title, charts.line_chart([day[5:] for day in labels] if by == "day" else labels, series))
            )
    if len(routes) > 1:
        drawn.append(("By route, worst first", charts.bar_chart(routes, _series(task, "route", routes))))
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
    rows = [["route", "cases", *(wording.words(one.name) for one in series)]]
    for place, route in enumerate(routes):
        cases = task["by"]["route"][route][task["served"]]["cases"]
        rows.append([route, f"{cases:,}", *(number(one.values[place]) for one in series)])
    return rows
