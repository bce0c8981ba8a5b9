"""The report as text."""

import textwrap
from typing import Any

from ridecast.report.compare import comparison_rows
from ridecast.report.summary import Report
from ridecast.report.wording import (
    OUTCOMES,
    coverage_sentence,
    headline_name,
    model_rows,
    percent,
    quality_rows,
    verdict_sentence,
)
from ridecast.text import number, printable, table

_WIDTH = 110


def render(report: Report, by: str | None = None) -> str:
    if not report["first_day"]:
        return "\n\n".join(["Nothing has been scored yet.", _quality(report)]).rstrip()
    blocks = [f"Scores from {report['first_day']} to {report['last_day']}"]
    blocks += [_task(name, task, by) for name, task in report["tasks"].items()]
    blocks.append(_quality(report))
    if comparison := report.get("comparison"):
        heading = printable(
            f"Beside {comparison['other']} ({comparison['first_day']} to {comparison['last_day']})"
        )
        blocks.append(
            heading + "\n" + textwrap.indent(table(comparison_rows(comparison), text_columns=2), "  ")
        )
    return "\n\n".join(filter(None, blocks))


def render_verdicts(report: Report) -> str:
    """One line a task."""
    rows = [
        ["task", "metric", "best baseline", "verdict", "ours", "baseline's", "better by", "cases", "coverage"]
    ]
    for name, task in report["tasks"].items():
        if found := task["verdict"]:
            about = [name, headline_name(task), found["baseline"], OUTCOMES[found["outcome"]].lower()]
            values = [
                number(found["served_value"]),
                number(found["baseline_value"]),
                percent(found["improvement"], "+"),
            ]
            rows.append([*about, *values, f"{found['cases']:,}", percent(task["coverage"])])
    return table(rows, text_columns=4)


def _task(name: str, task: dict[str, Any], by: str | None) -> str:
    sentences = [verdict_sentence(task), coverage_sentence(task), task["note"]]
    lines = [_wrapped(sentence) for sentence in sentences if sentence]
    if task["models"]:
        lines.append(table(model_rows(task), text_columns=2))
    if by and task["by"][by]:
        lines.append(_slices(task, by))
    if task["calibration"]:
        pairs = (f"{row['predicted']:.0%}:{row['observed']:.0%}" for row in task["calibration"])
        lines.append(_wrapped(f"Calibration (said:came true) {' '.join(pairs)}"))
    return printable(f"{task['title']} [{name}]") + "\n" + textwrap.indent("\n".join(lines), "  ")


def _slices(task: dict[str, Any], by: str) -> str:
    names = [name for name, model in task["models"].items() if model["role"] != "component"]
    rows = [[f"{headline_name(task)} by {by}", "cases", *names]]
    for label, models in task["by"][by].items():
        values = (number(models.get(name, {}).get(task["headline"])) for name in names)
        rows.append([label, f"{max(model['cases'] for model in models.values()):,}", *values])
    return table(rows)


def _quality(report: Report) -> str:
    rows = quality_rows(report)
    return "Data quality\n" + textwrap.indent(table(rows), "  ") if rows else ""


def _wrapped(sentence: str) -> str:
    return textwrap.fill(printable(sentence), _WIDTH)
