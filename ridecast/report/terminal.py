"""The report as text."""

import textwrap
from typing import Any

from ridecast.report.compare import comparison_rows, comparison_warning
from ridecast.report.opening import opening_lines
from ridecast.report.summary import INFERRED_NOTE, REBUILT_NOTE, Report
from ridecast.report.wording import (
    OUTCOMES,
    cases_sentence,
    coverage_sentence,
    gain_text,
    has_verdict,
    headline_name,
    model_rows,
    nothing_sentence,
    percent,
    quality_rows,
    slice_name,
    verdict_sentence,
    verdicts,
    volume_rows,
)
from ridecast.text import number, printable, table

_WIDTH = 110


def render(report: Report, by: str | None = None, *, is_brief: bool = False) -> str:
    """`is_brief` leaves out each task's own section, and the counts."""
    blocks = [printable(f"{report['label']}.")] if report["label"] else []
    if report["tasks"]:
        first, last = report["first_day"], report["last_day"]
        blocks += [f"Scores from {first}" + f" to {last}" * (last != first)]
        blocks += ["\n".join(map(_wrapped, opening_lines(report))), render_verdicts(report)]
    else:
        blocks.append(nothing_sentence(report))
    if not is_brief:
        blocks += [_task(name, task, by) for name, task in report["tasks"].items()]
        blocks += [_counts("Input", volume_rows(report)), _counts("Data quality", quality_rows(report))]
    if (comparison := report.get("comparison")) and comparison["tasks"]:
        span = (
            f"{comparison['first_day']} to {comparison['last_day']}"
            if comparison["first_day"]
            else "no scores"
        )
        lines = [table(comparison_rows(comparison), text_columns=2), comparison_warning(comparison)]
        heading = printable(f"Beside {comparison['other']} ({span})")
        blocks.append(heading + "\n" + textwrap.indent("\n".join(filter(None, lines)), "  "))
    return "\n\n".join(filter(None, blocks))


def render_verdicts(report: Report) -> str:
    """One line a task, and another for the agency where it is not the best baseline."""
    rows = [
        ["task", "metric", "best baseline", "verdict", "ours", "baseline's", "better by", "cases", "coverage"]
    ]
    shown = {name: task for name, task in report["tasks"].items() if has_verdict(name)}
    for name, task in (shown or report["tasks"]).items():
        served = task["models"].get(task["served"], {})
        alone = {"served_value": served.get(task["headline"]), "cases": served.get("cases", 0)}
        for found in verdicts(task) or [alone]:
            outcome = OUTCOMES[found.get("outcome", "none")].lower() + " *" * task["truth_is_rebuilt"]
            outcome += " ~" * task["truth_is_inferred"]
            about = [name, headline_name(task), found.get("baseline", "-"), outcome]
            values = [
                number(found.get("served_value")),
                number(found.get("baseline_value")),
                gain_text(found.get("improvement")),
            ]
            rows.append([*about, *values, f"{found.get('cases', 0):,}", percent(task["coverage"])])
    is_marked = any(task["truth_is_rebuilt"] for task in report["tasks"].values())
    footnote = f"\n* {REBUILT_NOTE} Predictions for stops where nobody taps never resolve."
    is_inferred = any(task["truth_is_inferred"] for task in report["tasks"].values())
    return table(rows, text_columns=4) + footnote * is_marked + f"\n~ {INFERRED_NOTE}" * is_inferred


def _task(name: str, task: dict[str, Any], by: str | None) -> str:
    verdict = [verdict_sentence(task), cases_sentence(task)] if has_verdict(name) else []
    sentences = [*verdict, task["note"], coverage_sentence(task)]
    lines = [_wrapped(sentence) for sentence in sentences if sentence]
    if task["models"]:
        lines.append(table(model_rows(task), text_columns=2))
    if by and task["by"][by]:
        lines.append(_slices(name, task, by))
    if task["calibration"]:
        pairs = (f"{row['predicted']:.0%}:{row['observed']:.0%}" for row in task["calibration"])
        lines.append(_wrapped(f"Calibration (said:came true) {' '.join(pairs)}"))
    return printable(f"{task['title']} [{name}]") + "\n" + textwrap.indent("\n".join(lines), "  ")


def _slices(task_name: str, task: dict[str, Any], by: str) -> str:
    names = [name for name, model in task["models"].items() if model["role"] != "component"]
    rows = [[f"{headline_name(task)} by {slice_name(task_name, by)}", "cases", *names]]
    for label, models in task["by"][by].items():
        values = (number(models.get(name, {}).get(task["headline"])) for name in names)
        rows.append([label, f"{max(model['cases'] for model in models.values()):,}", *values])
    return table(rows)


def _counts(title: str, rows: list[list[str]]) -> str:
    return f"{title}\n" + textwrap.indent(table(rows), "  ") if rows else ""


def _wrapped(sentence: str) -> str:
    return textwrap.fill(printable(sentence), _WIDTH)
