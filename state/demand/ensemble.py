"""The taxi paper's three models and their sliding-window ensemble."""

from collections.abc import Sequence

import numpy as np

from state.arrays import NEW_ROW, Rows, take_rows
from state.demand.arima import Arima
from state.demand.seasons import Slot
from state.learning.seasonal_mean import SeasonalMean
from state.scoring.task import Floats
from state.stored import stored

MODELS = ("poisson", "weighted_poisson", "arima", "ensemble", "last_period")
# The paper's alpha and H.
_ALPHA = 0.4
_WINDOW_PERIODS = 4


def blend(forecasts: Floats, recent_smapes: Floats) -> Floats:
    """The mean over the last axis with weights 1 - sMAPE, leaving out models that have no forecast.

    >>> blend(np.array([10.0, 40.0, np.nan]), np.array([0.2, 0.6, 0.0])).round(6).item()
    20.0
    """
    weights = np.where(np.isnan(forecasts), 0.0, 1 - recent_smapes)
    total = weights.sum(axis=-1)
    blended: Floats = (weights * np.nan_to_num(forecasts)).sum(axis=-1) / np.where(total > 0, total, np.nan)
    return blended


@stored("demand.paper_models")
class PaperModels:
    """The baselines of Moreira-Matias et al.; docs/methods/demand.md names the paper and the departures.

    >>> models, slot = PaperModels(slots_per_day=48), Slot(0, 0, 0)
    >>> models.take(np.array([NEW_ROW]))
    >>> models.learn(slot, np.array([12.0]))
    >>> models.predict([slot]).round()
    array([[[12., 12., 12., 12., 12.]]])
    """

    def __init__(self, slots_per_day: int) -> None:
        self._poissons = [SeasonalMean(7 * slots_per_day, alpha) for alpha in (0.0, _ALPHA)]
        self._arimas: list[Arima] = []
        self._last = np.zeros(0)
        # By zone, period (newest last) and member.
        self._smapes = np.zeros((0, _WINDOW_PERIODS, 3))

    def predict(self, slots: Sequence[Slot]) -> Floats:
        """By zone, period ahead and model, in the order of MODELS. NaN where a model cannot answer."""
        of_week = [slot.of_week for slot in slots]
        arima = np.array([model.predict(len(slots)) for model in self._arimas]).reshape(-1, len(slots))
        members = np.dstack([*(poisson.predict(of_week) for poisson in self._poissons), arima])
        ensemble = blend(members, self._smapes.mean(axis=1, keepdims=True))
        return np.dstack([members, ensemble, np.broadcast_to(self._last[:, None], ensemble.shape)])

    def weigh(self, forecasts: Floats, counts: Floats) -> None:
        """Slide the window on, given what `predict` said of the period that has just ended."""
        members, truth = forecasts[:, :3], counts[:, None]
        smapes = np.nan_to_num(np.abs(members - truth) / (members + truth + 1))
        self._smapes = np.concatenate([self._smapes[:, 1:], smapes[:, None]], axis=1)

    def learn(self, slot: Slot, counts: Floats) -> None:
        for poisson in self._poissons:
            poisson.learn(slot.of_week, counts)
        for arima, count in zip(self._arimas, counts.tolist(), strict=True):
            arima.learn(count)
        self._last = counts.copy()

    def amend(self, slot: Slot, extra: Floats) -> None:
        for poisson in self._poissons:
            poisson.amend(slot.of_week, extra)

    def skip(self) -> None:
        """Pass over a period of an outage."""
        for arima in self._arimas:
            arima.interrupt()
        self._last = np.full_like(self._last, np.nan)

    def take(self, rows: Rows) -> None:
        for poisson in self._poissons:
            poisson.take(rows)
        self._arimas = [Arima() if row == NEW_ROW else self._arimas[row] for row in rows]
        self._last, self._smapes = take_rows(self._last, rows, np.nan), take_rows(self._smapes, rows)
