"""What a member of a forecasting pool is given, and what it must do."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from state.arrays import Ints
from state.scoring.task import Floats
from state.stored import stored

LAGS = 6
# One freak count must not outweigh a day of ordinary ones.
_LARGEST_DEPARTURE = 20.0


@stored("metro.cases")
class Cases(NamedTuple):
    """One row for each series and window ahead."""

    usual: Floats  # the calendar mean
    scale: Floats  # the size of a typical departure from it
    ahead: Floats  # in windows, from 1
    lags: Floats  # the series' newest complete departures, oldest first, each over its scale
    features: Floats  # of about unit size
    series: Ints

    def rows(self, which: slice | NDArray[Any]) -> "Cases":
        return Cases._make(column[which] for column in self)

    def departures(self, truth: Floats) -> Floats:
        """What members learn to predict."""
        return np.clip((truth - self.usual) / self.scale, -_LARGEST_DEPARTURE, _LARGEST_DEPARTURE)


class Member(Protocol):
    def predict(self, cases: Cases) -> Floats: ...

    def learn(self, cases: Cases, truth: Floats) -> None: ...


def scale_of(usual: Floats) -> Floats:
    """The spread of a Poisson count."""
    return np.sqrt(1 + usual)


def cases_of(
    usual: Floats, lags: Floats, surprises: Sequence[Floats], rivals: Sequence[Floats] = ()
) -> Cases:
    """Cases for the series (columns) of `usual` in each window ahead (rows).

    A surprise is a share of the usual count, by (feature, series) or (feature, window, series).
    A rival is another forecast. Both become the departure that they would cause.
    """
    steps, series = usual.shape
    scale = scale_of(usual)
    parts = [(block[:, None] if block.ndim == 2 else block) * usual for block in surprises]
    parts += [(rival - usual)[None] for rival in rivals]
    features = np.clip(np.concatenate(parts) / scale, -2 * _LARGEST_DEPARTURE, 2 * _LARGEST_DEPARTURE)
    return Cases(
        usual.ravel(),
        scale.ravel(),
        np.repeat(np.arange(1.0, steps + 1), series),
        np.tile(lags.T.clip(-_LARGEST_DEPARTURE, _LARGEST_DEPARTURE), (steps, 1)),
        features.reshape(len(features), steps * series).T,
        np.tile(np.arange(series), steps),
    )
