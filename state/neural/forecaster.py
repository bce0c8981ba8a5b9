"""One line's network beside its two simple rivals."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from state.neural.cases import HeadwayCase
from state.neural.learner import OnlineNetwork
from state.neural.seq2seq import HeadwayNetwork
from state.neural.tasks import MODELS
from state.scoring.task import Floats
from state.stored import stored

_NETWORK, _USUAL = 0, 1
_BUFFER_TRIPS = 400
_BATCH_TRIPS = 32
# Errors and bunching rates are averaged over about this many trips.
_MEMORY_TRIPS = 100
# Fewer trips than this cannot show that one model is better than another.
_PROVING_TRIPS = 20


@stored("neural.forecast")
class HeadwayForecast(NamedTuple):
    """Both tables are [model, trip ahead, stop]."""

    headways_s: Floats
    probabilities: Floats
    served: int


@stored("neural.forecaster")
class HeadwayForecaster:
    """Serves the model with the least recent squared error, so the network only while it is winning.

    The network is SD-seq2seq (Gong et al., 2020).

    >>> from state.neural.seq2seq import SdSeq2seq
    >>> HeadwayForecaster(SdSeq2seq(stops=32), stops=20).leader()
    'usual_headway'
    """

    def __init__(self, architecture: HeadwayNetwork, stops: int, seed: int = 0) -> None:
        self._network = OnlineNetwork(architecture, _BUFFER_TRIPS, _BATCH_TRIPS, predict_rows=1, seed=seed)
        self._stops = stops
        self._trips = 0
        self._squared_errors = np.zeros(len(MODELS))
        # Segment of the day -> [bunched, observed] at each stop, with older trips fading.
        self._bunching: dict[str, Floats] = {}

    def leader(self) -> str:
        if self._trips < _PROVING_TRIPS:
            return MODELS[_USUAL]
        # A tie goes to the simpler model.
        return MODELS[min(range(len(MODELS)), key=lambda m: (self._squared_errors[m], m == _NETWORK))]

    def predict(self, case: HeadwayCase) -> HeadwayForecast:
        outputs = self._network.predict(case.inputs)[0, :, : self._stops]
        network_s = (outputs[..., 0] + 1).clip(0) * case.average_s
        bunched, observed = self._bunching.get(case.segment, np.zeros((2, self._stops)))
        rates = np.broadcast_to(bunched / (observed + 1), network_s.shape)
        return HeadwayForecast(
            np.array([network_s, case.usual_s, case.previous_s]),
            np.array([expit(outputs[..., 1]), rates, case.previous_s < case.threshold_s]),
            MODELS.index(self.leader()),
        )

    def learn(self, case: HeadwayCase, forecast: HeadwayForecast, headways_s: Floats, steps: int = 1) -> None:
        """`forecast` is what was predicted for the case, before any of this outcome was known."""
        if np.isnan(headways_s).all():
            return
        kept = 1 - 1 / _MEMORY_TRIPS
        self._trips += 1
        errors = np.nanmean((forecast.headways_s - headways_s) ** 2, axis=(1, 2))
        self._squared_errors = kept * self._squared_errors + errors
        seen = np.array([headways_s[0] < case.threshold_s, ~np.isnan(headways_s[0])], np.float64)
        self._bunching[case.segment] = kept * self._bunching.get(case.segment, np.zeros_like(seen)) + seen
        self._network.learn(case.example(headways_s), steps)
