"""The first release runs every flow, the neural ones too, on the tiny simulated city until 09:30 on its
fourth day. The rest of that day is then run three ways: by that release from its state folder, by today's
code from a copy of the folder, and by today's code from nothing. Each cell is the served model's headline
figure on that day, and in brackets the cases scored. A task has kept its learning if the upgraded run's
figure is within 5% of the release's, or else nearer to it than the cold run's, or better.
"""

import shutil
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import orjson

from benchmarks.released import released
from benchmarks.support import Bench, Figure, Table
from replay.city import TINY, write_city

CUT = "2025-05-08T09:30"


def figures(bench: Bench) -> Iterator[Figure | Table]:
    old, scratch = released(bench), bench.scratch
    write_city(replace(TINY, days=4, metro_rides_per_weekday=600), scratch / "city")
    for folder in ("before", "after"):
        (scratch / folder).mkdir()
        for table in (scratch / "city").glob("*.jsonl"):
            lines = table.read_bytes().splitlines(keepends=True)
            kept = [line for line in lines if (_time_of(line) < CUT) == (folder == "before")]
            (scratch / folder / table.name).write_bytes(b"".join(kept))
    (config := scratch / "all.yaml").write_text("network: city/gtfs\nneural: {enabled: true}")

    def tasks(runner: Bench, source: str, state: str) -> dict[str, Any]:
        out = scratch / f"{source}-{state}"
        runner.ridecast("run", scratch / source, "--config", config, "--state", scratch / state, "--out", out)
        found: dict[str, Any] = runner.report(out)["tasks"]
        return found

    tasks(old, "before", "release")
    shutil.copytree(scratch / "release", scratch / "upgraded")
    runs = tasks(old, "after", "release"), tasks(bench, "after", "upgraded"), tasks(bench, "after", "cold")
    table = Table("After 09:30", "simulated", ["Task", "The release", "Upgraded", "From nothing"], [])
    forgetful = []
    for name, task in runs[0].items():
        (before, _), (ours, _), (cold, _) = cells = [_headline(run.get(name)) for run in runs]
        table.rows.append(
            [f"`{name}`, {task['headline']}", *(f"{value:.3g} ({cases:,})" for value, cases in cells)]
        )
        loss = (before - ours) if task["higher_is_better"] else (ours - before)
        if before == before and not (loss <= 0.05 * before or loss < abs(ours - cold)):
            forgetful.append(name)
    yield Figure("Tasks that lost their learning", ", ".join(forgetful) or "none", "simulated", "none")
    yield table


def _time_of(line: bytes) -> str:
    row = orjson.loads(line)
    return str(row.get("event_timestamp") or row["actual_arrival_time"])


def _headline(task: dict[str, Any] | None) -> tuple[float, int]:
    served = task["models"].get(task["served"], {}) if task else {}
    return (served[task["headline"]], served["cases"]) if task and served.get("cases") else (float("nan"), 0)
