"""What a perceptron does between its products of matrices. It is all in single precision."""

from typing import Any

import numpy as np

from state.arrays import Array
from state.compiling import compiled, compiled_part

single = np.float32

INPUT_STEPS = 24
_LARGEST_INPUT, _LARGEST_HIDDEN = 127, 255


@compiled
def encode_all(values: Array, inputs: Array) -> None:
    """Both are flat."""
    for place in range(len(values)):
        steps = np.rint(values[place] * single(INPUT_STEPS))
        inputs[place] = np.int32(
            _within(steps if steps == steps else single(0), -_LARGEST_INPUT, _LARGEST_INPUT)
        )


@compiled
def decode_all(inputs: Array, values: Array) -> None:
    for place in range(len(values)):
        values[place] = single(inputs[place]) * single(1 / INPUT_STEPS)


@compiled
def round_units(values: Array, factor: float) -> None:
    for place in range(len(values)):
        values[place] = _within(np.rint(values[place] * single(factor)), 0, _LARGEST_HIDDEN)


@compiled_part
def _within(value: Any, least: int, most: int) -> Any:
    value = single(least) if value < single(least) else value
    return single(most) if value > single(most) else value


@compiled
def rectify(values: Array) -> None:
    for place in range(len(values)):
        values[place] = values[place] if values[place] > single(0) else single(0)


@compiled
def keep_active(values: Array, units: Array) -> None:
    """Zero the values of the units that are off."""
    for place in range(len(values)):
        values[place] *= single(1) if units[place] > single(0) else single(0)


@compiled
def to_pinball_slopes(outputs: Array, answers: Array, quantiles: Array) -> None:
    """An answer holds the target, the case's weight, and the base of each output."""
    for case in range(len(outputs)):
        for output in range(len(quantiles)):
            is_above = outputs[case, output] + answers[case, 2 + output] > answers[case, 0]
            outputs[case, output] = (single(is_above) - quantiles[output]) * answers[case, 1]


@compiled
def step(numbers: Array, rate: float, kept: float, square_share: float, average_share: float) -> None:
    """Adam's. The rows are those of `Perceptron._numbers`."""
    weights, gradients, average, mean, square = numbers[0], numbers[1], numbers[3], numbers[4], numbers[5]
    for n in range(len(weights)):
        # The small constant keeps the numbers of idle weights out of the slow subnormal range.
        gradient = gradients[n] + single(1e-12)
        mean[n] += single(0.1) * (gradient - mean[n])
        square[n] += single(square_share) * (gradient * gradient - square[n])
        weights[n] = weights[n] * single(kept) - single(rate) * mean[n] / (np.sqrt(square[n]) + single(1e-4))
        average[n] += single(average_share) * (weights[n] - average[n])
