"""The SD-seq2seq network (Gong et al., 2020, section IV)."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import optax
from jax import Array

from state.neural.cases import CLOCK_FEATURES, HISTORY_TRIPS, SUPPLY_FEATURES, TRIPS_AHEAD
from state.neural.compiled import Inputs
from state.neural.layers import (
    Memory,
    Shapes,
    Weights,
    convolve,
    dense,
    dense_shapes,
    lstm,
    lstm_shapes,
    max_pool,
)
from state.neural.trip import CHANNELS, GRID
from state.stored import stored

UNITS = 16
# The convolution is most of a training step, and a stride of 2 does a quarter of the work.
_STRIDE = _POOL = 2
_FILTERS = 6
_DEMAND_FEATURES = _FILTERS * (GRID // _STRIDE // _POOL) ** 2
_STOP_ID_FEATURES = 2
_DEMAND_SCALE = 1 / 32
# An untrained network gives bunching a probability of about 0.08.
_FIRST_LOG_ODDS = -2.5


@stored("neural.headway_network")
@dataclass(frozen=True)
class HeadwayNetwork:
    """Outputs are [batch, trip ahead, stop, 2]: the headway, and the log-odds of bunching."""

    stops: int
    learning_rate: ClassVar[float] = 0.01
    weight_decay: ClassVar[float] = 0.5

    def forward(self, weights: Weights, inputs: Inputs) -> Array:
        prior = jnp.stack([inputs["usual"], jnp.full_like(inputs["usual"], _FIRST_LOG_ODDS)], axis=-1)
        return prior + self.correction(weights, inputs)

    def correction(self, weights: Weights, inputs: Inputs) -> Array:
        raise NotImplementedError

    def shapes(self) -> Shapes:
        raise NotImplementedError

    def loss(self, outputs: Array, examples: Inputs) -> Array:
        squared = (outputs[..., 0] - examples["target"]) ** 2
        surprise = optax.sigmoid_binary_cross_entropy(outputs[..., 1], examples["bunched"])
        return jnp.sum((squared + surprise) * examples["observed"]) / (examples["observed"].sum() + 1)


@stored("neural.sd_seq2seq")
@dataclass(frozen=True)
class SdSeq2seq(HeadwayNetwork):
    """Demand starts the supply encoder, and the encoder starts the decoder.

    The two switches give the paper's ablation. With both off, the time of day is left out too.
    """

    uses_demand: bool = True
    uses_supply: bool = True

    def shapes(self) -> Shapes:
        return (
            {"demand": (3, 3, CHANNELS, _FILTERS), "demand_bias": (_FILTERS,)}
            | {"fusion": (HISTORY_TRIPS, _DEMAND_FEATURES), "stop_ids": (self.stops, _STOP_ID_FEATURES)}
            | dense_shapes("start", _DEMAND_FEATURES, 2 * UNITS)
            | lstm_shapes("supply", SUPPLY_FEATURES + _STOP_ID_FEATURES, UNITS)
            | lstm_shapes("decoder", self.stops + CLOCK_FEATURES, UNITS)
            | dense_shapes("read_stop", 2 * HISTORY_TRIPS + 1 + UNITS, UNITS)
            | dense_shapes("read_trip", 3 * UNITS + 2 + CLOCK_FEATURES, UNITS)
            | {"read_usual": (1, UNITS)}
            | dense_shapes("output", UNITS, 2)
        )

    def correction(self, weights: Weights, inputs: Inputs) -> Array:
        batch = len(inputs["usual"])
        demand = (
            self._demand(weights, inputs["demand"]) if self.uses_demand else jnp.zeros((batch, 2 * UNITS))
        )
        memory: Memory = (demand[:, :UNITS], demand[:, UNITS:])
        along = jnp.zeros((batch, self.stops, UNITS))
        if self.uses_supply:
            memory, along = self._supply(weights, inputs, memory)
        clock = inputs["clock"] * (self.uses_demand or self.uses_supply)
        trips = jnp.concatenate([inputs["headways"], inputs["usual"]], axis=1)
        _, decoded = lstm(weights, "decoder", _beside(trips, clock), memory)

        # One read-out serves every stop. A weight for each stop would need months of trips.
        place = jnp.broadcast_to(inputs["supply"][:, 2:3], (batch, 1, self.stops))
        at_stop = jnp.concatenate([inputs["headways"], inputs["known"], place], axis=1).swapaxes(1, 2)
        ahead = jnp.broadcast_to(jnp.linspace(-1, 1, TRIPS_AHEAD)[:, None], (batch, TRIPS_AHEAD, 1))
        of_trip = jnp.concatenate([decoded[:, HISTORY_TRIPS:], ahead, inputs["due"][..., None]], axis=2)
        mixed = (
            dense(weights, "read_stop", jnp.concatenate([at_stop, along], axis=2))[:, None]
            + dense(weights, "read_trip", _beside(of_trip, jnp.hstack([clock, demand])))[:, :, None]
            + inputs["usual"][..., None] * weights["read_usual"]
        )
        return dense(weights, "output", jnp.tanh(mixed))

    def _demand(self, weights: Weights, matrices: Array) -> Array:
        """Equations 1 to 4: convolve, pool and flatten each trip's matrices, then fuse the trips."""
        images = matrices.reshape(-1, GRID, GRID, CHANNELS) * _DEMAND_SCALE
        pooled = max_pool(jax.nn.relu(convolve(weights, "demand", images, _STRIDE)), _POOL)
        fused = jnp.tanh((pooled.reshape(len(matrices), HISTORY_TRIPS, -1) * weights["fusion"]).sum(axis=1))
        return jnp.tanh(dense(weights, "start", fused))

    def _supply(self, weights: Weights, inputs: Inputs, memory: Memory) -> tuple[Memory, Array]:
        stop_ids = jnp.broadcast_to(weights["stop_ids"], (len(memory[0]), self.stops, _STOP_ID_FEATURES))
        features = jnp.concatenate([inputs["supply"].swapaxes(1, 2), stop_ids], axis=2)
        return lstm(weights, "supply", features, memory, inputs["stops"])


def _beside(steps: Array, constant: Array) -> Array:
    """Add the same features to every step of [batch, step, feature]."""
    return jnp.concatenate([steps, jnp.repeat(constant[:, None], steps.shape[1], axis=1)], axis=2)
