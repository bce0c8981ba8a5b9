"""What benchmarks share."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import psutil

_SAMPLE_S = 0.1
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Figure(NamedTuple):
    name: str
    value: float | str
    data: Literal["real", "simulated"]
    # "at most 5", "at least 5", "under 5", "above 5", "4-6" or the value itself, and perhaps "; aim 3".
    target: str = ""
    # For a target in other words.
    is_met: bool | None = None


class Table(NamedTuple):
    """Figures with no target that read better side by side."""

    title: str
    data: Literal["real", "simulated"]
    header: list[str]
    rows: list[list[float | str]]


class Measured(NamedTuple):
    wall_s: float
    cpu_s: float
    # Of all its processes together, sampled ten times a second.
    peak_mb: float
    stdout: str


def resident_mb(process: psutil.Process) -> float:
    try:
        return sum(one.memory_info().rss for one in [process, *process.children(recursive=True)]) / 2**20
    except psutil.Error:
        return 0.0


class MissingDataError(Exception):
    """The benchmark is skipped."""


@dataclass(frozen=True)
class Bench:
    # An empty folder, removed afterwards.
    scratch: Path
    data_folder: Path | None = None
    scorer: Path | None = None
    # Another checkout of Ridecast, whose code the commands run.
    source: Path | None = None

    def data(self, relative: str) -> Path:
        if self.data_folder is None or not (self.data_folder / relative).exists():
            raise MissingDataError(f"it needs {relative} under --data")
        return self.data_folder / relative

    def ridecast(self, *arguments: object) -> Measured:
        return self.python("-m", "ridecast", *arguments)

    def python(self, *arguments: object) -> Measured:
        command = [sys.executable, *map(str, arguments)]
        environment = os.environ | ONE_THREAD | ({"PYTHONPATH": str(self.source)} if self.source else {})
        started, peak_mb = time.perf_counter(), 0.0
        with tempfile.TemporaryFile("w+") as stdout:
            child = psutil.Popen(command, stdout=stdout, env=environment, cwd=self.source)
            # The kernel's own peak would include this process's, which a child inherits.
            while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
                peak_mb = max(peak_mb, resident_mb(child))
                time.sleep(_SAMPLE_S)
            _, status, usage = ended
            if status:
                raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
            stdout.seek(0)
            return Measured(
                time.perf_counter() - started, usage.ru_utime + usage.ru_stime, peak_mb, stdout.read()
            )

    def score(self, task: str, source: Path, out: Path, *options: object) -> dict[str, float]:
        """Figures that owe nothing to Ridecast's own scores. The options are `--since` and `--timezone`."""
        if self.scorer:
            figures: dict[str, float] = json.loads(
                self.python(self.scorer, task, source, out, *options).stdout
            )
            return figures
        from benchmarks.scorer import SCORERS

        given = dict(zip(options[::2], map(str, options[1::2]), strict=True))
        return SCORERS[task](source, out, given.get("--since", "1971-01-01"), given.get("--timezone", "UTC"))

    def report(self, out: Path, *options: object) -> dict[str, Any]:
        """Ridecast's own report on a run."""
        report: dict[str, Any] = json.loads(self.ridecast("report", out, "--json", *options).stdout)
        return report
