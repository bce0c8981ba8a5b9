"""The arrivals stage of format 1."""

from typing import Any

from state.context import Context
from state.stored.format_1.old import Old, converter, fields_of, rename


@converter("vehicles.stage")
def _stage(old: Old, context: Context) -> Old:
    old._inherited_alerts = tuple(alert.fields for alert in vars(old).pop("_alerts")._open.values())
    return rename(old, _fleet="_open", _atlas="_index", _forecaster="_models", _settlement="_join")


@converter("vehicles.stop_index")
def _index(old: Old, context: Context) -> Old:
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
@converter("vehicles.forecaster")
def _user_of_index(old: Old, context: Context) -> Old:
    return rename(old, _atlas="_index")


@converter("vehicles.outcome_join")
def _outcome_join(old: Old, context: Context) -> Old:
    return rename(old, _atlas="_index", _forecaster="_models", _waiting="_open")


@converter("vehicles.run")
def _run(old: Old, context: Context) -> Old:
    return rename(old, habit="history")


@converter("vehicles.cases")
def _cases(old: Any, context: Context) -> Old:
    fields = old._asdict()
    return fields_of("vehicles.cases", issued=fields.pop("told"), **fields)
