"""A network's prediction and training step, compiled once for all its instances."""

import math
import os
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from state.neural.layers import Shapes, Weights

# XLA reads these when it first computes. One thread leaves the other cores to the dataflow's
# workers, and adds up in the same order on every run.
os.environ.setdefault("PJRT_NPROC", "1")
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
jax.config.update("jax_platforms", "cpu")  # type: ignore[no-untyped-call]
jax.config.update("jax_cpu_enable_async_dispatch", False)  # type: ignore[no-untyped-call]

_LARGEST_GRADIENT = 1.0

Inputs = dict[str, Array]


class Architecture(Protocol):
    """A frozen dataclass: equal ones share their compiled code."""

    learning_rate: ClassVar[float]
    weight_decay: ClassVar[float]

    def __hash__(self) -> int: ...

    def shapes(self) -> Shapes:
        """Weights named `output...` or `..._bias` start at zero, and the others at random."""

    def forward(self, weights: Weights, inputs: Inputs) -> Array: ...

    def loss(self, outputs: Array, examples: Inputs) -> Array: ...


class Compiled(NamedTuple):
    """Weights are one flat vector, and the optimiser's state is a list of arrays."""

    predict: Callable[..., Array]
    train: Callable[..., tuple[Array, list[Array]]]
    first_optimiser_state: list[Any]


@cache
def compile_network(architecture: Architecture) -> Compiled:
    shapes = architecture.shapes()
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()]).tolist()
    optimiser = optax.chain(
        optax.clip_by_global_norm(_LARGEST_GRADIENT),
        optax.adamw(architecture.learning_rate, weight_decay=architecture.weight_decay),
    )
    leaves, layout = jax.tree.flatten(jax.eval_shape(optimiser.init, np.zeros(ends[-1], np.float32)))

    def as_floats(inputs: Inputs) -> Inputs:
        return {name: values.astype(jnp.float32) for name, values in inputs.items()}

    def predict(flat: Array, inputs: Inputs) -> Array:
        parts = zip(shapes.items(), jnp.split(flat, ends[:-1]), strict=True)
        weights = {name: part.reshape(shape) for (name, shape), part in parts}
        return architecture.forward(weights, as_floats(inputs))

    def train(flat: Array, state: list[Array], examples: Inputs) -> tuple[Array, list[Array]]:
        gradient = jax.grad(lambda at: architecture.loss(predict(at, examples), as_floats(examples)))(flat)
        change, next_state = optimiser.update(gradient, jax.tree.unflatten(layout, state), flat)
        return flat + change, jax.tree.leaves(next_state)

    return Compiled(jax.jit(predict), jax.jit(train), [np.zeros(leaf.shape, leaf.dtype) for leaf in leaves])
