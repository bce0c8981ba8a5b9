"""Working space for the compiled loops, which allocate nothing."""

from struct import Struct
from typing import NamedTuple

import numpy as np

from state.riders.features import FEATURES
from state.riders.models import GUESS_FIELDS, MODELS
from state.riders.places import Integers, Singles
from state.riders.posteriors import SHEET_ROWS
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

    @classmethod
    def empty(cls) -> "Scratch":
        return cls(
            options=np.zeros(MAX_COLUMNS, np.intp),
            features=np.zeros((MAX_COLUMNS, FEATURES), np.float32),
            scores=np.zeros((len(MODELS), MAX_COLUMNS)),
            sheet=np.zeros((SHEET_ROWS, MAX_COLUMNS)),
            listed=np.zeros(2 * MAX_COLUMNS, np.intp),
            guesses=np.frombuffer(bytearray(GUESSES.size), np.float32),
        )
