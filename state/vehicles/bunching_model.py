"""The probability that a bus will be bunched at each stop ahead."""

import numpy as np
from scipy.special import expit

from state.vehicles import plan as at
from state.vehicles.arrays import Array, bounded
from state.vehicles.forecast import Forecast, Guess, Pairs
from state.vehicles.perceptron import Perceptron
from state.vehicles.run import Run

# A headway errs by a little more than one arrival does.
_SPREAD = 0.9
_LEAST_LOG_ODDS = -7.0
_STOP_INPUTS, _BUS_INPUTS = 8, 10


class BunchingModel:
    """A logistic curve of the predicted headway, corrected online under the log loss, which calibrates it."""

    def __init__(self) -> None:
        self._learner = Perceptron(_STOP_INPUTS + _BUS_INPUTS, (24, 12))

    def predict_many(self, run: Run, forecast: Forecast, closeness_behind: Array, shared: Array) -> Guess:
        plan, call, trend = run.plan, run.calls[-1], run.trend
        assert plan
        limit_s = call.bunched_below_s
        if not limit_s > 0:
            limit_s = 0.0
        usual = plan.usual[run.position + 1 :]
        inputs = np.empty((len(usual), _STOP_INPUTS + _BUS_INPUTS), np.float32)
        inputs[:, _STOP_INPUTS:] = (
            1.0,
            bounded(call.headway_s / (4 * limit_s + 1), 2.0) * 2,
            call.headway_s < limit_s,
            trend.headway_drift * 8,
            trend.recent_links,
            limit_s / 120,
            len(run.calls) == 1,
            *shared[0, -3:].tolist(),
        )
        spread_s = forecast.scale_s * _SPREAD
        base = np.fmax((limit_s - forecast.headways_s) / spread_s, _LEAST_LOG_ODDS)
        np.multiply(base, 0.5, inputs[:, 0])
        np.tanh(plan.closeness[run.position + 1 :] * limit_s, inputs[:, 1])
        np.tanh(closeness_behind * spread_s, inputs[:, 2])
        np.sqrt(usual[:, at.BUNCHED] * 10, inputs[:, 3])
        np.divide(usual[:, at.HEADWAY_S], 4 * limit_s + 1, inputs[:, 4])
        inputs[:, 5:8] = shared[:, 6:9]
        log_odds = self._learner.predict_many(inputs)[:, 0] + base
        return Guess(expit(log_odds), base, inputs)

    def learn_many(self, pairs: Pairs, is_usable: Array) -> None:
        target = pairs.target
        is_usable = (
            is_usable & (target.is_headway_observed == 1) & (target.headway_s + target.bunched_below_s >= 0)
        )
        guesses = [forecast.bunching for forecast in pairs.forecasts if forecast.bunching]
        inputs = np.concatenate([guess.inputs for guess in guesses])[is_usable]
        base = np.concatenate([guess.base for guess in guesses])[is_usable, None]
        self._learner.learn_many(inputs, (target.headway_s < target.bunched_below_s)[is_usable], 1.0, base)
