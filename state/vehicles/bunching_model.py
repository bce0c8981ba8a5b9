"""The probability that a bus will be bunched at each stop ahead."""

import numpy as np
from scipy.special import expit

from state.arrays import Array, or_zero
from state.learning.perceptron import Perceptron, encode
from state.stored import stored
from state.vehicles.batch import VisitBatch
from state.vehicles.calibration import Calibration
from state.vehicles.cases import MatchedPredictions

# The scale of a headway's error, as a share of that of an arrival's.
_SPREAD = 0.9
# Only the learner can make the model surer than this.
_LEAST_LOG_ODDS, _MOST_LOG_ODDS = -7.0, 0.5
_INPUTS = 18
# The share that is learned from, of the cases that were not bunched and did not look it.
_DULL_SHARE, _DULL_RISK = 0.25, 0.03


@stored("vehicles.bunching_model")
class BunchingModel:
    """A logistic curve of the predicted headway, corrected online under the log loss, and then calibrated."""

    def __init__(self) -> None:
        self._learner = Perceptron(_INPUTS, (24, 12))
        self.calibration = Calibration()

    def predict_many(
        self, batch: VisitBatch, headways_s: Array, behind_s: Array
    ) -> tuple[Array, Array, Array]:
        """Probabilities before calibration, the curve's log-odds, and the learner's inputs."""
        bus, ahead = batch.bus, batch.ahead
        limit_s, spread_s = batch.spread(or_zero(bus.bunched_below_s)), batch.scale_s * _SPREAD
        margin = np.fmax((limit_s - headways_s) / spread_s, _LEAST_LOG_ODDS)
        base = np.minimum(margin, _MOST_LOG_ODDS)
        of_stop = (
            margin * 0.5,
            2 * limit_s / (headways_s + limit_s + 1),
            3 * spread_s / (behind_s + spread_s),
            np.sqrt(ahead.bunched * 10),
            ahead.headway_s / (4 * limit_s + 1),
            ahead.doubt / batch.stops_ahead,
            np.sqrt(batch.stops_ahead) - 2.5,
            np.sqrt(batch.scale_s / 15) - 2,
        )
        of_bus = (
            1.0,
            np.minimum(bus.headway_s / (2 * bus.bunched_below_s), 4),
            bus.headway_s < bus.bunched_below_s,
            bus.headway_drift * 8,
            bus.recent_links,
            bus.bunched_below_s / 120,
            bus.calls_before == 0,
            np.minimum(bus.leader_headway_s / batch.here.headway_s - 1, 2),
            (bus.load - batch.here.load) / (8 + 0.3 * batch.here.load),
            np.sqrt(batch.here.bunched * 10),
        )
        inputs = np.concatenate((encode(of_stop, batch.size), batch.spread(encode(of_bus, len(bus.now)))), 1)
        return expit(self._learner.predict_many(inputs)[:, 0] + base), base, inputs

    def learn_many(self, matched: MatchedPredictions, draws: Array) -> None:
        is_bunched = matched.visit.headway_s < matched.visit.bunched_below_s
        known = matched.is_bunching_known
        self.calibration.learn_many(matched.issued.raw_risk[known], is_bunched[known])
        share = np.where(is_bunched | (matched.issued.raw_risk > _DULL_RISK), 1, _DULL_SHARE)
        rows = np.flatnonzero(known & (draws < share))
        inputs, base = matched.inputs("bunching_inputs", rows), matched.issued.base_log_odds[rows, None]
        self._learner.learn_many(inputs, is_bunched[rows], 1 / share[rows], base)
