"""The headway networks of format 1, each of which chose its own line's model."""

from typing import Any

import numpy as np

from state.context import Context
from state.neural.tasks import TRIP_HEADWAYS
from state.scoring.lineup import Lineup
from state.scoring.task import SERVED
from state.stored.format_1.learning import remember_losses
from state.stored.format_1.old import Old, converter, fields_of, rename

_MODELS = ("sd_seq2seq", "usual_headway", "previous_trip")


@converter("neural.trip_headways")
def _stage(old: Old, context: Context) -> Old:
    old._lineup = Lineup(TRIP_HEADWAYS, context)
    for group, (pattern, forecaster) in enumerate(old._forecasters.values()):
        forecaster.group, trips = group, vars(forecaster).pop("_trips")
        # Selection now goes by absolute error, whose sum the root of the mean square stands for.
        cases, weight = min(trips, 100) * 2 * len(pattern), max(100 * (1 - 0.99**trips), 1)
        losses = cases * np.sqrt(vars(forecaster).pop("_squared_errors") / weight)
        remember_losses(old._lineup, group * 2, cases, dict(zip(_MODELS, losses, strict=True)))
    groups = {key: forecaster.group for key, (_, forecaster) in old._forecasters.items()}
    lines = {case.number: key for key, line in old._tracker.services.items() for case in line.questions}
    for ledger in (old._headways, old._bunching):
        for number, entry in ledger._open.items():
            entry[0] = _forecast(entry[0], groups.get(lines.get(number), 0))
    return old


def _forecast(old: Any, group: int) -> Old:
    def by_model(table: Any) -> dict[str, Any]:
        return dict(
            zip((*_MODELS, SERVED), (part.ravel() for part in (*table, table[old.served])), strict=True)
        )

    cases = by_model(old.headways_s) | {"group": np.full(old.headways_s[0].size, group)}
    probabilities = by_model(old.probabilities)
    return fields_of("neural.forecast", cases=cases, probabilities=probabilities, model=_MODELS[old.served])


@converter("neural.tracker")
def _tracker(old: Old, context: Context) -> Old:
    return rename(old, _questions="_cases_issued")


@converter("neural.service")
def _tracked_line(old: Old, context: Context) -> Old:
    return rename(old, questions="pending_cases")
