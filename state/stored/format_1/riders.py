"""The flows of format 1 that read bus taps."""

import numpy as np

from state.context import Context
from state.fares.door_counts import DoorCounts
from state.riders.blend import HorizonBlends
from state.riders.models import KNOTS, MODEL, MODELS
from state.riders.stop_demand import StopForecasts
from state.riders.tasks import BLENDED, STOP_DEMAND
from state.scoring.lineup import Lineup
from state.scoring.selection import Selection
from state.scoring.task import HIGH, LOW, SERVED
from state.stored.format_1.migration import revive
from state.stored.format_1.old import Old, converter, rename

_PREDICTIONS = (MODEL, "historical_volume", "regression", "riders_aboard", LOW, HIGH)


@converter("riders.commuters")
def _commuters(old: Old, context: Context) -> Old:
    """Each open ride now names the stop at which its card's day began."""
    old.waiting = {holder: tuple((*ride, ride[1]) for ride in rides) for holder, rides in old.waiting.items()}
    return old


@converter("riders.ride")
def _ride(old: Old, context: Context) -> Old:
    old.is_forecast = not vars(old).pop("is_late")
    return old


@converter("riders.bus")
def _bus(old: Old, context: Context) -> Old:
    return rename(old, seats="posteriors")


@converter("riders.rides")
def _rides(old: Old, context: Context) -> Old:
    old.doors, old._draws = DoorCounts(), 0
    old.lines.has_tap_offs = any(any(line.tapped_off) for line in old.lines._lines.values())
    old.loads._context = old.context

    forecaster, fields = rename(old.forecaster, model="logit"), vars(old.forecaster)
    forecaster._context, forecaster._lines = old.context, old.lines
    forecaster.models = {name: make(context) for name, make in MODELS.items()}
    forecaster.selection, forecaster._judged = Selection(), []
    learned, calibration = fields.pop("calibration"), forecaster.models[MODEL].calibration
    calibration.gaps, calibration.cases = learned.gaps, np.array(learned._cases)
    calibration.curve = np.maximum.accumulate((KNOTS + learned.gaps).clip(0, 1))
    del fields["desk"], fields["settings"]
    return rename(old, fleet="running")


@converter("riders.stop_demand")
def _stop_demand(old: Old, context: Context) -> Old:
    old.lineup, old._incomplete = Lineup(STOP_DEMAND, context), {}
    (model,) = old.lineup.having(HorizonBlends)
    model.blends = revive(vars(old).pop("blends"), context)
    for (_, horizon), entry in old.ledger._open.items():
        issued = entry[0]
        columns = dict(zip(BLENDED, issued.parts.T, strict=True))
        columns |= dict(zip(_PREDICTIONS, issued.predictions.T, strict=True))
        horizons = np.full(len(issued.rows), horizon)
        columns |= {SERVED: columns[MODEL], "horizon": horizons, "windows_ahead": horizons + 1}
        columns |= {f"{MODEL}.low": columns[LOW], f"{MODEL}.high": columns[HIGH]}
        columns |= {"usual": columns["historical_volume"], "by_time_and_buses": columns["regression"]}
        entry[0] = StopForecasts(issued.rows, columns)
    return old


@converter("trajectories.trajectories")
def _trajectories(old: Old, context: Context) -> Old:
    return rename(old, _fleet="_runs")


@converter("events.alert_book")
def _crowd_alerts(old: Old, context: Context) -> Old:
    return rename(old, _told="_last_alerts")
