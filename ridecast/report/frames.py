"""The report as pandas tables, and as CSV or Parquet files."""

from pathlib import Path
from typing import Any

import pandas as pd

from ridecast.report.summary import Report
from ridecast.report.totals import SLICES

# A spreadsheet would run a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def report_frames(report: Report) -> dict[str, pd.DataFrame]:
    tasks = report["tasks"]
    tables: dict[str, tuple[list[str], list[dict[str, Any]]]] = {
        "verdicts": (["task"], [_verdict_row(name, task) for name, task in tasks.items()]),
        "models": (
            ["task", "model"],
            [
                {"task": name, "model": m, **row}
                for name, task in tasks.items()
                for m, row in task["models"].items()
            ],
        ),
        "calibration": (
            ["task"],
            [{"task": name, **row} for name, task in tasks.items() for row in task["calibration"]],
        ),
        "data_quality": (
            ["name", "count"],
            [{"name": n, "count": c} for n, c in report["data_quality"].items()],
        ),
    }
    for by in SLICES:
        tables[f"by_{by}"] = (
            ["task", by, "model"],
            [row for n, t in tasks.items() for row in _slice_rows(n, t, by)],
        )
    return {name: pd.DataFrame(rows, columns=None if rows else keys) for name, (keys, rows) in tables.items()}


def export(tables: dict[str, pd.DataFrame], folder: Path, form: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, frame in tables.items():
        if form == "parquet":
            frame.to_parquet(folder / f"{name}.parquet", index=False)
        else:
            # The byte-order mark tells Excel that the text is UTF-8.
            text = frame.select_dtypes(["object", "string"])
            frame.assign(**{str(column): text[column].map(_as_text) for column in text}).to_csv(
                folder / f"{name}.csv", index=False, encoding="utf-8-sig"
            )


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def _verdict_row(name: str, task: dict[str, Any]) -> dict[str, Any]:
    verdict = dict(task["verdict"] or {})
    low, high = verdict.pop("interval_95", None) or (None, None)
    verdict["behind_on"] = " ".join(verdict.get("behind_on", ()))
    about = {
        key: task[key] for key in ("title", "headline", "unit", "served", "coverage", "truth_is_rebuilt")
    }
    about |= {key: task[key] for key in ("truth_is_inferred", "share_inferred")}
    return {
        "task": name,
        **about,
        **verdict,
        "improvement_low": low,
        "improvement_high": high,
        **task["counts"],
    }


def _slice_rows(name: str, task: dict[str, Any], by: str) -> list[dict[str, Any]]:
    return [
        {"task": name, by: int(label) if by == "hour" else label, "model": model, **figures}
        for label, models in task["by"][by].items()
        for model, figures in models.items()
    ]
