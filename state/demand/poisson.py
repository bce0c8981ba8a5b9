"""The long-memory members of the paper's ensemble."""

from state.arrays import Array, Rows
from state.context import Context
from state.demand.zone_model import ZoneModel
from state.learning.model import Features
from state.learning.seasonal_mean import SeasonalMean
from state.stored import stored


@stored("demand.poisson")
class Poisson(ZoneModel):
    """The time-varying Poisson model of Moreira-Matias et al.: each zone's mean at that time of the week.

    With `alpha` it is their weighted Poisson, in which week i back weighs alpha (1 - alpha)^(i - 1).

    >>> import numpy as np
    >>> model = Poisson(Context(), slots_per_day=48)
    >>> model.take(np.array([-1]))
    >>> case = {"zone": np.array([0]), "horizon": np.array([0]), "slot_of_week": np.array([17])}
    >>> for count in (10.0, 20.0):
    ...     model.learn_many(case, np.array([count]))
    >>> model.predict_many(case)
    array([15.])
    """

    def __init__(self, context: Context, slots_per_day: int, alpha: float = 0.0) -> None:
        self._means = SeasonalMean(7 * slots_per_day, alpha)

    def predict_many(self, features: Features) -> Array:
        return self._means.predict_many(features["zone"], features["slot_of_week"])

    def learn_many(self, features: Features, outcomes: Array) -> None:
        rows = features["horizon"] == 0
        self._means.learn_many(features["zone"][rows], features["slot_of_week"][rows], outcomes[rows])

    def amend(self, slot_of_week: int, extra: Array) -> None:
        self._means.amend(slot_of_week, extra)

    def take(self, rows: Rows) -> None:
        self._means.take(rows)
