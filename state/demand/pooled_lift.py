"""The default forecast and its interval."""

import numpy as np

from state.arrays import Array, Rows, or_zero
from state.context import Context
from state.demand.features import GUESSES
from state.demand.zone_model import ZoneModel
from state.learning.intervals import IntervalWidths
from state.learning.model import Features, Prediction
from state.learning.ridge import Ridge
from state.stored import stored

NAME = "pooled_lift"
# Anscombe's constant: the root of a Poisson count plus this has nearly the same spread at any rate.
_SHIFT = 0.375
# Real counts spread more than Poisson's as they grow: twice the variance at this count.
_OVERDISPERSED_AT = 100.0


@stored("demand.pooled_lift")
class PooledLift(ZoneModel):
    """Blends many guesses of a count into one whole forecast, with a regression for each horizon.

    It works on square roots, where counts have an even spread and the mean is close to the median.
    The regression learns how far to move from the first guess towards each of the others. Its weights
    are fitted to all zones under `penalty`, and each zone's depart from them under `zone_penalty`. `fade`
    is the share of evidence that outlasts a period: by default, about six weeks of half hours.

    >>> model = PooledLift(Context(), slots_per_day=48)
    >>> model.take(np.array([-1]))
    >>> case = dict.fromkeys(GUESSES, np.array([100.0])) | dict.fromkeys(["zone", "horizon"], np.array([0]))
    >>> for _ in range(300):
    ...     said = model.predict_many(case)
    ...     told = {NAME: said.value, f"{NAME}.low": said.low, f"{NAME}.high": said.high}
    ...     model.learn_many(case | told, np.array([64.0]))
    >>> model.predict_many(case).value
    array([64.])
    """

    def __init__(
        self,
        context: Context,
        slots_per_day: int,
        *,
        penalty: float = 3,
        zone_penalty: float = 40,
        fade: float = 0.9995,
    ) -> None:
        horizons = range(context.settings.demand.periods_ahead)
        self.ridges = [
            Ridge(
                len(GUESSES),
                penalty=penalty,
                group_penalty=zone_penalty,
                fade=fade,
                fit_every=12,
                fit_groups_every=12,
                plain_error=1,
                plain_norm=15,
            )
            for _ in horizons
        ]
        self.widths = [IntervalWidths(first=0.8, rate=0.05, narrowest=0.2, widest=20) for _ in horizons]

    def predict_many(self, features: Features) -> Prediction:
        roots, zones = _roots(features), features["zone"]
        inputs, centre, width = _inputs(roots), roots[:, 0].copy(), np.zeros(len(zones))
        for horizon, (ridge, widths) in enumerate(zip(self.ridges, self.widths, strict=True)):
            if len(rows := np.flatnonzero(features["horizon"] == horizon)):
                centre[rows] += ridge.predict_many(inputs[rows], zones[rows])
                width[rows] = widths.predict_many(zones[rows])
        centre = centre.clip(0, 2 * roots.max(axis=1))
        width *= np.sqrt(1 + centre**2 / _OVERDISPERSED_AT)
        return Prediction(value=_count(centre), low=_count(centre - width), high=_count(centre + width))

    def learn_many(self, features: Features, outcomes: Array) -> None:
        if NAME not in features:
            return
        roots, zones, covered = _roots(features), features["zone"], ~np.isnan(features[NAME])
        inputs, errors = _inputs(roots), np.sqrt(outcomes + _SHIFT) - roots[:, 0]
        missed = (outcomes < features[f"{NAME}.low"]) | (outcomes > features[f"{NAME}.high"])
        for horizon, (ridge, widths) in enumerate(zip(self.ridges, self.widths, strict=True)):
            rows = np.flatnonzero(features["horizon"] == horizon)
            if (weights := covered[rows] * 1.0).any():
                ridge.learn_many(inputs[rows], errors[rows], zones[rows], weights)
                widths.learn_many(zones[rows], missed[rows], weights)

    def take(self, rows: Rows) -> None:
        for ridge, widths in zip(self.ridges, self.widths, strict=True):
            ridge.take(rows)
            widths.take(rows)


def _roots(features: Features) -> Array:
    return np.sqrt(or_zero(np.column_stack([features[name] for name in GUESSES])) + _SHIFT)


def _inputs(roots: Array) -> Array:
    inputs: Array = roots - roots[:, :1]
    inputs[:, 0] = 1.0
    return inputs


def _count(roots: Array) -> Array:
    counts: Array = np.rint((roots.clip(min=0) ** 2 - _SHIFT).clip(min=0))
    return counts
