"""The one interface of every model of every task."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np

from state.arrays import Array
from state.stored import stored

# Named columns with a row for each case. A column may be a block of several numbers for each.
Features = Mapping[str, Array]


class Prediction(NamedTuple):
    """From a model that calibrates itself: a value with its own 80% interval, or a final probability."""

    value: Array
    low: Array | None = None
    high: Array | None = None
    # What it needs again in order to learn. Each comes back as the column `MODEL.NOTE`.
    notes: Features = MappingProxyType({})


class Model(Protocol):
    """It also sees, by name, what the models listed before it predicted, and in learning what all did.

    A case's prediction must not depend on which other cases come with it. NaN means no answer.
    """

    def predict_many(self, features: Features) -> Array | Prediction: ...

    def learn_many(self, features: Features, outcomes: Array) -> None: ...


@stored("feature_as_prediction")
class FeatureAsPrediction:
    """A baseline that is the sum of some features, and so has nothing to learn.

    >>> model = FeatureAsPrediction("scheduled_s", "delay_s")
    >>> model.predict_many({"scheduled_s": np.array([300.0]), "delay_s": np.array([45.0])})
    array([345.])
    """

    def __init__(self, *names: str) -> None:
        self.names = names

    def predict_many(self, features: Features) -> Array:
        total = features[self.names[0]]
        for name in self.names[1:]:
            total = total + features[name]
        return total

    def learn_many(self, features: Features, outcomes: Array) -> None:
        """Whatever makes the features learns."""


def rows_of(features: Features, rows: Any) -> dict[str, Array]:
    """The same columns for some of the cases."""
    return {name: column[rows] for name, column in features.items()}


def joined(parts: Iterable[Features]) -> dict[str, Array]:
    """The cases of several tables. A column that only some have, as after a change of models, is left out.

    >>> joined([{"a": np.ones(1), "b": np.ones(1)}, {"a": np.zeros(1)}])
    {'a': array([1., 0.])}
    """
    first, *others = parts
    tables, shared = [first, *others], set(first).intersection(*others)
    names = [name for name in first if name in shared]
    columns = zip(*(map(table.__getitem__, names) for table in tables), strict=True)
    return dict(zip(names, map(np.concatenate, columns), strict=True))
