"""The arrivals stage of format 1."""

from typing import Any

import numpy as np

from state.arrays import Array, or_zero
from state.context import Context
from state.learning.thinning import Thinning
from state.scoring.eta_benchmark import LEAD_EDGES_S
from state.scoring.lineup import Lineup
from state.scoring.task import HIGH, LOW, SERVED
from state.stored.format_1.old import Old, converter, fields_of, rename
from state.vehicles.arrival_model import LINE_SLOTS, REACHES
from state.vehicles.cases import VISIT, HeldCases
from state.vehicles.load_features import LOAD_LEAD_EDGES_S
from state.vehicles.tasks import BY_STOP
from state.vehicles.timepoints import Timepoints

# The network's pace and the driver's now come first among a perceptron's inputs.
_NEW_INPUTS = 2
# The columns of an open prediction, which were known by their order.
_TOLD = """
    line stop stops_ahead issued_s layover_s halts is_observed base_s scale_s low_s served_s high_s hourly_s
    last_vehicle_s regression_s trip_rule_s stop_rule_s delay_s agency_s headway_s regression_headway_s
    trip_rule_headway_s stop_rule_headway_s present_headway_s bunched_below_s base_log_odds raw_risk risk load
    lasso_history lasso_headways lasso_counts present_load usual_load usual_change base_load load_scale
"""


def _kept(*names: str) -> dict[str, str]:
    return {name: name for name in names}


# By table, today's name of a column and its old one.
_COLUMNS = {
    VISIT: _kept("line", "halts", "is_observed"),
    "arrivals": _kept("line", "base_s", "layover_s", "issued_s", "delay_s")
    | {SERVED: "served_s", LOW: "low_s", HIGH: "high_s", "scale": "scale_s", "agency": "agency_s"}
    | {"corrected_profile": "served_s", "corrected_profile.low": "low_s", "corrected_profile.high": "high_s"}
    | {"link_regression": "regression_s", "trip_rule": "trip_rule_s", "stop_rule": "stop_rule_s"}
    | {"hourly_mean": "hourly_s", "last_vehicle": "last_vehicle_s"},
    "headways": {
        SERVED: "headway_s",
        "corrected_profile": "headway_s",
        "headway_persists": "present_headway_s",
    }
    | {"link_regression": "regression_headway_s", "trip_rule": "trip_rule_headway_s"}
    | {"stop_rule": "stop_rule_headway_s"},
    "bunching": _kept("base_log_odds")
    | {SERVED: "risk", "corrected_headway": "risk", "corrected_headway.raw": "raw_risk"},
    "crowding": _kept("stop", "stops_ahead", "lasso_history", "lasso_headways")
    | _kept("usual_load", "base_load", "load_scale")
    | {SERVED: "load", "corrected_profile": "load", "load_persists": "present_load", "usual_s": "base_s"},
}


@converter("vehicles.stage")
def _stage(old: Old, context: Context) -> Old:
    old._inherited_alerts = tuple(alert.fields for alert in vars(old).pop("_alerts")._open.values())
    # Each line kept the width of its intervals, which the arrival model now does.
    old._forecaster.stretches = {
        line.number % LINE_SLOTS: vars(line).pop("interval_stretch") for line in old._fleet.lines.values()
    }
    del old._upcoming
    return rename(old, _fleet="_open", _atlas="_index", _forecaster="_models", _settlement="_join")


@converter("vehicles.stop_index")
def _index(old: Old, context: Context) -> Old:
    old.timepoints = Timepoints()
    return rename(old, board="expected", habits="trips")


@converter("vehicles.line_partitioner")
def _partitioner(old: Old, context: Context) -> Old:
    old._origins = {}
    return old


@converter("vehicles.line")
def _line(old: Old, context: Context) -> Old:
    old.forks = {}
    return old


@converter("vehicles.planner")
def _planner(old: Old, context: Context) -> Old:
    return rename(old, _atlas="_index", _calendar="calendar")


@converter("vehicles.tracker")
def _tracker(old: Old, context: Context) -> Old:
    return rename(old, _atlas="_index")


def _padded(inputs: Array, new: int = _NEW_INPUTS) -> Array:
    return np.pad(inputs, ((0, 0), (new, 0)))


def _with_paces(perceptron: Old) -> Old:
    """The new inputs start with no weight."""
    (inputs, units), *others = perceptron._shapes
    perceptron._shapes = [(inputs + _NEW_INPUTS, units), *others]
    perceptron._numbers = _padded(perceptron._numbers, _NEW_INPUTS * units)
    perceptron._inputs = _padded(perceptron._inputs)
    return perceptron


@converter("vehicles.forecaster")
def _models(old: Old, context: Context) -> Old:
    lineups = {task.name: Lineup(task, context) for task in BY_STOP}
    arrivals, bunching, loads = (
        vars(next(iter(lineups[name].models.values()))) for name in ("arrivals", "bunching", "crowding")
    )
    arrivals["learner"], bunching["learner"] = _with_paces(old._arrivals._learner), old._bunching._learner
    loads["learner"], loads["uncounted_share"] = _with_paces(old._loads._learner), old._loads._uncounted_share
    for name in ("cases", "gaps", "curve"):
        setattr(bunching["calibration"], name, getattr(old._bunching.calibration, f"_{name}"))
    stretches = vars(old).get("stretches", {})
    by_line = [stretches.get(slot, 1.0) for slot in range(1 + max([0, *stretches]))]
    arrivals["widths"].widths = np.repeat(by_line, REACHES)
    return fields_of(
        "vehicles.forecaster",
        _index=old._atlas,
        _context=context,
        lineups=lineups,
        _lasso_thinning=Thinning(),
    )


@converter("vehicles.outcome_join")
def _outcome_join(old: Old, context: Context) -> Old:
    return rename(old, _atlas="_index", _forecaster="_models", _waiting="_open")


@converter("vehicles.call")
def _call(old: Old, context: Context) -> Old:
    old.known_load = old.load
    return old


@converter("vehicles.run")
def _run(old: Old, context: Context) -> Old:
    del old.outlook
    return rename(old, habit="history")


@converter("vehicles.cases")
def _cases(old: Any, context: Context) -> HeldCases:
    told = dict(zip(_TOLD.split(), old.told.T, strict=True))
    tables = {task: {new: told[name] for new, name in names.items()} for task, names in _COLUMNS.items()}
    share, present = told["present_headway_s"] / told["bunched_below_s"], told["present_load"]
    tables["arrivals"] |= {
        "inputs": _padded(old.arrival_inputs),
        "horizon": LEAD_EDGES_S.searchsorted(told["base_s"] + told["layover_s"], "right"),
    }
    tables["headways"] = {name: np.abs(column) for name, column in tables["headways"].items()}
    tables["headways"]["horizon"] = told["stops_ahead"] > 1
    tables["bunching"] |= {
        "inputs": old.bunching_inputs,
        "horizon": np.where(share < 1, 3, np.searchsorted([4, 5], told["stops_ahead"])),
        "headway_persists": or_zero(1 / (1 + share**4)),
    }
    tables["crowding"] |= {
        "inputs": _padded(old.load_inputs),
        "lasso_inputs": old.lasso_inputs,
        "horizon": LOAD_LEAD_EDGES_S.searchsorted(told["base_s"], "right"),
        "lasso_counts": told["lasso_counts"] + 0 * present,
        "load_plus_usual_change": np.maximum(present + told["usual_change"], 0),
    }
    return HeldCases.of(old.keys, old.visited_at, tables)
