"""The served load model: the usual load, plus those of today's extra riders who stay on, corrected."""

from typing import NamedTuple

import numpy as np

from state.arrays import Array, or_zero
from state.learning.perceptron import Perceptron, encode
from state.stored import stored
from state.vehicles import arrival_model
from state.vehicles.batch import VisitBatch
from state.vehicles.cases import MatchedPredictions

# This model's own inputs follow the arrival model's, and those from door counts come first.
_OWN_COUNT_INPUTS, _OWN_INPUTS = 7, 18
_FROM_COUNTS = slice(
    arrival_model.INPUTS - arrival_model.COUNT_INPUTS, arrival_model.INPUTS + _OWN_COUNT_INPUTS
)
_INPUTS = arrival_model.INPUTS + _OWN_INPUTS
_TYPICAL_SCALE = 8.0
_MOST_PRACTICE = 0.5
# Loads are of use further ahead than arrival times are exact.
_REACH = 1.4


class LoadGuess(NamedTuple):
    loads: Array
    base: Array
    scale: Array
    inputs: Array


def no_guess(size: int) -> LoadGuess:
    """For a batch with no line that has had loads."""
    unknown = np.full(size, np.nan)
    return LoadGuess(unknown, unknown, unknown, np.zeros((size, _INPUTS), np.int8))


@stored("vehicles.load_model")
class LoadModel:
    """Only buses with counters can teach it, so it also practises on them with their counts hidden."""

    def __init__(self) -> None:
        self._learner = Perceptron(_INPUTS, (64, 24), quantiles=(0.5,))
        self._uncounted_share = 0.0

    def predict_many(
        self, batch: VisitBatch, headways_s: Array, arrival_inputs: Array, lasso_loads: Array
    ) -> LoadGuess:
        bus, here, ahead, residuals = batch.bus, batch.here, batch.ahead, batch.residuals
        is_counted = bus.load >= 0
        staying = np.exp(ahead.log_staying)
        joining = np.maximum(ahead.load - batch.spread(here.load) * staying, 0)
        scale = np.sqrt(joining * 2 + ahead.activity * 0.1 + 2)
        surplus = batch.spread(or_zero(bus.load - here.load))
        busyness = ((bus.boarded + 10) / (bus.usual_boarded + 10) - 1) * is_counted
        headway = or_zero(np.minimum(headways_s / ahead.headway_s, 3) - 1)
        base, per_scale = ahead.load + surplus * staying, 0.5 / scale
        (gap_boardings,) = batch.running_sums((ahead.boardings * headway)[None])
        own = (
            batch.spread(busyness * 2),
            batch.spread(bus.recent_change * is_counted / 3),
            # A counter that has seen nobody for several stops is probably dead.
            batch.spread(np.minimum(bus.usual_boarded / 10, 3) * (bus.load + bus.boarded == 0)),
            surplus * staying * per_scale,
            surplus * per_scale,
            (lasso_loads[2] - base) * batch.spread(is_counted) * per_scale,
            joining * batch.spread(busyness) * per_scale,
            joining * (headway + batch.spread(bus.headway)) * per_scale / 2,
            gap_boardings * np.sqrt(staying) * per_scale / 2,
            (ahead.broad_load - ahead.load) * per_scale,
            ahead.load * per_scale / 5,
            residuals.quick_change * per_scale,
            residuals.slow_change * per_scale,
            residuals.boardings * per_scale,
            joining * per_scale,
            (ahead.time_of_day_load - ahead.load) * per_scale,
            staying,
            headway,
        )
        inputs = np.concatenate((arrival_inputs, encode(own, batch.size)), 1)

        loads = np.maximum(base + self._learner.predict_many(inputs)[:, 0] * scale, 0)
        return LoadGuess(loads, base, scale, inputs)

    def learn_many(self, matched: MatchedPredictions, draws: Array) -> None:
        issued, loads = matched.issued, matched.visit.load
        is_predicted = issued.load >= 0
        if not is_predicted.any():
            return
        uncounted_share = float(np.isnan(issued.present_load[is_predicted]).mean())
        self._uncounted_share += 0.05 * (uncounted_share - self._uncounted_share)
        # The fewer buses have counters, the more each of their cases is worth.
        worth = arrival_model.nearness(issued.base_s / _REACH) / max(1 - self._uncounted_share, 0.1)
        rows = np.flatnonzero(is_predicted & (loads >= 0) & (draws < worth))
        inputs, scale = matched.inputs("load_inputs", rows), issued.load_scale[rows]
        is_hidden = draws[rows] * 1e4 % 1 < min(self._uncounted_share, _MOST_PRACTICE)
        inputs[is_hidden, _FROM_COUNTS] = 0
        base = np.where(is_hidden, issued.usual_load[rows], issued.base_load[rows])
        self._learner.learn_many(inputs, (loads[rows] - base) / scale, scale / _TYPICAL_SCALE)
