"""A small neural network that learns from a stream."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit

from state.arrays import Array
from state.learning.perceptron_loops import (
    INPUT_STEPS,
    decode_all,
    encode_all,
    keep_active,
    rectify,
    round_units,
    step,
    to_pinball_slopes,
)
from state.stored import stored

# Predictions are worked out in whole numbers of these steps. With no more units and inputs than
# below, every sum is exact in 32-bit floats, so a case's result cannot depend on the cases beside it.
_HIDDEN_STEPS = 32
_WEIGHT_STEPS, _LARGEST_WEIGHT = 256, 1_024
_MOST_INPUTS, _MOST_UNITS = 128, 64
# The layers of this many cases fit the processor's cache.
_CASES_AT_ONCE = 1_024


def encode(columns: Sequence[Array | float], cases: int) -> Array:
    """Inputs near unit size as the learner takes them: a row of bytes for each case. NaN counts as 0."""
    table = np.empty((len(columns), cases), np.float32)
    for row, column in enumerate(columns):
        table[row] = column
    return encode_table(table).T.copy()


def encode_table(table: Array) -> Array:
    """As `encode`, of a contiguous table in single precision, and in its shape."""
    inputs = np.empty(table.shape, np.int8)
    encode_all(table.reshape(-1), inputs.reshape(-1))
    return inputs


@stored("learning.perceptron")
class Perceptron:
    """A multi-layer perceptron that learns a correction to a base estimate, from a stream.

    It starts by giving 0, so a new line is served by the base estimate. Cases go into a bounded memory
    and are replayed in random mini-batches, since those of one trip are much alike. Steps are Adam's, and
    the running average of the weights is what predicts. Sources: Lin, "Self-Improving Reactive
    Agents" (1992), for the replay; Kingma and Ba, "Adam" (2015).

    Parameters
    ----------
    inputs
        The number of columns given to `encode`, at most 128. There is no bias, so make one a constant.
    hidden
        The units in each of the two hidden layers, at most 64.
    quantiles
        There is one output for each, under the pinball loss. With none, the one output is a log-odds.
    memory, batch
        How many cases are kept, and how many make one step.
    rates, replays, weight_decays
        The learning rate, the cases replayed for each new one, and the multiple of the rate that each step
        takes off every weight, as a share: at first, and in the long run.
    youth_steps
        After this many steps, all three are halfway from their first values to their last.
    averaged_steps
        Predictions use the mean weights of about this many steps.
    seed
        For the first weights and the replay.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=40_000)
    >>> learner = Perceptron(2, (16, 8), quantiles=(0.5,))
    >>> learner.learn_many(encode([x, 1.0], len(x)), np.abs(x))
    >>> round(float(learner.predict_many(encode([-2.0, 1.0], 1))[0, 0]))
    2
    """

    def __init__(
        self,
        inputs: int,
        hidden: tuple[int, int],
        quantiles: tuple[float, ...] = (),
        *,
        memory: int = 32_000,
        batch: int = 256,
        rates: tuple[float, float] = (0.004, 0.001),
        replays: tuple[float, float] = (3.0, 1.0),
        weight_decays: tuple[float, float] = (0.4, 0.4),
        youth_steps: int = 500,
        averaged_steps: int = 200,
        seed: int = 0,
    ) -> None:
        if inputs > _MOST_INPUTS or max(hidden) > _MOST_UNITS:
            raise ValueError(
                f"a perceptron has at most {_MOST_INPUTS} inputs and {_MOST_UNITS} units a layer"
            )
        self.memory, self.batch, self.rates, self.replays = memory, batch, rates, replays
        self.youth_steps, self.weight_decays, self.averaged_steps = youth_steps, weight_decays, averaged_steps
        outputs = max(len(quantiles), 1)
        self._shapes = list(pairwise((inputs, *hidden, outputs)))
        self._quantiles = np.array(quantiles, np.float32)
        self._random = np.random.default_rng(seed)
        # Rows: the weights, their gradient, the served weights in steps, their average, and Adam's moments.
        self._numbers = np.zeros((6, sum(rows * columns for rows, columns in self._shapes)), np.float32)
        self._name_layers()
        for layer in self._layers[:-1]:
            layer[:] = self._random.normal(0, len(layer) ** -0.5, layer.shape)
        self._inputs = np.zeros((0, inputs), np.int8)
        # Columns: the target, the case's weight, and the base of each output.
        self._answers = np.zeros((0, 2 + outputs), np.float32)
        self._steps = 0
        self._cases_owed = 0.0

    def predict_many(self, inputs: Array) -> Array:
        outputs = np.empty((len(inputs), self._shapes[-1][1]), np.float32)
        for first in range(0, len(inputs), _CASES_AT_ONCE):
            values, steps = inputs[first : first + _CASES_AT_ONCE].astype(np.float32), INPUT_STEPS
            for layer in self._served[:-1]:
                values = values.dot(layer)
                round_units(values.reshape(-1), _HIDDEN_STEPS / (steps * _WEIGHT_STEPS))
                steps = _HIDDEN_STEPS
            values.dot(self._served[-1], outputs[first : first + _CASES_AT_ONCE])
        outputs /= _HIDDEN_STEPS * _WEIGHT_STEPS
        return outputs

    def learn_many(
        self, inputs: Array, targets: Array, weights: Array | float = 1.0, base: Array | float = 0.0
    ) -> None:
        """`base` is added to the outputs, one row a case, before they are compared with the target."""
        answers = np.empty((len(targets), self._answers.shape[1]), np.float32)
        answers[:, 0], answers[:, 1], answers[:, 2:] = targets, weights, base
        self._remember(inputs, answers)
        youth = self.youth_steps / (self.youth_steps + self._steps)
        schedules = self.rates, self.replays, self.weight_decays
        rate, replays, decay = (last + (first - last) * youth for first, last in schedules)
        self._cases_owed += len(targets) * replays
        steps, self._cases_owed = divmod(self._cases_owed, self.batch)
        if not steps:
            return
        inputs = np.empty((self.batch, self._inputs.shape[1]), np.float32)
        for cases in self._draw(int(steps) * self.batch).reshape(-1, self.batch):
            decode_all(self._inputs.take(cases, 0).reshape(-1), inputs.reshape(-1))
            self._find_gradient(inputs, self._answers.take(cases, 0))
            self._steps += 1
            shares = max(0.005, 1 / self._steps), max(1 / self.averaged_steps, 3 / (self._steps + 2))
            step(self._numbers, rate, 1 - rate * decay, *shares)
        self._numbers[2] = np.rint(self._numbers[3] * _WEIGHT_STEPS).clip(-_LARGEST_WEIGHT, _LARGEST_WEIGHT)

    def __getstate__(self) -> dict[str, Any]:
        views = ("_layers", "_gradients", "_served")
        return {name: value for name, value in vars(self).items() if name not in views}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._name_layers()

    def _name_layers(self) -> None:
        ends = np.cumsum([rows * columns for rows, columns in self._shapes])[:-1]
        self._layers, self._gradients, self._served = (
            [part.reshape(shape) for part, shape in zip(np.split(row, ends), self._shapes, strict=True)]
            for row in self._numbers[:3]
        )

    def _draw(self, count: int) -> Array:
        return (self._random.random(count) * len(self._inputs)).astype(np.intp)

    def _remember(self, inputs: Array, answers: Array) -> None:
        if len(self._inputs) < self.memory:
            self._inputs = np.concatenate((self._inputs, inputs[: self.memory]))
            self._answers = np.concatenate((self._answers, answers[: self.memory]))
        else:
            # Replacing at random, not the oldest, keeps some cases from other times of day.
            places = self._draw(len(inputs))
            _put_rows(self._inputs, places, inputs)
            _put_rows(self._answers, places, answers)

    def _find_gradient(self, inputs: Array, answers: Array) -> None:
        first, second, last = self._layers
        early = inputs.dot(first)
        rectify(early.reshape(-1))
        late = early.dot(second)
        rectify(late.reshape(-1))
        slope = late.dot(last)
        if len(self._quantiles):
            to_pinball_slopes(slope, answers, self._quantiles)
        else:
            slope = (expit(slope + answers[:, 2:]) - answers[:, :1]) * answers[:, 1:2]
        late.T.dot(slope, self._gradients[2])
        slope = slope.dot(last.T)
        keep_active(slope.reshape(-1), late.reshape(-1))
        early.T.dot(slope, self._gradients[1])
        slope = slope.dot(second.T)
        keep_active(slope.reshape(-1), early.reshape(-1))
        inputs.T.dot(slope, self._gradients[0])


def _put_rows(table: Array, places: Array, rows: Array) -> None:
    """`table[places] = rows`, with each row moved as one value, which is several times faster."""
    row = np.dtype((np.void, table.strides[0]))
    table.view(row).put(places, np.ascontiguousarray(rows, table.dtype).view(row))
