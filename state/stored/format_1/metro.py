"""The metro's pools of format 1, whose features and answers were matched by position."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from state.context import Context
from state.learning.forest import Forest
from state.metro import tasks
from state.metro.count_forecaster import CountForecaster
from state.metro.features import LAGS
from state.metro.models import HorizonRidge
from state.scoring.ledger import Ledger
from state.scoring.task import SERVED, Task
from state.stored.format_1.learning import remember_losses, seasonal_mean
from state.stored.format_1.migration import revive
from state.stored.format_1.old import Old, converter, rename

_STEPS = (0, 3, 5)


@converter("metro.history")
def _history(old: Old, context: Context) -> Old:
    days = vars(old).pop("_days").T
    old._calendar = seasonal_mean(vars(old).pop("_mean").T, days, most_cases=20)
    old._lately = seasonal_mean(old._lately.T, np.minimum(days, 3), most_cases=3)
    return rename(old, lags="_lags")


@converter("metro.metro_model")
def _model(old: Old, context: Context) -> Old:
    return rename(old, _outflow="outflow", _habits="_histories")


@converter("metro.gates")
def _gates(old: Old, context: Context) -> Old:
    return rename(old, habits="histories")


@converter("metro.demand")
def _demand(old: Old, context: Context) -> Old:
    entries, flows = vars(old).pop("_entry_pool"), vars(old).pop("pool")
    old.entry_forecaster = _forecaster(tasks.ENTRIES, entries.members, _errors(entries), context)
    old.entry_forecaster._waiting = _waiting(entries, tasks.ENTRY_EXTRAS, ())
    old.flow_forecaster = _forecaster(tasks.FLOWS, flows.members, _errors(flows), context)
    old.flow_forecaster._waiting = _waiting(flows, tasks.FLOW_EXTRAS, tasks.FLOW_RIVALS)
    for issues in old.flow_forecaster._waiting.values():
        for cases in issues:
            cases["series"] = old._busy[cases["series"]]
    return old


@converter("metro.outflow")
def _outflow(old: Old, context: Context) -> Old:
    """One pool corrected PIPE's figure, and another held the forest. They were given the same cases."""
    corrected, forest = vars(old).pop("_corrected"), vars(old).pop("_forest")
    members = {"pipe_corrected": corrected.members["ridge"], **forest.members}
    errors = _errors(corrected)
    errors["pipe_corrected"] = errors.pop("ridge")
    # The baselines could not be served then, so they start behind.
    errors["forest"] = errors["calendar"] = np.maximum(errors["pipe"], errors["pipe_corrected"])
    old.forecaster = _forecaster(tasks.EXITS, members, errors, context)
    old.forecaster._waiting = _waiting(forest, tasks.EXIT_EXTRAS, ())
    for number, issues in _waiting(corrected, tasks.EXIT_EXTRAS, tasks.EXIT_RIVALS).items():
        for cases, others in zip(old.forecaster._waiting[number], issues, strict=True):
            cases.update({name: others[name] for name in ("pipe", *tasks.EXIT_RIVALS)})
            cases.update(carried=others["usual"], pipe_corrected=others["ridge"], calendar=cases["usual"])
    old._carried = dict(zip(_STEPS, vars(old).pop("_pipe"), strict=True))
    old._waiting = dict(zip(_STEPS, old._waiting, strict=True))
    return old


@converter("metro.metro_scores")
def _scores(old: Old, context: Context) -> Old:
    for ledger, models in (
        (old._exits, (SERVED, "calendar", "forest", "pipe")),
        (old._flows, (SERVED, "calendar", "forest", "ridge", "arima", "lstm")),
    ):
        for entry in ledger._open.values():
            series, answers = entry[0]
            entry[0] = series, dict(zip(models, answers.T, strict=True))
    old._entries = Ledger(tasks.ENTRIES, context, old._exits._expire_s)
    return old


def _errors(pool: Old) -> dict[str, Any]:
    return dict(zip(pool.members, pool._errors, strict=True))


def _forecaster(task: Task, members: dict[str, Old], errors: dict[str, Any], context: Context) -> Any:
    forecaster = CountForecaster(task, context)
    for name, old in members.items():
        model: Any = forecaster.lineup.models[name]
        if isinstance(model, HorizonRidge):
            _fill_ridge(model, old)
        elif name == "forest":
            model.forest = Forest()
            vars(model.forest).update(vars(rename(old, _lessons="_calls")))
        elif name == "lstm":
            model._network = revive(old._network, context)
    for step in range(6):
        remember_losses(forecaster.lineup, step, 1, {name: row[step] for name, row in errors.items()})
    return forecaster


def _fill_ridge(model: HorizonRidge, old: Old) -> None:
    for ahead, ridge in model.ridges.items() if len(old._moments) else ():
        ridge._moments, ridge.weights = old._moments[ahead - 1], old._weights[ahead - 1]
        if model.by_station:
            if len(old._own_moments):
                ridge._group_moments = old._own_moments[:, ahead - 1].copy()
                ridge._departures = old._own_weights[:, ahead - 1].copy()
            ridge._waiting = [
                (at[step == ahead - 1], rows[step == ahead - 1]) for at, step, rows in old._waiting
            ]
            ridge._calls = len(old._waiting)


def _waiting(pool: Old, extras: Iterable[str], rivals: Iterable[str]) -> dict[int, list[Any]]:
    def named(cases: Any, answers: Any) -> dict[str, Any]:
        columns = dict(zip((*extras, *rivals), cases.features.T * cases.scale, strict=True))
        columns |= {name: columns[name] + cases.usual for name in rivals}
        columns |= dict(zip(LAGS, cases.lags.T, strict=True)) | dict(zip(pool.members, answers, strict=True))
        places = {"series": cases.series, "station": cases.series, "horizon": cases.ahead.astype(int) - 1}
        return columns | places | {"usual": cases.usual, "windows_ahead": cases.ahead}

    return {number: [named(*issue) for issue in issues] for number, issues in pool._waiting.items()}
