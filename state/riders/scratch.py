"""Working space for the compiled loops, which allocate nothing."""

import numpy as np

from state.arrays import Array
from state.compiled_state import CompiledState
from state.riders.features import FEATURES
from state.riders.models import MODELS
from state.riders.posteriors import SHEET_ROWS
from state.riders.table import MAX_COLUMNS

# More tap-ons than this without a tap-off cannot be one bus, so the oldest give way.
MAX_ABOARD = 512


class Scratch(CompiledState):
    """It holds nothing from one call to the next."""

    options: Array  # the columns at which a rider might get off
    features: Array  # a row an option
    scores: Array  # a row a model, a column an option
    sheet: Array  # see `posteriors.CHANCE`
    loads: Array  # a row a stop ahead; see `totals.project_loads`
    riders: Array
    lesson: Array  # see `logit.add_case`

    def __init__(self) -> None:
        self.options = np.zeros(MAX_COLUMNS, np.intp)
        self.features = np.zeros((MAX_COLUMNS, FEATURES), np.float32)
        self.scores = np.zeros((len(MODELS), MAX_COLUMNS))
        self.sheet = np.zeros((SHEET_ROWS, MAX_COLUMNS))
        self.loads = np.zeros((MAX_COLUMNS, 1 + len(MODELS)))
        self.riders = np.empty((MAX_ABOARD, MAX_COLUMNS, len(MODELS)))
        self.lesson = np.zeros((3, MAX_COLUMNS))
