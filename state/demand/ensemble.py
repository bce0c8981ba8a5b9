"""The taxi paper's sliding-window ensemble."""

import numpy as np

from state.arrays import Array, Rows, or_zero, take_rows
from state.context import Context
from state.demand.zone_model import ZoneModel
from state.learning.model import Features
from state.stored import stored

MEMBERS = ("poisson", "weighted_poisson", "arima")


@stored("demand.ensemble")
class Ensemble(ZoneModel):
    """The mean of its members, each weighted by 1 - its sMAPE in that zone over the last `window` periods.

    It is from section 4 of Moreira-Matias et al., where the window is H. A silent member is left out.

    >>> model = Ensemble(Context(), slots_per_day=48, window=1)
    >>> model.take(np.array([-1]))
    >>> said = {"poisson": 9.0, "weighted_poisson": 40.0, "arima": np.nan, "zone": 0, "horizon": 0}
    >>> case = {name: np.array([value]) for name, value in said.items()}
    >>> model.learn_many(case, np.array([9.0]))
    >>> model.predict_many(case).round(1)  # weights 1 and 1 - 31 / 50
    array([17.5])
    """

    def __init__(self, context: Context, slots_per_day: int, window: int = 4) -> None:
        # By zone and period, newest last.
        self._smapes = {name: np.zeros((0, window)) for name in MEMBERS}

    def predict_many(self, features: Features) -> Array:
        total = weighted = np.zeros(len(features["zone"]))
        for name, smapes in self._smapes.items():
            weights = np.where(np.isnan(features[name]), 0.0, 1 - smapes.mean(axis=1).take(features["zone"]))
            total, weighted = total + weights, weighted + weights * or_zero(features[name])
        return weighted / np.where(total > 0, total, np.nan)

    def learn_many(self, features: Features, outcomes: Array) -> None:
        rows = features["horizon"] == 0
        said = {name: features[name][rows] for name in self._smapes if name in features}
        if all(np.isnan(column).all() for column in said.values()):
            return
        for name, column in said.items():
            smape = or_zero(np.abs(column - outcomes[rows]) / (column + outcomes[rows] + 1))
            self._smapes[name] = np.column_stack([self._smapes[name][:, 1:], smape])

    def take(self, rows: Rows) -> None:
        self._smapes = {name: take_rows(smapes, rows) for name, smapes in self._smapes.items()}
