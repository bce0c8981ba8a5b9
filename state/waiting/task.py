"""The task that heads the report on arrivals."""

import numpy as np

from state.scoring.eta_benchmark import LEADS, eta_hits
from state.scoring.measures import interval_holds
from state.scoring.task import Floats, NamedMeasure, Task

MINUTES_BEFORE = 15
_OVERDUE_S = 60


@NamedMeasure
def _as_shown(
    outcome: Floats, predictions: Floats, *, low: Floats, high: Floats, has_left: Floats, has_agency: Floats
) -> dict[str, Floats]:
    """Times are seconds from the minute sampled. A missing prediction is a miss of the ETA benchmark."""
    error, is_running = np.abs(predictions - outcome), has_left > 0
    covered = (error == error).astype(float)
    # Only a feed can miss a case: ours, and the agency's if it predicts for this route at all.
    of_feeds = np.where(_IS_SHOWN + has_agency * _IS_AGENCY > 0, covered, np.nan)
    return {
        "abs_error": np.where(covered[:, :1] > 0, error, np.nan),
        "eta_hit": np.nan_to_num(eta_hits(outcome, predictions)) * of_feeds,
        "coverage": of_feeds,
        "interval_holds": interval_holds(outcome, low, high, predictions.shape[1]),
        "a_minute_overdue": (predictions < -_OVERDUE_S) * of_feeds,
        "running_abs_error": np.where(is_running, error, np.nan),
        "running_coverage": np.where(is_running, of_feeds, np.nan),
        "upcoming_abs_error": np.where(is_running, np.nan, error),
        "upcoming_coverage": np.where(is_running, np.nan, of_feeds),
    }


_BASELINES = ("hourly_mean", "schedule", "agency")
STANDING = Task(
    "standing_arrivals",
    "Arrival times as shown, minute by minute",
    ("shown", *_BASELINES),
    _BASELINES,
    _as_shown,
    unit="s",
    horizons=LEADS[:-1],
)
_IS_SHOWN, _IS_AGENCY = (np.array(STANDING.models) == name for name in ("shown", "agency"))
