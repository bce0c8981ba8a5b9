"""The small online learner behind the served arrival, bunching and load models."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit

from state.vehicles.arrays import Array

_BATCH = 128
_REMEMBERED = 16_384
# Remembered inputs take a byte each: they keep a 24th of a unit, and at most 5.3 units.
_STEPS_IN_UNIT = 24
_FIRST_RATE = 0.004
_LAST_RATE = 0.001
# After this many steps the rate has halved, and so has the extra practice of a young learner.
_YOUTH_STEPS = 3_000
_FIRST_REPLAYS = 4.0
_LAST_REPLAYS = 0.7
_WEIGHT_DECAY = 0.03
_AVERAGED_STEPS = 300
_LARGEST = np.array(127 / _STEPS_IN_UNIT, np.float32)
_ZERO = np.zeros((), np.float32)


class Perceptron:
    """A multi-layer perceptron that learns a correction to a base estimate, from a stream.

    It starts by giving 0, so a new line is served by the base estimate. Cases go into a bounded memory
    and are replayed in random mini-batches (Lin, 1992), since those of one trip are much alike. Steps
    are Adam's (Kingma and Ba, 2015), and the running average of the weights is what predicts (Polyak and
    Juditsky, 1992). With `quantiles` it has one output for each, under the pinball loss; with none, one
    output that is a log-odds. Inputs should be near unit size. River's perceptron takes pandas frames
    and costs too much to ask at every visit.

    >>> inputs = np.random.default_rng(0).normal(size=(20_000, 2)).astype(np.float32)
    >>> learner = Perceptron(2, (16, 8), quantiles=(0.5,))
    >>> learner.learn_many(inputs, np.abs(inputs[:, 0]))
    >>> round(float(learner.predict_many(np.float32([[-1, 0]]))[0, 0]))
    1
    """

    def __init__(self, inputs: int, hidden: tuple[int, int], quantiles: tuple[float, ...] = ()) -> None:
        self._shapes = list(pairwise((inputs, *hidden, max(len(quantiles), 1))))
        self._quantiles = np.array(quantiles, np.float32)
        self._random = np.random.default_rng(0)
        # Rows: the weights, their running average, the gradient, and its two running moments.
        self._numbers = np.zeros((5, sum(rows * columns for rows, columns in self._shapes)), np.float32)
        self._name_layers()
        for layer in self._layers[:-1]:
            layer[:] = self._random.normal(0, len(layer) ** -0.5, layer.shape)
        self._inputs = np.zeros((0, inputs), np.int8)
        # Columns: the target, the case's weight, and the base of each output.
        self._answers = np.zeros((0, 2 + self._shapes[-1][1]), np.float32)
        self._steps = 0
        self._cases_owed = 0.0

    def predict_many(self, inputs: Array) -> Array:
        first, second, last = self._averages
        hidden = np.maximum(np.minimum(np.maximum(inputs, -_LARGEST), _LARGEST).dot(first), _ZERO)
        outputs: Array = np.maximum(hidden.dot(second), _ZERO).dot(last)
        return outputs

    def learn_many(
        self, inputs: Array, targets: Array, weights: Array | float = 1.0, base: Array | float = 0.0
    ) -> None:
        """`base` is added to the outputs, one row a case, before they are compared with the target."""
        if not len(targets):
            return
        answers = np.empty((len(targets), self._answers.shape[1]), np.float32)
        answers[:, 0], answers[:, 1], answers[:, 2:] = targets, weights, base
        self._remember(np.rint(inputs * _STEPS_IN_UNIT).clip(-127, 127).astype(np.int8), answers)
        youth = _YOUTH_STEPS / (_YOUTH_STEPS + self._steps)
        self._cases_owed += len(targets) * (_LAST_REPLAYS + (_FIRST_REPLAYS - _LAST_REPLAYS) * youth)
        steps, self._cases_owed = divmod(self._cases_owed, _BATCH)
        if steps:
            rate = _LAST_RATE + (_FIRST_RATE - _LAST_RATE) * youth
            for cases in self._draw(int(steps) * _BATCH, len(self._inputs)).reshape(-1, _BATCH):
                self._find_gradient(self._inputs.take(cases, 0), self._answers.take(cases, 0))
                self._step(rate)

    def __getstate__(self) -> dict[str, Any]:
        views = ("_layers", "_averages", "_gradients")
        return {name: value for name, value in vars(self).items() if name not in views}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._name_layers()

    def _name_layers(self) -> None:
        ends = np.cumsum([rows * columns for rows, columns in self._shapes])[:-1]
        self._layers, self._averages, self._gradients = (
            [part.reshape(shape) for part, shape in zip(np.split(row, ends), self._shapes, strict=True)]
            for row in self._numbers[:3]
        )

    def _draw(self, count: int, below: int) -> Array:
        return (self._random.random(count) * below).astype(np.intp)

    def _remember(self, inputs: Array, answers: Array) -> None:
        if len(self._inputs) < _REMEMBERED:
            self._inputs = np.concatenate((self._inputs, inputs))
            self._answers = np.concatenate((self._answers, answers))
        else:
            # Replacing at random, not the oldest, keeps some cases from other times of day.
            places = self._draw(len(inputs), len(self._inputs))
            self._inputs[places], self._answers[places] = inputs, answers

    def _find_gradient(self, stored: Array, answers: Array) -> None:
        first, second, last = self._layers
        inputs = stored.astype(np.float32)
        inputs *= 1 / _STEPS_IN_UNIT
        early = np.maximum(inputs.dot(first), _ZERO)
        late = np.maximum(early.dot(second), _ZERO)
        outputs = late.dot(last) + answers[:, 2:]
        if len(self._quantiles):
            slope = (outputs > answers[:, :1]) - self._quantiles
        else:
            slope = expit(outputs) - answers[:, :1]
        slope *= answers[:, 1:2]
        late.T.dot(slope, self._gradients[2])
        slope = slope.dot(last.T)
        slope *= late > _ZERO
        early.T.dot(slope, self._gradients[1])
        slope = slope.dot(second.T)
        slope *= early > _ZERO
        inputs.T.dot(slope, self._gradients[0])

    def _step(self, rate: float) -> None:
        weights, average, gradient, mean, square = self._numbers
        self._steps += 1
        # The small constant keeps the moments of idle weights out of the slow subnormal range.
        gradient += 1e-12
        mean += 0.1 * (gradient - mean)
        square += max(0.005, 1 / self._steps) * (gradient * gradient - square)
        weights *= 1 - rate * _WEIGHT_DECAY
        weights -= rate * mean / (np.sqrt(square) + 1e-4)
        average += max(1 / _AVERAGED_STEPS, 3 / (self._steps + 2)) * (weights - average)
