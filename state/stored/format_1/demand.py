"""The demand flow of format 1, whose models and open forecasts were matched by position."""

import numpy as np

from state.calendar import DAY_S
from state.context import Context
from state.demand.features import GUESSES
from state.demand.models import TASKS
from state.scoring.lineup import Lineup
from state.scoring.task import HIGH, LOW, SERVED
from state.stored.format_1.old import Old, converter, rename

_MEMBERS = ("poisson", "weighted_poisson", "arima")
_PREDICTIONS = ("pooled_lift", *_MEMBERS, "ensemble", "last_period", "pooled_lift.low", "pooled_lift.high")


@converter("demand.arima")
def _arima(arima: Old, context: Context) -> Old:
    arima.learning_rate = 0.004
    return arima


@converter("demand.series")
def _series(series: Old, context: Context) -> Old:
    lineup = Lineup(TASKS[series._counted], context, slots_per_day=DAY_S // series._period_s)
    models = {name: vars(model) for name, model in lineup.models.items()}
    served, paper = vars(series).pop("_served"), vars(series).pop("_baselines")
    models["pooled_lift"]["ridges"] = [old._ridge for old in served]
    for widths, old in zip(models["pooled_lift"]["widths"], served, strict=True):
        widths.widths = old._widths
    models["poisson"]["_means"], models["weighted_poisson"]["_means"] = paper._poissons
    models["arima"]["_arimas"] = paper._arimas
    models["ensemble"]["_smapes"] = {name: paper._smapes[..., n].copy() for n, name in enumerate(_MEMBERS)}
    models["last_period"]["_counts"] = paper._last
    series._lineup = lineup
    for key, issued in series._issued.items():
        guesses = dict(zip(GUESSES, np.array(issued.guesses.T), strict=True))
        said = dict(zip(_PREDICTIONS, np.array(issued.predictions.T), strict=True))
        published = {
            SERVED: said["pooled_lift"],
            LOW: said["pooled_lift.low"],
            HIGH: said["pooled_lift.high"],
        }
        series._issued[key] = guesses | said | published
    return rename(series, outlook="history")
