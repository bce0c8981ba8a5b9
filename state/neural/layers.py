"""The layers that the networks are made of. Each is a function of named weights."""

import jax
import jax.numpy as jnp
from jax import Array

Weights = dict[str, Array]
Shapes = dict[str, tuple[int, ...]]
# The hidden state and the cell state.
Memory = tuple[Array, Array]


def dense_shapes(name: str, inputs: int, outputs: int) -> Shapes:
    return {name: (inputs, outputs), f"{name}_bias": (outputs,)}


def dense(weights: Weights, name: str, inputs: Array) -> Array:
    return inputs @ weights[name] + weights[f"{name}_bias"]


def lstm_shapes(name: str, inputs: int, units: int) -> Shapes:
    return dense_shapes(name, inputs, 4 * units) | {f"{name}_recurrent": (units, 4 * units)}


def lstm(
    weights: Weights, name: str, inputs: Array, memory: Memory | None = None, present: Array | None = None
) -> tuple[Memory, Array]:
    """Run over inputs of [batch, step, feature]. Gives the last memory, and each step's hidden state.

    Steps where `present` is 0 are padding, and leave the memory as it is.
    """
    recurrent = weights[f"{name}_recurrent"]

    def step(memory: Memory, given: tuple[Array, Array]) -> tuple[Memory, Array]:
        driven, counts = given
        forget, admit, reveal, fresh = jnp.split(driven + memory[0] @ recurrent, 4, axis=-1)
        # The 1 makes an untrained cell remember.
        cell = jax.nn.sigmoid(forget + 1) * memory[1] + jax.nn.sigmoid(admit) * jnp.tanh(fresh)
        hidden = jax.nn.sigmoid(reveal) * jnp.tanh(cell)
        return (jnp.where(counts, hidden, memory[0]), jnp.where(counts, cell, memory[1])), hidden

    blank = jnp.zeros((len(inputs), len(recurrent)))
    counts = (jnp.ones(inputs.shape[:2]) if present is None else present).T[..., None] > 0
    driven = dense(weights, name, inputs.swapaxes(0, 1))
    last, hidden = jax.lax.scan(step, memory or (blank, blank), (driven, counts))
    return last, hidden.swapaxes(0, 1)


def convolve(weights: Weights, name: str, images: Array, stride: int) -> Array:
    """Images are [batch, row, column, channel]."""
    strides, layout = (stride, stride), ("NHWC", "HWIO", "NHWC")
    filtered = jax.lax.conv_general_dilated(images, weights[name], strides, "SAME", dimension_numbers=layout)
    return filtered + weights[f"{name}_bias"]


def max_pool(images: Array, size: int) -> Array:
    batch, rows, columns, channels = images.shape
    return images.reshape(batch, rows // size, size, columns // size, size, channels).max(axis=(2, 4))
