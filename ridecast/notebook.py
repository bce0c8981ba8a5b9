"""Backtests from Python, with pandas frames as results."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from connectors.progress import Progress
from ridecast.config import Config
from ridecast.config_file import load_config
from ridecast.outputs import read_records
from ridecast.report.frames import report_frames
from ridecast.report.summary import summarise
from ridecast.report.totals import add_up
from ridecast.running.engine import run_dataflow
from ridecast.text import suggestion
from state.errors import RidecastError
from state.records import TOPICS

__all__ = ["RidecastError", "backtest", "read_output", "read_report"]


def backtest(
    inputs: str | Path | Iterable[str | Path],
    out: str | Path,
    *,
    timezone: str = "",
    network: str | Path | None = None,
    flows: Iterable[str] | None = None,
    config: str | Path | None = None,
) -> dict[str, pd.DataFrame]:
    """Run flows on files as `ridecast run` does, write their records to `out`, and return `read_report(out)`.

    Each backtest starts with nothing learned: the configuration's `run` section is ignored.
    """
    base = load_config(Path(config)) if config else Config()
    paths = tuple(map(Path, [inputs] if isinstance(inputs, str | Path) else inputs))
    if not paths:
        raise RidecastError("a backtest needs at least one input file")
    chosen = replace(
        base,
        timezone=timezone or base.timezone,
        network=Path(network) if network else base.network,
        flows=base.flows if flows is None else tuple(flows.split(",") if isinstance(flows, str) else flows),
        run=replace(Config().run, inputs=paths, out=Path(out)),
    ).checked()
    run_dataflow(chosen, chosen.load_context(), Progress())
    return read_report(out)


def read_report(out: str | Path, *, since: str = "", until: str = "") -> dict[str, pd.DataFrame]:
    """The tables verdicts, models, by_horizon, by_route, by_hour, by_day, calibration and data_quality.

    `since` and `until` are local days as YYYY-MM-DD, and inclusive.
    """
    return report_frames(summarise(add_up(read_records(Path(out), "scores"), since, until)))


def read_output(out: str | Path, topic: str) -> pd.DataFrame:
    """One row for each record on a topic. Times stay POSIX seconds, and lists stay lists."""
    if topic not in TOPICS:
        raise RidecastError(f"there is no output topic {topic!r}{suggestion(topic, TOPICS)}")
    return pd.DataFrame(read_records(Path(out), topic))
