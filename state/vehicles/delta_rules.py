"""The two refinements of Moreira-Matias, Mendes-Moreira, Gama and Ferreira, section 3.2.

"On Improving Operational Planning and Control in Public Transportation Networks using Streaming Data".
"""

import math
from typing import Any

from state.compiling import compiled_part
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


@compiled_part
def learn_stop_rule(run: Any, residual_s: float, gamma: float, gamma_min: float, gamma_max: float) -> None:
    """Carries one run's headway from stop to stop, and adds a share of its last residual.

    `residual_s` is the headway at a stop, less what had been predicted for it before the trip. A later stop's
    is then its own such prediction plus the `RUN` row's `stop_rule_shift_s`.

    Parameters, under `arrivals` in the settings: the share starts at `gamma`, moves by `gamma` of itself at
    each stop, and stays from `gamma_min` to `gamma_max`.

    >>> from state.vehicles.rows import NEW_RUN
    >>> run = NEW_RUN.copy()[0]
    >>> run.stop_rule_share = 0.1
    >>> learn_stop_rule(run, 250 - 300, 0.1, 0.005, 0.3)
    >>> float(310 + run.stop_rule_shift_s)
    255.0
    """
    online_residual_s = residual_s - run.stop_rule_residual_s
    if not math.isnan(online_residual_s):
        step = -gamma if abs(residual_s) > abs(online_residual_s) else gamma
        run.stop_rule_share = min(max(run.stop_rule_share * (1 + step), gamma_min), gamma_max)
    run.stop_rule_residual_s = residual_s
    run.stop_rule_correction_s = 0.0 if math.isnan(residual_s) else run.stop_rule_share * residual_s
    run.stop_rule_shift_s = residual_s + run.stop_rule_correction_s
