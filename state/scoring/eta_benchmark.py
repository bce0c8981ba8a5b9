"""The ETA Accuracy Benchmark: how early and late a bus may be, by how far off it really was."""

import numpy as np

from state.compiling import compiled, compiled_part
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
    # By model and case.
    predicted_s = np.ascontiguousarray(predicted_s.T, np.float64)
    hits, shape = np.empty(predicted_s.shape), (-1, max(lead_s.size, 1))
    lead_s = np.ascontiguousarray(lead_s, np.float64).reshape(-1)
    _find_hits(lead_s, predicted_s.reshape(shape), np.empty((2, len(lead_s))), hits.reshape(shape))
    return hits.T


@compiled_part
def eta_window(lead_s: float) -> tuple[int, float, float]:
    """Which of `LEADS` it is, and how many seconds early and late the bus may be."""
    lead = 0
    for edge in range(len(LEAD_EDGES_S)):
        lead += not lead_s < LEAD_EDGES_S[edge]
    return lead, _MAY_BE_EARLY_S[lead], _MAY_BE_LATE_S[lead]


@compiled
def _find_hits(lead_s: Floats, predicted_s: Floats, windows_s: Floats, hits: Floats) -> None:
    early_s, late_s = windows_s[0], windows_s[1]
    for case in range(len(lead_s)):
        _, early_s[case], late_s[case] = eta_window(lead_s[case])
    for model in range(len(hits)):
        for case in range(len(lead_s)):
            error_s = predicted_s[model, case] - lead_s[case]
            to_spare_s = early_s[case] - error_s
            is_hit = (to_spare_s >= 0) & (late_s[case] + error_s >= 0)
            hits[model, case] = 1.0 * is_hit if to_spare_s == to_spare_s else np.nan
