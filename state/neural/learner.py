"""A network that is trained as the stream goes by."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from state.neural.compiled import Architecture, compile_network
from state.stored import stored

# Predictions use the mean weights of about this many steps, which evens out the noise of small batches.
_AVERAGED_STEPS = 40

# Name -> one row for each example.
Examples = dict[str, NDArray[Any]]


@stored("neural.online_network")
class OnlineNetwork:
    """Keeps the latest examples, and takes Adam steps on seeded random batches of them.

    This is experience replay (Lin, 1992): it stops the last hour from crowding out the rest of the day.
    All that it stores is NumPy, and every call into JAX has one of two shapes, so each compiles once.

    >>> from state.neural.flow_lstm import FlowNetwork
    >>> network = OnlineNetwork(FlowNetwork(features=1), buffer_rows=100, batch_rows=8, predict_rows=4)
    >>> inputs = {"lags": np.zeros((2, 6), np.float32), "features": np.ones((2, 1), np.float32)}
    >>> network.learn(inputs | {"target": np.ones(2, np.float32)}, steps=10)
    >>> (network.predict(inputs) > 0).tolist()
    [True, True]
    """

    def __init__(
        self, architecture: Architecture, buffer_rows: int, batch_rows: int, predict_rows: int, seed: int = 0
    ) -> None:
        self.architecture = architecture
        self.steps = 0
        self._buffer_rows, self._batch_rows, self._predict_rows = buffer_rows, batch_rows, predict_rows
        self._seed = seed
        self._buffer: Examples = {}
        random = np.random.default_rng(seed)
        parts = [_first_weights(name, shape, random) for name, shape in architecture.shapes().items()]
        self._weights = np.concatenate(parts, dtype=np.float32)
        self._averaged = self._weights
        self._optimiser_state = compile_network(architecture).first_optimiser_state

    def predict(self, inputs: Examples) -> NDArray[np.float64]:
        """Takes at least one row."""
        predict, rows = compile_network(self.architecture).predict, _rows(inputs)
        outputs = []
        for start in range(0, rows, self._predict_rows):
            padded = np.arange(start, start + self._predict_rows).clip(max=rows - 1)
            outputs.append(np.asarray(predict(self._averaged, _take(inputs, padded))))
        return np.concatenate(outputs, dtype=np.float64)[:rows]

    def learn(self, examples: Examples, steps: int) -> None:
        """Takes at least one row."""
        self._buffer = {
            name: np.concatenate([self._buffer.get(name, values[:0]), values])[-self._buffer_rows :]
            for name, values in examples.items()
        }
        train = compile_network(self.architecture).train
        for _ in range(steps):
            self.steps += 1
            random = np.random.default_rng([self._seed, self.steps])
            batch = _take(self._buffer, random.integers(_rows(self._buffer), size=self._batch_rows))
            weights, state = train(self._weights, self._optimiser_state, batch)
            # One step that overflowed would ruin every later prediction.
            if np.isfinite(np.asarray(weights)).all():
                self._weights, self._optimiser_state = np.array(weights), [np.array(part) for part in state]
            share = max(1 / _AVERAGED_STEPS, 2 / (self.steps + 1))
            self._averaged = self._averaged + share * (self._weights - self._averaged)


def _first_weights(name: str, shape: tuple[int, ...], random: np.random.Generator) -> NDArray[np.float64]:
    if name.startswith("output") or name.endswith("_bias"):
        return np.zeros(math.prod(shape))
    return random.normal(scale=math.prod(shape[:-1]) ** -0.5, size=math.prod(shape))


def _rows(examples: Examples) -> int:
    return len(next(iter(examples.values())))


def _take(examples: Examples, rows: NDArray[np.int64]) -> Examples:
    return {name: values[rows] for name, values in examples.items()}
