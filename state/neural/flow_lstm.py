"""The LSTM member of the metro's origin-destination pool."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from numpy.typing import NDArray

from state.learning.model import Features
from state.metro.features import LARGEST_DEPARTURE
from state.metro.models import DepartureModel
from state.neural.compiled import Inputs
from state.neural.layers import Shapes, Weights, dense, dense_shapes, lstm, lstm_shapes
from state.neural.learner import Examples, OnlineNetwork
from state.stored import stored

_UNITS = 16
_STEPS_PER_WINDOW = 4
# Of each window's rows, so that the buffer spans days and not one hour.
_KEPT_ROWS = 128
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
class FlowLstm(DepartureModel):
    """Reads a pair's latest complete flows, and predicts how far the next will be from the usual.

    It is the LSTM of PIPE's model pool, with one set of weights for all pairs.

    Parameters
    ----------
    extras, lags, rivals
        As for `DepartureModel`. The lags are the sequence, oldest first.

    Examples
    --------
    >>> case = {"usual": np.array([40.0]), "windows_ahead": np.ones(1), "lag_1": np.ones(1)}
    >>> FlowLstm(extras=[], lags=["lag_1"]).predict_many(case).tolist()
    [40.0]
    """

    _network: OnlineNetwork | None = None

    def _predict(self, inputs: NDArray[Any], features: Features) -> NDArray[Any]:
        if self._network is None or not len(inputs):
            return np.zeros(len(inputs))
        return self._network.predict(self._examples(inputs, features))

    def _learn(self, inputs: NDArray[Any], departures: NDArray[Any], features: Features) -> None:
        examples = self._examples(inputs, features) | {"target": _bounded(departures)}
        if self._network is None:
            architecture = FlowNetwork(examples["features"].shape[1])
            self._network = OnlineNetwork(architecture, buffer_rows=16_384, batch_rows=256, predict_rows=512)
        kept = np.random.default_rng(self._network.steps).permutation(len(inputs))[:_KEPT_ROWS]
        self._network.learn({name: values[kept] for name, values in examples.items()}, _STEPS_PER_WINDOW)

    def _examples(self, inputs: NDArray[Any], features: Features) -> Examples:
        others, lags = np.hsplit(inputs, [-len(self.lags)])
        return {"lags": _bounded(lags), "features": _bounded(np.c_[others, 1 / features["windows_ahead"]])}


def _bounded(values: NDArray[Any]) -> NDArray[np.float32]:
    return np.asarray(np.nan_to_num(values).clip(-LARGEST_DEPARTURE, LARGEST_DEPARTURE), np.float32)
