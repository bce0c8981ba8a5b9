"""Each hand-written learner beside its nearest River model, on the same real cases in the same order.

Cases come in batches: both sides predict a whole batch, and then learn it. The second half of the
batches is scored. A cell is the error, then the CPU microseconds to predict and learn one case. River
is given its cases as ready-made dictionaries. Its models have their default parameters, but for those
in `benchmarks/learners.py`, and were not tuned. These are small tasks made for the comparison, so their
errors are not those of the flows.

- Pick-ups: Manhattan's zones, a half hour to a batch. The means get three weeks. The regressions get
  the last of those, and predict the change in the root of the count from earlier changes.
- Link times, headways, loads and next stops: Geneva's route 5, one direction, a trip to a batch.
- Alighting stops: Hwaseong's five busiest routes, a ride to a batch, among the stops seen so far.

River is as accurate on most of these tasks. The learners stay hand-written for speed where a batch is one
call, and because their state is a few arrays that can be stored, rescaled and renumbered whole. River's
running statistics are as quick as ours, but would be an object for each cell. River has no neural network
and nothing for the order of stops; a linear model under the same loss, and counts of the next stop, stand
in. The flows use River itself for ARIMA, drift, and every model added in the configuration. The bunching
paper's link regression takes River's own steps, written out, as River takes ten times as long over each.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from river import forest, linear_model, optim, preprocessing, proba, stats

from benchmarks.learner_cases import (
    Batch,
    alighting_choices,
    pickup_changes,
    pickup_counts,
    route_visits,
    trips,
)
from benchmarks.support import Bench, Figure
from state.arrays import Array
from state.calendar import Calendar
from state.learning.calibration import Calibration
from state.learning.forest import Forest
from state.learning.intervals import IntervalWidths
from state.learning.logit import ConditionalLogit
from state.learning.perceptron import Perceptron, encode
from state.learning.ridge import Ridge
from state.learning.seasonal_mean import SeasonalMean
from state.transit.headways import HEADWAY_BINS, UsualHeadway, count_headway
from state.transit.patterns import Patterns
from state.transit.stop_order import StopOrder
from state.vehicles.lasso import INPUTS, LoadLasso
from state.vehicles.profile import SHARP, Profile


class Side(NamedTuple):
    name: str
    predict: Callable[[Batch], Any]
    learn: Callable[[Batch], object]


def mean_error(said: Array, outcomes: Array) -> float:
    return float(np.abs(np.nan_to_num(said) - outcomes).mean())


def share_wrong(said: Array, outcomes: Array) -> float:
    return float((said != outcomes).mean())


def race(
    title: str, batches: Sequence[Batch], *sides: Side, error: Callable[..., float] = mean_error
) -> Figure:
    cells, half = [], len(batches) // 2
    for side in sides:
        # Compiling and importing are not timed.
        side.predict(batches[0])
        side.learn(batches[0])
        said, started = [], time.process_time()
        for batch in batches[1:]:
            said.append(side.predict(batch))
            side.learn(batch)
        each_us = 1e6 * (time.process_time() - started) / sum(len(batch.outcomes) for batch in batches[1:])
        outcomes = np.concatenate([batch.outcomes for batch in batches[-half:]])
        cells.append(f"{side.name}: {error(np.concatenate(said[-half:]), outcomes):.4g}, {each_us:,.1f} µs")
    return Figure(title, "; ".join(cells), "real")


def river_models(name: str, make: Callable[[], Any], key: Callable[[int], int] = lambda group: 0) -> Side:
    """One model, or one for each key of a case's group."""
    models: dict[int, Any] = defaultdict(make)
    return Side(
        f"River's {name}",
        lambda batch: [models[key(group)].predict_one(x) or 0.0 for group, x, _ in batch.cases],
        lambda batch: [models[key(group)].learn_one(x, y) for group, x, y in batch.cases],
    )


def river_statistics(name: str, make: Callable[[], Any], key: Callable[[int, int], object]) -> Side:
    """One statistic for each key of a case's group and slot."""
    kept: dict[object, Any] = defaultdict(make)
    return Side(
        f"River's {name}",
        lambda batch: [kept[key(group, batch.slot)].get() or 0.0 for group, _, _ in batch.cases],
        lambda batch: [kept[key(group, batch.slot)].update(y) for group, _, y in batch.cases],
    )


def regressions(batches: list[Batch]) -> Iterator[Figure]:
    size = batches[0].features.shape[1]
    ridge, trees = Ridge(size, group_penalty=40, fit_groups_every=12), Forest()
    network = Perceptron(size, (24, 12), (0.5,))
    yield race(
        "Change in pick-ups, MAE",
        batches,
        Side(
            "`Ridge`",
            lambda b: ridge.predict_many(b.features, b.groups),
            lambda b: ridge.learn_many(b.features, b.outcomes, b.groups),
        ),
        river_models("`BayesianLinearRegression`", linear_model.BayesianLinearRegression),
    )
    yield race(
        "The same",
        batches,
        Side(
            "`Forest`",
            lambda b: trees.predict_many(b.features),
            lambda b: trees.learn_many(b.features, b.outcomes),
        ),
        river_models("`OXTRegressor`", lambda: forest.OXTRegressor(seed=0)),
    )
    yield race(
        "The same",
        batches,
        Side(
            "`Perceptron`",
            lambda b: network.predict_many(encode(b.features.T, len(b.outcomes)))[:, 0],
            lambda b: network.learn_many(encode(b.features.T, len(b.outcomes)), b.outcomes),
        ),
        river_models(
            "`LinearRegression`, absolute loss",
            lambda: (
                preprocessing.StandardScaler() | linear_model.LinearRegression(loss=optim.losses.Absolute())
            ),
        ),
    )


def uncertainties(batches: list[Batch]) -> Iterator[Figure]:
    widths, calibration = IntervalWidths(rate=0.05), Calibration()
    sizes = [Batch.of(b.groups, b.features, np.abs(b.outcomes)) for b in batches]
    yield race(
        "Bound on 80% of each zone's changes, pinball loss",
        sizes,
        Side(
            "`IntervalWidths`",
            lambda b: widths.predict_many(b.groups),
            lambda b: widths.learn_many(b.groups, b.outcomes > widths.predict_many(b.groups)),
        ),
        river_statistics("`Quantile`", lambda: stats.Quantile(0.8), lambda zone, slot: zone),
        error=lambda said, outcomes: np.maximum(0.8 * (outcomes - said), 0.2 * (said - outcomes)).mean(),
    )
    # An overconfident guess that a count will rise as it did a week ago.
    rises = [Batch.of(b.groups, b.features[:, -1:] * 3, 1.0 * (b.outcomes > 0)) for b in batches]
    platt = linear_model.LogisticRegression()
    yield race(
        "Chance of a rise, Brier score",
        rises,
        Side(
            "`Calibration`",
            lambda b: calibration.predict_many(1 / (1 + np.exp(-b.features[:, 0]))),
            lambda b: calibration.learn_many(1 / (1 + np.exp(-b.features[:, 0])), b.outcomes),
        ),
        Side(
            "River's `LogisticRegression`",
            lambda b: [platt.predict_proba_one(x)[True] for _, x, _ in b.cases],
            lambda b: [platt.learn_one(x, y > 0) for _, x, y in b.cases],
        ),
        error=lambda said, outcomes: np.mean((said - outcomes) ** 2),
    )


def means(counts: list[Batch], visits: pd.DataFrame) -> Iterator[Figure]:
    mean, profile = SeasonalMean(7 * 48, alpha=0.4, series=len(counts[0].outcomes)), Profile(1)
    yield race(
        "Pick-ups by half hour of the week, MAE",
        counts,
        Side(
            "`SeasonalMean`", lambda b: mean.predict([b.slot])[:, 0], lambda b: mean.learn(b.slot, b.outcomes)
        ),
        river_statistics("`EWMean`", lambda: stats.EWMean(0.4), lambda zone, slot: (zone, slot)),
    )
    profile.widen(visits.stop.max() + 1)
    yield race(
        "Link time by time of day, MAE s",
        trips(visits, "link_s"),
        Side(
            "`Profile`",
            lambda b: profile.smoothed_means(b.groups, np.full_like(b.groups, b.slot))[0][SHARP, 0],
            lambda b: profile.learn_many(b.groups, np.full_like(b.groups, b.slot), b.outcomes[:, None]),
        ),
        river_statistics("`Mean` by hour", stats.Mean, lambda stop, slot: (stop, slot // 2)),
    )
    usual, fresh = UsualHeadway(Calendar("Europe/Zurich")), np.zeros(HEADWAY_BINS, np.int32)

    def usual_headways(batch: Batch) -> Array:
        usual.advance(batch.at, fresh)
        return np.full(len(batch.outcomes), usual.seconds)

    yield race(
        "Headway by hour, MAE s",
        trips(visits, "headway_s"),
        Side("`UsualHeadway`", usual_headways, lambda b: [count_headway(fresh, y) for _, _, y in b.cases]),
        river_statistics("`Quantile`", lambda: stats.Quantile(0.5), lambda stop, slot: slot // 2),
    )


def loads(visits: pd.DataFrame) -> Figure:
    lasso, batches = LoadLasso(Calendar()), trips(visits, "later_load", "usual_later_load", "surplus")
    for stop in range(visits.stop.max() + 1):
        lasso.reset(stop)

    def case(batch: Batch) -> tuple[Array, Array, Array]:
        inputs = np.zeros((len(batch.outcomes), INPUTS), np.float32)
        # The three historical means, the latest load above usual, and the constant.
        inputs[:, :3], inputs[:, 5], inputs[:, -1] = batch.features[:, :1], batch.features[:, 1], 1
        return batch.groups, np.full_like(batch.groups, 5), inputs

    return race(
        "Load five stops on, MAE riders",
        batches,
        Side(
            "`LoadLasso`",
            lambda b: lasso.predict_many(*case(b))[:, -1],
            lambda b: lasso.learn_many(*case(b), b.outcomes),
        ),
        river_models(
            "`LinearRegression` with L1, one a stop",
            lambda: preprocessing.StandardScaler() | linear_model.LinearRegression(l1=0.002),
            key=lambda stop: stop,
        ),
    )


def next_stops(visits: pd.DataFrame) -> Figure:
    patterns, order = Patterns(), StopOrder()
    counts: dict[int, Any] = defaultdict(proba.Multinomial)

    def names(batch: Batch) -> list[str]:
        return [str(stop) for stop in (*batch.groups.tolist(), int(batch.outcomes[-1]))]

    def by_chain(batch: Batch) -> list[int]:
        places = [(name, 0) for name in names(batch)[:-1]]
        paths = (patterns.predict_one(places[0], place, {place})[0] for place in places)
        return [int(path[0][0]) if path else -1 for path in paths]

    def by_order(batch: Batch) -> list[int]:
        stops = [str(stop) for stop in range(visits.stop.max() + 1)]
        ahead = (
            {stop: order.running_s(at, stop) for stop in stops if order.leads(at, stop)}
            for at in names(batch)[:-1]
        )
        return [int(min(seconds, key=seconds.__getitem__, default=-1)) for seconds in ahead]

    return race(
        "Next stop, share wrong (ours find the whole way ahead)",
        trips(visits, "next_stop"),
        Side("`Patterns`", by_chain, lambda b: patterns.learn_run(names(b))),
        Side("`StopOrder`", by_order, lambda b: order.learn(names(b), *[range(len(b.outcomes) + 1)] * 2)),
        Side(
            "River's `Multinomial`",
            lambda b: [counts[stop].mode if counts[stop].n_samples else -1 for stop, _, _ in b.cases],
            lambda b: [counts[stop].update(y) for stop, _, y in b.cases],
        ),
        error=share_wrong,
    )


def choices(batches: list[Batch]) -> Figure:
    logit, binary = ConditionalLogit([0.0] * batches[0].features.shape[1]), linear_model.LogisticRegression()
    return race(
        "Alighting stop, share wrong",
        batches,
        Side(
            "`ConditionalLogit`",
            lambda b: [logit.predict_one(b.features).argmax()],
            lambda b: logit.learn_one(b.features, b.outcomes[0]),
        ),
        Side(
            "River's `LogisticRegression` on each stop",
            lambda b: [np.argmax([binary.predict_proba_one(x)[True] for _, x, _ in b.cases])],
            lambda b: [binary.learn_one(x, y) for _, x, y in b.cases],
        ),
        error=share_wrong,
    )


def figures(bench: Bench) -> Iterator[Figure]:
    counts = pickup_counts(bench.data("manhattan/pickups.parquet"))
    changes, visits = pickup_changes(counts), route_visits(bench.data("geneva/stop_visits.parquet"))
    yield from regressions(changes)
    yield from uncertainties(changes)
    yield from means(counts, visits)
    yield loads(visits)
    yield next_stops(visits)
    yield choices(alighting_choices(bench.data("hwaseong/rides.csv")))
