"""A model as the configuration describes it, and how it is built."""

import inspect
import json
import sys
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from state.errors import RidecastError


@dataclass(frozen=True)
class Recipe:
    """`{class: PATH, parameter: value}`, or a list of them for a pipeline. A value may be one too.

    >>> Recipe({"class": "river.neighbors.KNNRegressor", "n_neighbors": 3}).build().n_neighbors
    3
    """

    parts: Any
    # Searched last for a user's own module.
    folder: str = ""

    def build(self) -> Any:
        if self.folder and self.folder not in sys.path:
            sys.path.append(self.folder)
        steps = self.parts if isinstance(self.parts, list) else [self.parts]
        if not steps or not all(isinstance(step, dict) and "class" in step for step in steps):
            raise RidecastError("a model is `{class: package.Name, ...}`, or a list of them")
        built = [_instance(step) for step in steps]
        if len(built) == 1:
            return built[0]
        *firsts, last = (type(step).__name__ for step in built)
        if last == "BayesianLinearRegression" and "StandardScaler" in firsts:
            # It has no intercept, so on centred features it would be out by the outcome's whole mean.
            built[-1] = _instance({"class": "river.preprocessing.TargetStandardScaler"}, built[-1])
        return _instance({"class": "river.compose.Pipeline"}, *built)

    @property
    def fingerprint(self) -> str:
        return json.dumps(self.parts, sort_keys=True, default=str)


def _instance(part: Any, *steps: Any) -> Any:
    if isinstance(part, list):
        return [_instance(item) for item in part]
    if not isinstance(part, dict) or "class" not in part:
        return part
    path = str(part["class"])
    parameters = {name: _instance(value) for name, value in part.items() if name != "class"}
    # `args` holds what a class takes without a name, as River's `compose.Select` does.
    unnamed = parameters.pop("args", [])
    module, _, name = path.rpartition(".")
    try:
        cls = getattr(import_module(module), name)
    except Exception as error:
        raise RidecastError(f"cannot import {path}: {error}") from None
    if not isinstance(cls, type):
        raise RidecastError(f"{path} is not a class")
    try:
        if not unnamed and "seed" in inspect.signature(cls).parameters:
            # Without one, a rerun would give other records.
            parameters.setdefault("seed", 0)
        return cls(*steps, *unnamed, **parameters)
    except Exception as error:
        raise RidecastError(f"cannot make {path}: {error}") from None
