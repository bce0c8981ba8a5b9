"""The arrivals stage, whose calls, runs and lines kept their figures as attributes and not as rows."""

import dataclasses
import math
from typing import Any

import numpy as np

from state.arrays import Array
from state.context import Context
from state.stored.kinds import retired, superseded
from state.vehicles.courses import Courses
from state.vehicles.crowding_records import CrowdingRecord
from state.vehicles.expected_arrivals import ExpectedArrivals
from state.vehicles.index import StopLinkIndex
from state.vehicles.line import Line
from state.vehicles.link_regression import FIRST_S, OF_LINK, LinkRegression
from state.vehicles.open_runs import OpenRuns
from state.vehicles.pace import Paces
from state.vehicles.passings import Passings
from state.vehicles.plan import PLANNED_STOP, HistoricalProfile, Plan
from state.vehicles.planning import RunPlanner
from state.vehicles.row_pool import RowPool
from state.vehicles.rows import CALL, LINE, NEW_LINE, RUN, start_figures
from state.vehicles.run import Call, Run
from state.vehicles.stage import ArrivalsStage
from state.vehicles.tracking import RunTracker, vehicle_number

_KINDS = "call trend run line fleet plan planner tracker pace paces stop_rule link_regression posting"
retired(
    *(
        f"vehicles.{name}"
        for name in (*_KINDS.split(), "expected_arrivals", "link_residuals", "columns", "standing")
    )
)

# What format 1 did not keep.
_CALL_DEFAULTS = {
    "departure": math.nan,
    "early_s": math.nan,
    "counted_at": -math.inf,
    "is_load_gauged": False,
}
_WEIGHTS_A_LINK = 32


@superseded("vehicles.stop_index", StopLinkIndex)
def _index(old: dict[str, Any]) -> dict[str, Any]:
    """The stage's upgrade does the rest, as it has the runs."""
    pools = {"calls": RowPool(CALL), "runs": RowPool(RUN), "lines": RowPool(LINE)}
    regression, usual_link_s = LinkRegression(), np.full(len(old["recent"].table), math.nan)
    for link in range(len(usual_link_s)):
        regression.reset(link)
        usual_link_s[link] = old["usual_link_s"].get(link, math.nan)
    return (
        old
        | pools
        | {"regression": regression, "usual_link_s": usual_link_s, "courses": Courses(), "_paths": {}}
    )


@superseded("vehicles.stage", ArrivalsStage)
def _stage(old: dict[str, Any]) -> dict[str, Any]:
    index, context, fleet, join = old["_index"], old["context"], old["_open"], old["_join"]
    upgrade, open_runs = _Upgrade(index, context), OpenRuns(index, context)
    vars(open_runs).update(_lines_started=fleet._lines_started, _runs_started=fleet._runs_started)
    open_runs.lines = {key: upgrade.line(line) for key, line in fleet.lines.items()}
    for number, (old_line, old_run) in fleet.runs.items():
        line = upgrade.line(old_line)
        run = line.runs[old_run.key] = upgrade.run(line, old_run)
        open_runs.runs[number] = line, run
    join._lines = {number: upgrade.line(line) for number, line in join._lines.items()}
    join._calls = [
        (upgrade.line(line), upgrade.call(upgrade.line(line), call).row) for line, call in join._calls
    ]
    index.passings, index.paces, index.expected = upgrade.passings(), upgrade.paces(), upgrade.expected()
    planner = RunPlanner(index, context.calendar)
    planner._shared = {key: _plan(plan) for key, plan in old["_tracker"].planner._shared.items()}
    tracker = RunTracker(index, planner, context)
    del old["_steps"]
    return old | {"_open": open_runs, "_tracker": tracker, "_visits": [], "_agency_times": {}}


def _set(table: Array, row: Any, figures: dict[str, Any]) -> None:
    for name in table.dtype.names or ():
        if name in figures:
            table[name][row] = figures[name]


def _plan(old: Any) -> tuple[Plan, Array]:
    rows = np.zeros(len(old.stops), PLANNED_STOP)
    usual = dict(zip(HistoricalProfile._fields, old.table.T, strict=True))
    _set(
        rows,
        slice(None),
        usual | {"stop": old.stops, "link": old.links, "is_timetabled": old.sequences is not None},
    )
    numbers = {"stops": old.stops.tolist(), "links": old.links.tolist(), "links_s": rows["link_s"].tolist()}
    return Plan(**_fields_of(Plan, old) | numbers), rows


def _fields_of(kind: Any, old: Any) -> dict[str, Any]:
    return {
        field.name: getattr(old, field.name) for field in dataclasses.fields(kind) if hasattr(old, field.name)
    }


class _Upgrade:
    """Each old object is converted once, however many hold it."""

    def __init__(self, index: Any, context: Context) -> None:
        self._index, self._context = index, context
        # By the id of the old object.
        self._lines: dict[int, Line] = {}
        self._calls: dict[int, Call] = {}
        self._driver_rows: dict[int, int] = {}

    def line(self, old: Any) -> Line:
        if id(old) in self._lines:
            return self._lines[id(old)]
        index, usual = self._index, old.usual_headway
        line = self._lines[id(old)] = Line(old.key, old.number, index.lines.take(), self._context)
        kept = "shard turn_shown_at patterns forks usual_headway trip_rule seen_at"
        vars(line).update({name: getattr(old, name) for name in kept.split() if hasattr(old, name)})
        stale_at = vars(usual).pop("_stale_at")
        usual.stale_at = stale_at if usual.seconds > 0 else -math.inf
        line.bunched_below_s = usual.seconds * self._context.settings.bunching.share_at(
            usual.hour, usual.is_weekend
        )
        index.lines.table[line.row] = NEW_LINE[0]
        _set(
            index.lines.table,
            line.row,
            vars(old) | {"riders": old._riders, "usual_riders": old._usual_riders},
        )
        for link, seconds in old.regression.first_s.items():
            index.regression.table[link, FIRST_S] = seconds
        for number, weight in old.regression.weights.items():
            if number < 0:
                index.lines.table["hour_weights"][line.row, -1 - number] = weight
            else:
                index.regression.table[number // _WEIGHTS_A_LINK, OF_LINK + number % _WEIGHTS_A_LINK] = weight
        return line

    def call(self, line: Line, old: Any) -> Call:
        if id(old) not in self._calls:
            fields = _CALL_DEFAULTS | vars(old) | {"row": self._index.calls.take()}
            numbers = {
                "line": line.number,
                "line_row": line.row,
                "vehicle_id": vehicle_number(old.vehicle_id),
            }
            _set(self._index.calls.table, fields["row"], fields | numbers)
            self._calls[id(old)] = Call(*(fields[name] for name in Call._fields))
        return self._calls[id(old)]

    def run(self, line: Line, old: Any) -> Run:
        index, rule, figures = self._index, old.stop_rule, vars(old.trend).copy()
        calls = [self.call(line, call) for call in old.calls]
        fields = _fields_of(Run, old)
        fields.update(row=self._run_row(getattr(old, "driver", None)), calls=calls)
        run = Run(**fields)
        run.arrivals = old.records.get("arrivals")
        if "crowding" in old.records:
            model, sent = old.records["crowding"]
            most_uncrowded = self._context.settings.crowding.limits(line.key[0], sent["vehicle_id"])[1]
            sent = sent | {
                "model": model,
                "most_uncrowded": most_uncrowded,
                "loads": np.array(sent["loads"], float),
            }
            run.crowding = CrowdingRecord(*(sent[name] for name in CrowdingRecord._fields))
        if uncounted := figures.pop("uncounted", None):
            figures["uncounted"] = self.call(line, uncounted[0]).row
            figures |= {f"uncounted_{name}": value for name, value in uncounted[1]._asdict().items()}
        figures |= {"latest": figures["latest"] or 0, "column": old.column, "trip_factor": old.trip_factor}
        figures |= {"stop_rule_share": rule.share, "stop_rule_residual_s": rule._residual_s}
        posting = index.expected._postings.get(old.number)
        if old.plan:
            run.plan, rows = _plan(old.plan)
            rows["regression_headway_s"], rows["trip_rule_headway_s"] = old.offline_headways_s.T
            history = (math.nan, math.nan) if old.history is None else old.history.T
            rows["history_lost_s"], rows["history_arrival"] = history
            index.courses.add(run, rows)
        elif posting:
            index.courses.add(run, np.zeros(len(posting.stops), PLANNED_STOP))["stop"] = posting.stops
        if posting:
            figures |= {"due_at": posting.due_at, "expires_at": posting.expires_at}
            figures |= {"posted_first": run.course_end - len(posting.stops), "posted_end": run.course_end}
            figures["posted_vehicle_id"] = vehicle_number(posting.vehicle_id)
        _set(index.runs.table, run.row, figures)
        return run

    def passings(self) -> Passings:
        passings = Passings()
        for stop, calls in sorted(self._index.passings.items()):
            passings.reset(stop)
            for place, old in enumerate(calls, -len(calls)):
                row = self._calls[id(old)].row if id(old) in self._calls else 0
                numbers = {"call": row, "vehicle_id": vehicle_number(old.vehicle_id)}
                _set(passings.table, (stop, place), vars(old) | numbers)
        return passings

    def paces(self) -> Paces:
        paces = Paces()
        # Format 1 had none.
        if old := getattr(self._index, "paces", None):
            paces.network[:] = old.network.lost_s, old.network.usual_s
            for key, driver in old._drivers.items():
                is_driving = id(driver) in self._driver_rows
                paces.drivers[key] = self._driver_rows[id(driver)] if is_driving else self._run_row(driver)
        return paces

    def expected(self) -> ExpectedArrivals:
        expected, old = ExpectedArrivals(), self._index.expected
        vars(expected).update(_times=np.ascontiguousarray(old._times), _review_at=old._review_at)
        return expected

    def _run_row(self, driver: Any) -> int:
        row: int = self._index.runs.take()
        start_figures(self._index.runs.table, row, 0, 0.0)
        if driver:
            self._driver_rows[id(driver)] = row
            _set(
                self._index.runs.table, row, {f"driver_{name}": value for name, value in vars(driver).items()}
            )
        return row
