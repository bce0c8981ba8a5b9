"""The two refinements of Moreira-Matias, Mendes-Moreira, Gama and Ferreira, section 3.2.

"On Improving Operational Planning and Control in Public Transportation Networks using Streaming Data".
"""

import math

from state.stored import stored
from state.vehicles.settings import ArrivalSettings

# The paper's correction grows without limit; past this it would do more harm than the error.
_LARGEST_CORRECTION = 0.5


@stored("vehicles.trip_rule")
class TripRule:
    """Stretches or shrinks a line's link times while trip after trip errs the same way.

    Parameters, under `arrivals` in the settings: a mean residual beyond `alpha` usual headways is an error,
    `beta` is the first correction, and `kappa` says how fast it grows.

    >>> rule = TripRule(ArrivalSettings())
    >>> rule.learn_one(mean_residual_s=40, usual_headway_s=600)
    >>> rule.factor
    1.01
    """

    def __init__(self, settings: ArrivalSettings) -> None:
        self.factor = 1.0
        self._settings = settings
        self._streak = 0  # positive for slow trips in a row, negative for fast ones
        self._share = settings.beta

    def learn_one(self, mean_residual_s: float, usual_headway_s: float) -> None:
        """Take a finished trip's mean of actual minus regression link times."""
        settings = self._settings
        is_error = abs(mean_residual_s) > settings.alpha * usual_headway_s
        sign = int(math.copysign(is_error, mean_residual_s))
        if sign * self._streak <= 0:
            self._streak, self._share = 0, settings.beta
        self._streak += sign
        self.factor = 1 + sign * self._share
        growth = abs(self._streak) * (1 + settings.kappa) * settings.beta
        self._share = min(self._share + growth, _LARGEST_CORRECTION)


@stored("vehicles.stop_rule")
class StopRule:
    """Carries one run's headway from stop to stop, and adds a share of its last residual.

    Parameters, under `arrivals` in the settings: the share starts at `gamma`, moves by `gamma` of itself at
    each stop, and stays from `gamma_min` to `gamma_max`.

    >>> rule = StopRule(ArrivalSettings())
    >>> rule.learn_one(headway_s=250, offline_s=300)
    >>> rule.predict_one(offline_s=310)
    255.0
    """

    def __init__(self, settings: ArrivalSettings) -> None:
        self.share = settings.gamma
        self.correction_s = 0.0
        self._settings = settings
        self._residual_s = math.nan

    def learn_one(self, headway_s: float, offline_s: float) -> None:
        """Take the headway at a stop, and what had been predicted for it before the trip."""
        settings, residual_s = self._settings, headway_s - offline_s
        online_residual_s = residual_s - self._residual_s
        if not math.isnan(online_residual_s):
            step = -settings.gamma if abs(residual_s) > abs(online_residual_s) else settings.gamma
            share = self.share * (1 + step)
            is_within = settings.gamma_min <= share <= settings.gamma_max
            self.share = share if is_within else min(max(share, settings.gamma_min), settings.gamma_max)
        self._residual_s = residual_s
        self.correction_s = 0.0 if math.isnan(residual_s) else self.share * residual_s

    @property
    def shift_s(self) -> float:
        return self._residual_s + self.correction_s

    def predict_one(self, offline_s: float) -> float:
        """The headway at a later stop."""
        return offline_s + self.shift_s
