"""Any River learner, or a user's own class, as a model."""

import math
import pickle
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from state.arrays import Array
from state.errors import RidecastError
from state.learning.model import Features
from state.learning.recipes import Recipe
from state.stored import stored

RIVER_VERSION = version("river")
BUFFERED_CASES = 5_000


def check_verbs(learner: Any, is_probability: bool) -> None:
    """Refuse a learner that could never answer this kind of task."""
    last = [*learner.steps.values()][-1] if hasattr(learner, "steps") else learner
    name, verb = type(last).__name__, "predict_proba_one" if is_probability else "predict_one"
    if hasattr(last, "learn_one"):
        if not hasattr(last, verb) or (not is_probability and hasattr(last, "predict_proba_one")):
            raise RidecastError(f"{name} is not a {'classifier' if is_probability else 'regressor'}")
    elif not (hasattr(last, "predict_many") and hasattr(last, "learn_many")):
        raise RidecastError(f"{name} needs {verb} and learn_one, or predict_many and learn_many")


@stored("river_adapter")
class RiverAdapter:
    """Feeds named features to a learner, and switches it off if it raises or gives NaN.

    A learner with River's verbs gets each case as a dictionary, without its unknown features. One with
    only `predict_many` and `learn_many` gets a dictionary of arrays.

    It is stored as River pickles it, with River's version and its last lessons. Under another version or
    recipe, it is built anew and taught those again.

    Parameters: `features` are the names that it may see, and `sample` is the share of cases, drawn at
    random, from which it learns.

    >>> recipe = Recipe({"class": "river.linear_model.BayesianLinearRegression"})
    >>> model, cases = RiverAdapter(recipe, ["last"]), {"last": np.arange(50.0)}
    >>> model.learn_many(cases, 2 * cases["last"])
    >>> model.predict_many({"last": np.array([100.0])}).round()
    array([200.])
    """

    def __init__(
        self, recipe: Recipe, features: Sequence[str], *, is_probability: bool = False, sample: float = 1.0
    ) -> None:
        self.fault = ""
        self._is_probability = is_probability
        self._random = np.random.default_rng(0)
        self._lessons: dict[str, Array] = {}
        self._outcomes = np.zeros(0)
        self._made_from: dict[str, Any] = {}
        self._pickled = b""
        self.adopt(recipe, features, sample)

    def adopt(self, recipe: Recipe, features: Sequence[str], sample: float) -> None:
        """Take the settings of this run. A restored adapter is unusable until it has."""
        self._features, self._sample = tuple(features), sample
        made_from = {"recipe": recipe.fingerprint, "river": RIVER_VERSION, "features": self._features}
        # This also makes a user's module importable.
        self._learner = recipe.build()
        is_same, self._made_from = made_from == self._made_from, made_from
        pickled, self._pickled = self._pickled, b""
        if is_same and self.fault:
            return
        if is_same and pickled:
            try:
                self._learner = pickle.loads(pickled)
                return
            except Exception:  # its class has changed
                pass
        self.fault, unknown = "", np.full(len(self._outcomes), np.nan)
        self._lessons = {name: self._lessons.get(name, unknown) for name in self._features}
        self._teach(self._lessons, self._outcomes)

    def predict_many(self, features: Features) -> Array:
        columns = self._columns(features)
        size = len(columns[self._features[0]])
        predictions = np.full(size, np.nan)
        if self.fault or not size:
            return predictions
        if not hasattr(self._learner, "learn_one"):
            try:
                predictions[:] = self._learner.predict_many({n: c.copy() for n, c in columns.items()})
                if np.isfinite(predictions).all():
                    return predictions
            except Exception:  # met again below, at the case that causes it
                pass
            predictions[:] = np.nan
        # Cases before a fault keep their answers, so no record depends on how cases were batched.
        try:
            for row, answer in enumerate(self._answers(columns, size)):
                if answer is not None and not math.isfinite(answer):
                    self.fault = f"it predicted {answer}"
                    break
                predictions[row] = answer
        except Exception as error:
            self.fault = f"predicting raised {error!r}"
        return predictions

    def learn_many(self, features: Features, outcomes: Array) -> None:
        rows = np.flatnonzero((self._random.random(len(outcomes)) < self._sample) & np.isfinite(outcomes))
        if self.fault or not len(rows):
            return
        unknown = np.full(len(outcomes), np.nan)
        # A case that was open when a state folder was migrated may lack some features.
        columns = {name: np.asarray(features.get(name, unknown), float)[rows] for name in self._features}
        outcomes = np.asarray(outcomes, float)[rows]
        self._outcomes = np.append(self._outcomes, outcomes)[-BUFFERED_CASES:]
        self._lessons = {n: np.append(self._lessons[n], c)[-BUFFERED_CASES:] for n, c in columns.items()}
        self._teach(columns, outcomes)

    def __getstate__(self) -> dict[str, Any]:
        fields = dict(vars(self))
        if "_learner" in fields:
            try:
                fields["_pickled"] = pickle.dumps(fields.pop("_learner"))
            except Exception:  # it will be taught again from its last lessons
                fields["_pickled"] = b""
        return fields

    def _columns(self, features: Features) -> dict[str, Array]:
        return {name: np.asarray(features[name], float) for name in self._features}

    def _answers(self, columns: dict[str, Array], size: int) -> Iterator[float | None]:
        learner = self._learner
        if not hasattr(learner, "learn_one"):
            for row in range(size):
                (answer,) = learner.predict_many({n: c[row : row + 1].copy() for n, c in columns.items()})
                yield answer
        elif self._is_probability:
            yield from (learner.predict_proba_one(case).get(True, 0.0) for case in _cases(columns))
        else:
            yield from map(learner.predict_one, _cases(columns))

    def _teach(self, columns: dict[str, Array], outcomes: Array) -> None:
        truths = outcomes > 0 if self._is_probability else outcomes
        try:
            if hasattr(self._learner, "learn_one"):
                for case, truth in zip(_cases(columns), truths.tolist(), strict=True):
                    self._learner.learn_one(case, truth)
            elif len(outcomes):
                self._learner.learn_many({n: c.copy() for n, c in columns.items()}, truths.copy())
        except Exception as error:
            self.fault = f"learning raised {error!r}"


def _cases(columns: dict[str, Array]) -> Iterator[dict[str, float]]:
    for values in zip(*(column.tolist() for column in columns.values()), strict=True):
        yield {name: value for name, value in zip(columns, values, strict=True) if math.isfinite(value)}
