"""Backtests from Python, with pandas frames as results."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path

import pandas as pd

from connectors.progress import Progress
from ridecast.config import Config
from ridecast.config_file import load_config
from ridecast.observations import read_observations
from ridecast.outputs import read_records
from ridecast.predictions import TABLES, Query, predictions_table
from ridecast.report.days import iso_day
from ridecast.report.frames import report_frames
from ridecast.report.summary import Report, summarise
from ridecast.report.totals import add_up
from ridecast.report.wording import nothing_sentence
from ridecast.run_note import with_note
from ridecast.running.engine import run_dataflow
from ridecast.running.timetables import with_archived_timetables
from ridecast.scope import Scope
from ridecast.service.tables import Standards, service_tables
from ridecast.text import suggestion
from state.calendar import Calendar
from state.errors import RidecastError
from state.records import TOPICS

__all__ = ["RidecastError", "backtest", "read_output", "read_predictions", "read_report", "read_service"]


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
    base = Config() if _is_unset(config) else load_config(_path(config, "config", "a YAML file"))
    paths = tuple(_path(one, "each input", "a file or folder") for one in _several(inputs))
    if not paths:
        raise RidecastError("a backtest needs at least one input file")
    names = base.flows if flows is None else flows.split(",") if isinstance(flows, str) else _several(flows)
    chosen = replace(
        base,
        timezone=_text(timezone or base.timezone, "timezone"),
        network=base.network if _is_unset(network) else _path(network, "network", "a file or folder"),
        flows=tuple(_text(name, "each flow") for name in names),
        run=replace(Config().run, inputs=paths, out=_path(out, "out", "a folder")),
    ).checked()
    chosen = with_archived_timetables(chosen)
    run_dataflow(chosen, chosen.load_context(), Progress())
    return read_report(out)


def read_report(
    out: str | Path, *, since: str | date | None = "", until: str | date | None = ""
) -> dict[str, pd.DataFrame]:
    """The tables verdicts, models, by_horizon, by_route, by_hour, by_day, calibration and data_quality.

    `since` and `until` are local days, as dates or YYYY-MM-DD, and inclusive.
    """
    first, last = ("" if _is_unset(day) else iso_day(day) for day in (since, until))
    report = summarise(add_up(read_records(_path(out, "out", "a folder"), "scores"), first, last))
    if report["run_first_day"] and not report["first_day"]:
        warnings.warn(nothing_sentence(report), stacklevel=2)
    frames = report_frames(report)
    by_horizon = frames["by_horizon"]
    by_horizon["horizon"] = pd.Categorical(by_horizon["horizon"], _horizon_order(report), ordered=True)
    return frames


def read_output(out: str | Path, topic: str) -> pd.DataFrame:
    """One row for each record on a topic. Times stay POSIX seconds, and lists stay lists."""
    if _text(topic, "topic") not in TOPICS:
        raise RidecastError(f"there is no output topic {topic!r}{suggestion(topic, TOPICS)}")
    return pd.DataFrame(read_records(_path(out, "out", "a folder"), topic))


def read_predictions(
    out: str | Path,
    topic: str,
    *,
    since: str | date | None = None,
    until: str | date | None = None,
    routes: str | Iterable[str] = (),
) -> pd.DataFrame:
    """One row for each prediction on `arrivals`, `crowding`, `demand` or `alightings`, beside its outcome.

    Times are timestamps in the city's zone. `since` and `until` bound the time of issue. Each is a time,
    or a local day that counts whole.
    """
    if _text(topic, "topic") not in TABLES:
        raise RidecastError(f"there is no table of predictions for {topic!r}{suggestion(topic, TABLES)}")
    folder = _path(out, "out", "a folder")
    calendar = Calendar(with_note(Config(), folder).timezone or "UTC")
    first = -math.inf if _is_unset(since) else _moment(since, calendar, is_end=False)
    last = math.inf if _is_unset(until) else _moment(until, calendar, is_end=True)
    return predictions_table(topic, Query(folder, calendar, first, last, _route_ids(routes)))


def read_service(
    out: str | Path,
    *,
    since: str | date | None = "",
    until: str | date | None = "",
    routes: str | Iterable[str] = (),
) -> dict[str, pd.DataFrame]:
    """The tables of `ridecast report --service`. `since` and `until` are service dates, and inclusive."""
    folder = _path(out, "out", "a folder")
    context = with_note(Config(), folder).load_context()
    first, last = ("" if _is_unset(day) else iso_day(day) for day in (since, until))
    observed = read_observations(folder, context.calendar, Scope(first, last, _route_ids(routes)))
    return service_tables(observed, context, Standards())


def _route_ids(routes: object) -> tuple[str, ...]:
    return tuple(_text(route, "each route") for route in _several(routes))


def _moment(value: object, calendar: Calendar, *, is_end: bool) -> float:
    if isinstance(value, str) and len(value) > len("YYYY-MM-DD"):
        try:
            value = datetime.fromisoformat(value)
        except ValueError:
            raise RidecastError(f"{value!r} is not a time such as 2026-02-16T14:00") from None
    if not isinstance(value, datetime):
        value = datetime.combine(date.fromisoformat(iso_day(value)) + timedelta(days=is_end), time())
    return value.replace(tzinfo=value.tzinfo or calendar.zone).timestamp()


def _horizon_order(report: Report) -> list[str]:
    """One order that keeps each task's own, although tasks share some labels."""
    orders = [list(task["by"]["horizon"]) for task in report["tasks"].values()]
    labels = list(dict.fromkeys(label for order in orders for label in order))
    sorter: TopologicalSorter[str] = TopologicalSorter(dict.fromkeys(labels, ()))
    for earlier, later in (pair for order in orders for pair in pairwise(order)):
        sorter.add(later, earlier)
    try:
        return list(sorter.static_order())
    except CycleError:
        return labels


def _is_unset(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value)


def _several(value: object) -> list[object]:
    # A frame or a mapping would iterate over its names.
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | pd.DataFrame):
        return list(value)
    return [value]


def _path(value: object, name: str, kind: str) -> Path:
    if isinstance(value, str | os.PathLike):
        return Path(value)
    advice = "; save it first, such as with to_parquet()" if isinstance(value, pd.DataFrame) else ""
    raise RidecastError(f"{name} must be the path of {kind}, not {type(value).__name__}{advice}")


def _text(value: object, name: str) -> str:
    if not isinstance(value, str):
        raise RidecastError(f"{name} must be text, not {type(value).__name__}")
    return value
