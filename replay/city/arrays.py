"""Array types and the random processes that several parts of the city share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Flags = NDArray[np.bool_]


def weighted_draw(random: np.random.Generator, weights: Floats, count: int) -> Ints:
    """Indices in proportion to `weights`, in rising order, which keeps later look-ups in the cache."""
    return np.repeat(
        np.arange(len(weights), dtype=np.int32), random.multinomial(count, weights / weights.sum())
    )


def drift(random: np.random.Generator, steps: int, series: int, spread: float, memory_steps: float) -> Floats:
    """Stationary AR(1) series about zero, one to a column."""
    keep = np.exp(-1 / memory_steps)
    values = random.normal(0, spread, (steps, series))
    for step in range(1, steps):
        values[step] = keep * values[step - 1] + np.sqrt(1 - keep**2) * values[step]
    return values


def bump(hours: Floats, at_hour: float, width_hours: float) -> Floats:
    return np.exp(-0.5 * ((hours - at_hour) / width_hours) ** 2)
