"""What benchmarks share."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Figure(NamedTuple):
    name: str
    value: float | str
    data: Literal["real", "simulated"]
    target: str = ""


class Measured(NamedTuple):
    wall_s: float
    cpu_s: float
    # Of the largest process.
    peak_mb: float
    stdout: str


class MissingDataError(Exception):
    """The benchmark is skipped."""


@dataclass(frozen=True)
class Bench:
    # An empty folder, removed afterwards.
    scratch: Path
    data_folder: Path | None = None
    scorer: Path | None = None

    def data(self, relative: str) -> Path:
        if self.data_folder is None or not (self.data_folder / relative).exists():
            raise MissingDataError(f"it needs {relative} under --data")
        return self.data_folder / relative

    def ridecast(self, *arguments: object) -> Measured:
        return self.python("-m", "ridecast", *arguments)

    def python(self, *arguments: object) -> Measured:
        command = [sys.executable, *map(str, arguments)]
        started = time.perf_counter()
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, env=os.environ | ONE_THREAD
        ) as child:
            assert child.stdout
            stdout = child.stdout.read()
            _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
        cpu_s = usage.ru_utime + usage.ru_stime
        return Measured(time.perf_counter() - started, cpu_s, usage.ru_maxrss / 1024, stdout)

    def score(self, task: str, source: Path, out: Path, *options: object) -> dict[str, float]:
        """The independent scorer's figures. Options are its own, such as `--since`."""
        if self.scorer is None or not self.scorer.exists():
            raise MissingDataError("it needs --scorer")
        figures: dict[str, float] = json.loads(self.python(self.scorer, task, source, out, *options).stdout)
        return figures

    def report(self, out: Path, *options: object) -> dict[str, Any]:
        """Ridecast's own report on a run."""
        report: dict[str, Any] = json.loads(self.ridecast("report", out, "--json", *options).stdout)
        return report
