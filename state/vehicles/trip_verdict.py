"""Whether a whole run was bunched."""

import math

from state.arrays import Array
from state.compiling import compiled


@compiled
def trip_verdict(calls: Array) -> tuple[bool, bool, float]:
    """From a run's `CALL` rows: whether it can be judged, and whether it began bunched.

    Then the index of its first bunched call after that, or infinity.
    """
    is_judged, began_bunched, onset = False, False, math.inf
    for call in calls:
        if call.is_headway_observed and call.headway_s + call.bunched_below_s >= 0:
            is_bunched = call.headway_s < call.bunched_below_s
            if not call.calls_before:
                began_bunched = is_bunched
            else:
                is_judged, onset = True, min(onset, call.calls_before) if is_bunched else onset
    return is_judged, began_bunched, onset
