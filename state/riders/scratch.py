"""Working space for the compiled loops, which allocate nothing."""

from struct import Struct
from typing import Any, NamedTuple

import numpy as np

from state.riders.features import FEATURES
from state.riders.models import GUESS_FIELDS, MODELS
from state.riders.places import Integers, Singles
from state.riders.posteriors import LISTED_CHANCE, SHEET_ROWS
from state.riders.table import MAX_COLUMNS
from state.scoring.task import Floats

# Each model's guess, and then the probability served. Packed, an open ride is one small object.
GUESSES = Struct(f"{len(MODELS) * len(GUESS_FIELDS) + 1}f")


class Scratch(NamedTuple):
    """It holds nothing from one call to the next."""

    options: Integers  # the columns at which a rider might get off
    features: Singles  # a row an option
    scores: Floats  # a row a model, a column an option
    sheet: Floats  # see `posteriors.CHANCE`
    listed: Integers  # the columns of the stops in a record, and then their arrival times
    guesses: Singles
    loads: Floats  # a row a stop ahead; see `totals.project_loads`
    riders: Floats

    @classmethod
    def empty(cls) -> "Scratch":
        return cls(
            options=np.zeros(MAX_COLUMNS, np.intp),
            features=np.zeros((MAX_COLUMNS, FEATURES), np.float32),
            scores=np.zeros((len(MODELS), MAX_COLUMNS)),
            sheet=np.zeros((SHEET_ROWS, MAX_COLUMNS)),
            listed=np.zeros(2 * MAX_COLUMNS, np.intp),
            guesses=np.frombuffer(bytearray(GUESSES.size), np.float32),
            loads=np.zeros((MAX_COLUMNS, 1 + len(MODELS))),
            riders=np.zeros((1, MAX_COLUMNS, len(MODELS))),
        )


class Workspace:
    """A `Scratch`, in the forms that are quickest to hand to a loop and to read a record from."""

    def __init__(self) -> None:
        self.scratch = scratch = Scratch.empty()
        self.fields = tuple(scratch)
        # A memory view is sliced and listed faster than an array.
        self.chances: Any = scratch.sheet[LISTED_CHANCE].data
        self.listed: Any = scratch.listed.data
        self.guesses = scratch.guesses.data.cast("B")
