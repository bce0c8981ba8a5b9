"""One line's network, and the features that it gives the task's models."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from state.learning.model import Features, rows_of
from state.neural.cases import TRIPS_AHEAD, HeadwayCase
from state.neural.learner import OnlineNetwork
from state.neural.seq2seq import HeadwayNetwork
from state.scoring.lineup import Lineup
from state.scoring.task import SERVED, Floats
from state.stored import stored

_BUFFER_TRIPS = 400
_BATCH_TRIPS = 32
# Bunching rates are averaged over about this many trips.
_MEMORY_TRIPS = 100


@stored("neural.forecast")
class HeadwayForecast(NamedTuple):
    """Columns have a row for each stop of the next trip, and then of the trip after."""

    # The features, and each model's headways.
    cases: Features
    # Of bunching, by model.
    probabilities: Features
    model: str


@stored("neural.forecaster")
class HeadwayForecaster:
    """Trains a line's network online, and has a line-up choose between it and its rivals.

    The network is SD-seq2seq (Gong et al., 2020), as docs/methods/neural.md describes.

    Parameters
    ----------
    architecture
        The network, sized for the line's stops.
    stops
        The length of the line's pattern.
    group
        The line's number in the line-up, which chooses for each line by itself.
    seed
        For the first weights and the batches.
    """

    def __init__(self, architecture: HeadwayNetwork, stops: int, group: int = 0, seed: int = 0) -> None:
        self.group = group
        self._network = OnlineNetwork(architecture, _BUFFER_TRIPS, _BATCH_TRIPS, predict_rows=1, seed=seed)
        self._stops = stops
        # Segment of the day -> [bunched, observed] at each stop, with older trips fading.
        self._bunching: dict[str, Floats] = {}

    def predict(self, case: HeadwayCase, lineup: Lineup) -> HeadwayForecast:
        outputs = self._network.predict(case.inputs)[0, :, : self._stops]
        bunched, observed = self._bunching.get(case.segment, np.zeros((2, self._stops)))
        by_trip_and_stop = {
            "network_s": (outputs[..., 0] + 1).clip(0) * case.average_s,
            "usual_s": case.usual_s,
            "previous_s": case.previous_s,
            "average_s": case.average_s,
            "bunching_rate": bunched / (observed + 1),
            "trips_ahead": np.arange(TRIPS_AHEAD)[:, None] + 1,
            "share_of_line": np.linspace(0, 1, self._stops),
            "hour": case.hour,
            "group": self.group,
        }
        cases = {name: np.full(case.usual_s.shape, part).ravel() for name, part in by_trip_and_stop.items()}
        cases |= lineup.predict_many(cases)
        model = lineup.mostly_served_by(cases)
        probabilities = {
            "sd_seq2seq": expit(outputs[..., 1]).ravel(),
            "usual_headway": cases["bunching_rate"],
            "previous_trip": 1.0 * (cases["previous_s"] < case.threshold_s),
        }
        # An added model forecasts headways only.
        probabilities[SERVED] = probabilities.get(model, probabilities["sd_seq2seq"])
        return HeadwayForecast(cases, probabilities, model)

    def learn(
        self, case: HeadwayCase, forecast: HeadwayForecast, headways_s: Floats, lineup: Lineup, steps: int = 1
    ) -> None:
        """`forecast` is what was predicted for the case, before any of this outcome was known."""
        known = ~np.isnan(headways_s)
        if not known.any():
            return
        lineup.learn_many(rows_of(forecast.cases, known.ravel()), headways_s[known])
        seen = np.array([headways_s[0] < case.threshold_s, known[0]], np.float64)
        earlier = self._bunching.get(case.segment, np.zeros_like(seen))
        self._bunching[case.segment] = (1 - 1 / _MEMORY_TRIPS) * earlier + seen
        self._network.learn(case.example(headways_s), steps)
