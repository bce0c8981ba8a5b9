"""The LSTM member of the metro's origin-destination pool."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from state.metro.cases import Cases
from state.neural.compiled import Inputs
from state.neural.layers import Shapes, Weights, dense, dense_shapes, lstm, lstm_shapes
from state.neural.learner import Examples, OnlineNetwork
from state.scoring.task import Floats
from state.stored import stored

_UNITS = 16
_STEPS_PER_WINDOW = 4
# Of each window's rows, so that the buffer spans days and not one hour.
_KEPT_ROWS = 128
# Inputs and targets are in typical departures from the usual. Beyond this many, they are clipped.
_LARGEST_DEPARTURE = 20.0
_HUBER_DEPARTURE = 4.0


@stored("neural.flow_network")
@dataclass(frozen=True)
class FlowNetwork:
    features: int
    learning_rate: ClassVar[float] = 0.003
    weight_decay: ClassVar[float] = 0.05

    def shapes(self) -> Shapes:
        return (
            lstm_shapes("lags", 1, _UNITS)
            | dense_shapes("mix", _UNITS + self.features, _UNITS)
            | dense_shapes("output", _UNITS + self.features, 1)
        )

    def forward(self, weights: Weights, inputs: Inputs) -> Array:
        (recent, _), _ = lstm(weights, "lags", inputs["lags"][..., None])
        mixed = jnp.tanh(dense(weights, "mix", jnp.hstack([recent, inputs["features"]])))
        return dense(weights, "output", jnp.hstack([mixed, inputs["features"]]))[:, 0]

    def loss(self, outputs: Array, examples: Inputs) -> Array:
        return jnp.mean(optax.huber_loss(outputs, examples["target"], delta=_HUBER_DEPARTURE))


@stored("neural.flow_lstm")
class FlowLstm:
    """Reads a pair's latest complete flows, and predicts how far the next will be from the usual.

    It is the LSTM of PIPE's model pool, with one set of weights for all pairs.

    >>> one = np.ones(1)
    >>> cases = Cases(40 * one, 5 * one, one, np.zeros((1, 6)), np.zeros((1, 3)), np.arange(1))
    >>> FlowLstm().predict(cases).tolist()
    [40.0]
    """

    def __init__(self) -> None:
        self._network: OnlineNetwork | None = None

    def predict(self, cases: Cases) -> Floats:
        if self._network is None or not len(cases.usual):
            return cases.usual.copy()
        return cases.usual + cases.scale * self._network.predict(_inputs(cases))

    def learn(self, cases: Cases, truth: Floats) -> None:
        if not len(truth):
            return
        examples = _inputs(cases) | {"target": _bounded(cases.departures(truth))}
        if self._network is None:
            architecture = FlowNetwork(examples["features"].shape[1])
            self._network = OnlineNetwork(architecture, buffer_rows=16_384, batch_rows=256, predict_rows=512)
        kept = np.random.default_rng(self._network.steps).permutation(len(truth))[:_KEPT_ROWS]
        self._network.learn({name: values[kept] for name, values in examples.items()}, _STEPS_PER_WINDOW)


def _inputs(cases: Cases) -> Examples:
    return {"lags": _bounded(cases.lags), "features": _bounded(np.c_[cases.features, 1 / cases.ahead])}


def _bounded(values: Floats) -> np.typing.NDArray[np.float32]:
    return np.nan_to_num(values).clip(-_LARGEST_DEPARTURE, _LARGEST_DEPARTURE).astype(np.float32)
