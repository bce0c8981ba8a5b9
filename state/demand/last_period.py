"""The plainest baseline."""

import numpy as np

from state.arrays import Array, Rows, take_rows
from state.context import Context
from state.demand.zone_model import ZoneModel
from state.learning.model import Features
from state.stored import stored


@stored("demand.last_period")
class LastPeriod(ZoneModel):
    """Each zone's count in the period that has just ended. It has no answer after an outage."""

    def __init__(self, context: Context, slots_per_day: int) -> None:
        self._counts = np.zeros(0)

    def predict_many(self, features: Features) -> Array:
        return self._counts.take(features["zone"])

    def learn_many(self, features: Features, outcomes: Array) -> None:
        self._counts = outcomes[features["horizon"] == 0]

    def skip(self) -> None:
        self._counts = np.full_like(self._counts, np.nan)

    def take(self, rows: Rows) -> None:
        self._counts = take_rows(self._counts, rows, np.nan)
