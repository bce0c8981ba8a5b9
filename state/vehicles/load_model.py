"""The served load model: the usual load, plus those of today's extra riders who stay on, corrected."""

import numpy as np

from state.vehicles import plan as at
from state.vehicles import recent
from state.vehicles.arrays import Array, bounded
from state.vehicles.arrival_model import COUNT_INPUTS, INPUTS
from state.vehicles.forecast import Forecast, LoadGuess, Pairs
from state.vehicles.lasso import STOPS_AHEAD
from state.vehicles.line import Line
from state.vehicles.perceptron import Perceptron
from state.vehicles.run import Run

# This model's own inputs follow the arrival model's, and those from door counts come first.
_OWN_COUNT_INPUTS, _OWN_INPUTS = 7, 15
_FROM_COUNTS = slice(INPUTS - COUNT_INPUTS, INPUTS + _OWN_COUNT_INPUTS)
_TYPICAL_SCALE = 8.0
_NEAR_S = 1_100.0
_FLEET_RUNS = 200


class LoadModel:
    """Only buses with counters can teach it, so it also practises on them with their counts hidden."""

    def __init__(self) -> None:
        self._learner = Perceptron(INPUTS + _OWN_INPUTS, (64, 24), quantiles=(0.5,))
        self._uncounted_share = 0.0
        self._practice_owed = 0.0

    def predict_many(
        self, line: Line, run: Run, forecast: Forecast, ahead: Array, met: Array, shared: Array
    ) -> LoadGuess:
        plan, call, trend, here = run.plan, run.calls[-1], run.trend, run.position
        assert plan and line.lasso and plan.history is not None
        _, _, _, _, usual_here, usual_boarded, usual_alighted = plan.usual[here].tolist()
        usual = plan.usual[here + 1 :, at.LOAD]
        has_load = call.load >= 0
        lasso_loads, lasso_inputs = line.lasso.predict_many(
            call.stop,
            plan.history[here + 1 :],
            trend.latest,
            bounded(call.boardings - usual_boarded, 60),
            bounded(call.alightings - usual_alighted, 60),
        )
        staying = np.exp(ahead[:, at.LOG_STAYING])
        joining = np.maximum(usual - usual_here * staying, 0)
        scale = np.sqrt(joining * 2 + ahead[:, at.ACTIVITY] * 0.1 + 2)
        surplus = call.load - usual_here if has_load else 0.0
        carried = staying * surplus
        base = usual + carried
        headway = np.fmin(forecast.headways_s / plan.usual[here + 1 :, at.HEADWAY_S], 3) - 1
        headway[np.isnan(forecast.headways_s)] = 0

        inputs = np.zeros((len(usual), _OWN_INPUTS), np.float32)
        if has_load:
            inputs[:, :4] = (
                (trend.boarded + 10) / (trend.usual_boarded + 10) * 2 - 2,
                trend.recent_change / 3,
                bounded(surplus - trend.latest[-2], 100) / 12,
                min(len(run.calls), 4) / 2 * (call.load + trend.boarded == 0),
            )
            inputs[:, 4] = carried
            inputs[:, 5] = surplus
            np.multiply(joining, (trend.boarded + 10) / (trend.usual_boarded + 10) - 1, inputs[:, 6])
        np.multiply(joining, headway * 0.5 + trend.headway * 0.5, inputs[:, 7])
        np.multiply(usual, 0.2, inputs[:, 8])
        inputs[:, 9:12] = met[:, recent.QUICK_CHANGE :]
        inputs[:, 12] = joining
        inputs[:, 4:13] /= (scale * 2)[:, None]
        inputs[:, 13] = staying
        inputs[:, 14] = headway
        correction = self._learner.predict_many(np.concatenate((shared, inputs), 1))[:, 0]
        loads = np.maximum(base + correction * scale, 0)
        return LoadGuess(loads, base, scale, inputs, usual, usual_here, lasso_loads, lasso_inputs)

    def learn_many(self, line: Line, pairs: Pairs, shared: Array, is_usable: Array) -> None:
        """Every forecast of `pairs` has a guess at the loads."""
        loads = pairs.target.load
        is_usable = is_usable & (loads >= 0)
        is_counted = bool(is_usable.any())
        self._uncounted_share += (1 - is_counted - self._uncounted_share) / _FLEET_RUNS
        if not is_counted:
            return
        guesses = [forecast.crowding for forecast in pairs.forecasts if forecast.crowding]
        _, base, scale, own, usual, _, _, lasso_inputs = zip(*guesses, strict=True)
        assert line.lasso
        is_near = pairs.stops_ahead <= STOPS_AHEAD
        is_whole = is_usable & (pairs.source.load >= 0)
        near = is_whole & is_near
        line.lasso.learn_many(
            pairs.source.stop[near].astype(np.intp),
            pairs.stops_ahead[near],
            np.concatenate(lasso_inputs)[is_whole[is_near]],
            loads[near],
        )
        inputs = np.concatenate((shared, np.concatenate(own)), 1)[is_usable]
        loads, scales = loads[is_usable], np.concatenate(scale)[is_usable]
        nearness = np.minimum(_NEAR_S / np.maximum(pairs.join("base_s")[is_usable], 1), 1) ** 2
        weights = scales / _TYPICAL_SCALE * nearness
        self._learner.learn_many(inputs, (loads - np.concatenate(base)[is_usable]) / scales, weights)
        self._practice_owed += min(2 * self._uncounted_share, 1)
        if self._practice_owed >= 1:
            self._practice_owed -= 1
            inputs[:, _FROM_COUNTS] = 0
            self._learner.learn_many(inputs, (loads - np.concatenate(usual)[is_usable]) / scales, weights)
