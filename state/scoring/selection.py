"""Which model has lately been best."""

from collections.abc import Mapping

import numpy as np

from state.arrays import Array, widened
from state.stored import stored


@stored("selection")
class Selection:
    """Greedy model selection on prequential losses, as in River's `GreedyRegressor`, for many slots at once.

    Each challenger is compared with the default on the cases that both answered. It takes over a slot
    when it has `least_cases` there and its loss is lower by `margin`, a share, which keeps luck from
    deciding. Losses fade over `remembered_cases`.

    >>> selection, slots = Selection(least_cases=10), np.repeat([0, 1], 20)
    >>> selection.learn_many(slots, np.full(40, 5.0), {"mean": np.where(slots, 4.0, 6.0)})
    >>> {name: chosen.tolist() for name, chosen in selection.predict_many(np.array([0, 1, 2])).items()}
    {'mean': [False, True, False]}
    """

    def __init__(self, *, margin: float = 0.03, least_cases: float = 500, remembered_cases: float = 10_000):
        self.margin, self.least_cases, self.remembered_cases = margin, least_cases, remembered_cases
        # Challenger -> `cases`, its `loss` and the default's on the same cases, each by slot.
        self._sums: dict[str, dict[str, Array]] = {}
        # Challenger -> whether it leads each slot, and False for those beyond. Only leaders are listed.
        self._leads: dict[str, Array] = {}

    def __bool__(self) -> bool:
        """Whether any challenger leads anywhere."""
        return bool(self._leads)

    def predict_many(self, slots: Array) -> dict[str, Array]:
        """For each challenger that leads anywhere, the cases that it should serve."""
        return {name: leads.take(slots, mode="clip") for name, leads in self._leads.items()}

    def learn_many(self, slots: Array, default_losses: Array, losses: Mapping[str, Array]) -> None:
        """NaN is a case that a model did not answer."""
        for name, its_losses in losses.items():
            both = np.isfinite(its_losses + default_losses)
            sums = self._sums.get(name) or dict.fromkeys(("cases", "loss", "default"), np.zeros(0))
            where = slots[both]
            cases = np.bincount(where, minlength=len(sums["cases"]))
            if len(cases) > len(sums["cases"]):
                sums = {part: widened(column, len(cases)) for part, column in sums.items()}
            kept = np.exp(cases / -self.remembered_cases)
            self._sums[name] = {
                "cases": sums["cases"] * kept + cases,
                "loss": sums["loss"] * kept + np.bincount(where, its_losses[both], len(cases)),
                "default": sums["default"] * kept + np.bincount(where, default_losses[both], len(cases)),
            }
        self._choose()

    def keep_only(self, challengers: list[str]) -> None:
        self._sums = {name: sums for name, sums in self._sums.items() if name in challengers}
        self._choose()

    def forget(self, slots: slice) -> None:
        for sums in self._sums.values():
            for column in sums.values():
                column[slots] = 0
        self._choose()

    def _choose(self) -> None:
        size = 1 + max((len(sums["cases"]) for sums in self._sums.values()), default=0)
        gains = np.zeros((len(self._sums) + 1, size))
        gains[-1] = self.margin
        for gain, sums in zip(gains, self._sums.values(), strict=False):
            (known,) = ((sums["cases"] >= self.least_cases) & (sums["default"] > 0)).nonzero()
            if len(known):
                gain[known] = 1 - sums["loss"][known] / sums["default"][known]
        best = gains.argmax(axis=0)
        slots_led = np.bincount(best, minlength=len(gains))
        self._leads = {name: best == row for row, name in enumerate(self._sums) if slots_led[row]}
