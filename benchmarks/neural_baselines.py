"""The models that the SD-seq2seq paper compares itself with (section V.B)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from river import linear_model, optim, time_series

from state.neural.cases import CLOCK_FEATURES, HISTORY_TRIPS, SUPPLY_FEATURES, TRIPS_AHEAD
from state.neural.compiled import Inputs
from state.neural.layers import Shapes, Weights, dense, dense_shapes, lstm, lstm_shapes
from state.neural.seq2seq import UNITS, HeadwayNetwork
from state.neural.trip import CHANNELS, GRID
from state.scoring.task import Floats


def _read_out(weights: Weights, hidden: Array, stops: int) -> Array:
    return dense(weights, "output", hidden).reshape(-1, TRIPS_AHEAD, stops, 2)


@dataclass(frozen=True)
class PlainSeq2seq(HeadwayNetwork):
    """Every feature, flattened and joined, goes into one LSTM encoder."""

    def shapes(self) -> Shapes:
        features = GRID * GRID * CHANNELS + self.stops * (1 + SUPPLY_FEATURES) + CLOCK_FEATURES
        encoder, decoder = lstm_shapes("encoder", features, UNITS), lstm_shapes("decoder", self.stops, UNITS)
        return encoder | decoder | dense_shapes("output", UNITS, 2 * self.stops)

    def correction(self, weights: Weights, inputs: Inputs) -> Array:
        batch = len(inputs["usual"])
        fixed = jnp.hstack([inputs["supply"].reshape(batch, -1), inputs["clock"]])[:, None]
        demand = inputs["demand"].reshape(batch, HISTORY_TRIPS, -1) / 255
        trips = jnp.concatenate([inputs["headways"], demand, fixed.repeat(HISTORY_TRIPS, axis=1)], axis=2)
        memory, _ = lstm(weights, "encoder", trips)
        return _read_out(weights, lstm(weights, "decoder", inputs["usual"], memory)[1], self.stops)


@dataclass(frozen=True)
class Gru(HeadwayNetwork):
    """A gated recurrent unit over the trend and closeness headways."""

    def shapes(self) -> Shapes:
        gates = dense_shapes("gates", self.stops + UNITS, 2 * UNITS)
        fresh = dense_shapes("fresh", self.stops + UNITS, UNITS)
        return gates | fresh | dense_shapes("output", UNITS, TRIPS_AHEAD * self.stops * 2)

    def correction(self, weights: Weights, inputs: Inputs) -> Array:
        hidden = jnp.zeros((len(inputs["usual"]), UNITS))
        for trip in inputs["headways"].swapaxes(0, 1):
            keep, reset = jnp.split(jax.nn.sigmoid(dense(weights, "gates", jnp.hstack([trip, hidden]))), 2, 1)
            fresh = jnp.tanh(dense(weights, "fresh", jnp.hstack([trip, reset * hidden])))
            hidden = keep * hidden + (1 - keep) * fresh
        return _read_out(weights, hidden, self.stops)


@dataclass(frozen=True)
class Dense(HeadwayNetwork):
    """One hidden layer over the flattened trend and closeness headways."""

    def shapes(self) -> Shapes:
        hidden = dense_shapes("hidden", HISTORY_TRIPS * self.stops, UNITS)
        return hidden | dense_shapes("output", UNITS, TRIPS_AHEAD * self.stops * 2)

    def correction(self, weights: Weights, inputs: Inputs) -> Array:
        flat = inputs["headways"].reshape(len(inputs["usual"]), -1)
        return _read_out(weights, jnp.tanh(dense(weights, "hidden", flat)), self.stops)


class StopArimas:
    """An online ARIMA(2, 0, 1) for each stop, over its headways as shares of the average."""

    def __init__(self, stops: int) -> None:
        self._models = [
            time_series.SNARIMAX(p=2, d=0, q=1, regressor=linear_model.LinearRegression(optim.SGD(0.01)))
            for _ in range(stops)
        ]
        self._learned_until = np.zeros(stops)

    def predict(self, started_at: Floats, headways_s: Floats, average_s: float) -> Floats:
        """The next trip's headways, after learning what is new in the recent departures (rows)."""
        predicted = []
        for stop, model in enumerate(self._models):
            for row in np.flatnonzero((started_at > self._learned_until[stop]) & (headways_s[:, stop] >= 0)):
                model.learn_one(min(headways_s[row, stop] / average_s - 1, 3))
                self._learned_until[stop] = started_at[row]
            on_their_way = int((started_at > self._learned_until[stop]).sum())
            predicted.append(model.forecast(on_their_way + 1)[-1])
        return (np.array(predicted) + 1).clip(0, 4) * average_s
