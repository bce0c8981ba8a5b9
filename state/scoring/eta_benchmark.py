"""The ETA Accuracy Benchmark: how early and late a bus may be, by how far off it really was."""

import numpy as np

from state.scoring.task import Floats

LEAD_EDGES_S = np.array([180, 360, 600, 900])
LEADS = ("0-3 min", "3-6 min", "6-10 min", "10-15 min", "15+ min")
_MAY_BE_EARLY_S = np.array([30, 60, 60, 90, np.nan])
_MAY_BE_LATE_S = np.array([90, 150, 210, 270, np.nan])


def eta_hits(lead_s: Floats, predicted_s: Floats) -> Floats:
    """1 inside the window and 0 outside. NaN where there is no prediction, or no window.

    >>> eta_hits(np.array([100.0, 100.0, 1000.0]), np.array([130.0, 131.0, 1000.0])).tolist()
    [1.0, 0.0, nan]
    """
    lead, error_s = LEAD_EDGES_S.searchsorted(lead_s, "right"), predicted_s - lead_s
    margin_s = np.minimum(_MAY_BE_EARLY_S[lead] - error_s, _MAY_BE_LATE_S[lead] + error_s)
    return np.where(margin_s == margin_s, margin_s >= 0, np.nan)
