"""The learners of format 1, of which each flow had its own. Their constants have become parameters."""

import math
from typing import Any

import numpy as np

from state.arrays import Array, widened
from state.context import Context
from state.learning.ridge import Ridge
from state.learning.seasonal_mean import SeasonalMean
from state.scoring.lineup import Lineup
from state.stored.format_1.old import Old, converter, fields_of


@converter("vehicles.perceptron")
def _perceptron(old: Old, context: Context) -> Old:
    return fields_of(
        "learning.perceptron",
        **vars(old),
        memory=32_000,
        batch=256,
        rates=(0.004, 0.001),
        replays=(3.0, 1.0),
        youth_steps=500,
        weight_decays=(0.4, 0.4),
        averaged_steps=200,
    )


@converter("riders.choice_model")
def _logit(old: Old, context: Context) -> Old:
    return fields_of("learning.logit", **vars(old), penalty=4.0, memory=10_000, batch=16, largest_step=0.5)


def seasonal_mean(means: Array, weights: Array, **parameters: Any) -> SeasonalMean:
    """From tables by series and slot."""
    mean = SeasonalMean(means.shape[1], **parameters)
    mean._table = np.stack([means * weights, weights], axis=-1).astype(np.float32)
    return mean


def remember_losses(lineup: Lineup, slot: int, cases: int, losses: dict[str, float]) -> None:
    """Carry over the sums of losses by which a model was chosen."""
    slots, (default, *_) = np.full(cases, slot), lineup.names
    each = {name: np.full(cases, loss / max(cases, 1)) for name, loss in losses.items()}
    lineup._selection.learn_many(slots, each.pop(default), each)


@converter("demand.seasonal_mean")
def _seasonal_mean(old: Old, context: Context) -> SeasonalMean:
    return seasonal_mean(old._means, old._weights, alpha=round(1 - old._keep, 9))


@converter("vehicles.profile")
def _profile(old: Old, context: Context) -> Old:
    mean = SeasonalMean(0, alpha=1 / 51, quantities=old._quantities)
    return fields_of("vehicles.profile", **vars(mean) | {"_table": old._sums})


@converter("vehicles.load_lasso")
def _lasso(old: Old, context: Context) -> Old:
    loads = SeasonalMean(0, alpha=1 / 2_001)
    loads._table, old._loads = old._loads, loads
    old.rate, old.penalty = 0.05, 0.002
    return old


@converter("vehicles.link_regression")
def _link_regression(old: Old, context: Context) -> Old:
    old.rate, old.robust_s = 0.02, 120.0
    return old


@converter("demand.pooled_ridge")
def _pooled_ridge(old: Old, context: Context) -> Ridge:
    ridge = Ridge(
        len(old._pooled),
        penalty=3,
        group_penalty=40,
        fade=0.9995,
        fit_every=12,
        fit_groups_every=12,
        plain_error=1,
        plain_norm=15,
    )
    ridge._group_moments = np.concatenate([old._products, old._moments[..., None]], axis=2)
    ridge._moments, ridge._departures = ridge._group_moments.sum(axis=0), old._departures
    ridge.weights, ridge._calls = old._pooled, old._periods
    return ridge


@converter("riders.count_blend")
def _count_blend(old: Old, context: Context) -> Old:
    old._ridge = Ridge(len(old.weights), penalty=20, fade=0.995, prior=vars(old).pop("_start"))
    old._ridge.weights, old._ridge._moments = vars(old).pop("weights"), vars(old).pop("_moments")
    return old


@converter("riders.volumes")
def _volumes(old: Old, context: Context) -> Old:
    stops, quantities = old.recent.shape
    usual = SeasonalMean(288, most_cases=15, series=stops, quantities=quantities, is_complete=True)
    for slot, means in old._usual.items():
        usual.learn(slot, widened(means, stops, 0), weight=old._days[slot])
    regression = Ridge(7, penalty=math.inf, fade=1 - 1 / (28 * 144), fit_groups_every=6)
    regression._group_moments, regression._departures = old._moments, old._coefficients
    regression._calls = old._windows
    rows = dict(sorted(old._rows.items(), key=lambda stop: old._seen_at[stop[1]]))
    return fields_of(
        "riders.volumes",
        _calendar=old._calendar,
        stop_ids=old.stop_ids,
        recent=old.recent,
        _rows=fields_of("vehicles.numbering", _numbers=rows, _free=[]),
        _usual=usual,
        _regression=regression,
    )
