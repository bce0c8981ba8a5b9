"""The report as text."""

import textwrap
from typing import Any

from ridecast.report.summary import Report
from ridecast.report.wording import coverage_sentence, headline_name, shown_metrics, verdict_sentence, words
from ridecast.text import number, printable, table

_WIDTH = 110


def render(report: Report, by: str | None = None) -> str:
    if not report["first_day"]:
        return "\n\n".join(["Nothing has been scored yet.", _quality(report)]).rstrip()
    blocks = [f"Scores from {report['first_day']} to {report['last_day']}"]
    blocks += [_task(name, task, by) for name, task in report["tasks"].items()]
    return "\n\n".join([*blocks, _quality(report)]).rstrip()


def _task(name: str, task: dict[str, Any], by: str | None) -> str:
    sentences = [verdict_sentence(task), coverage_sentence(task), task["note"]]
    lines = [_wrapped(sentence) for sentence in sentences if sentence]
    if task["models"]:
        lines.append(_models(task))
    if by and task["by"][by]:
        lines.append(_slices(task, by))
    if task["calibration"]:
        pairs = (f"{row['predicted']:.0%}:{row['observed']:.0%}" for row in task["calibration"])
        lines.append(_wrapped(f"Calibration (said:came true) {' '.join(pairs)}"))
    return printable(f"{task['title']} [{name}]") + "\n" + textwrap.indent("\n".join(lines), "  ")


def _models(task: dict[str, Any]) -> str:
    metrics = shown_metrics(task)
    rows = [["model", "role", "cases", headline_name(task), *map(words, metrics[1:])]]
    for name, model in task["models"].items():
        rows.append([name, model["role"], f"{model['cases']:,}", *(number(model.get(m)) for m in metrics)])
    return table(rows, text_columns=2)


def _slices(task: dict[str, Any], by: str) -> str:
    names = [name for name, model in task["models"].items() if model["role"] != "component"]
    rows = [[f"{headline_name(task)} by {by}", "cases", *names]]
    for label, models in task["by"][by].items():
        values = (number(models.get(name, {}).get(task["headline"])) for name in names)
        rows.append([label, f"{max(model['cases'] for model in models.values()):,}", *values])
    return table(rows)


def _quality(report: Report) -> str:
    rows = [[words(name), f"{count:,}"] for name, count in report["data_quality"].items()]
    return "Data quality\n" + textwrap.indent(table(rows), "  ") if rows else ""


def _wrapped(sentence: str) -> str:
    return textwrap.fill(printable(sentence), _WIDTH)
