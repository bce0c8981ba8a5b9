"""What the lines tell the stops every ten minutes: who got off, and who is on their way."""

from typing import NamedTuple

from state.riders.tasks import STOP_DEMAND
from state.scoring.task import Floats
from state.stored import stored

WINDOW_S = 600
HORIZONS = len(STOP_DEMAND.horizons)
# A stop's counts: riders who got off 0, 1, 2, and 3 or more windows after boarding; then buses.
BUSES = HORIZONS + 1


@stored("riders.outlook")
class StopOutlook(NamedTuple):
    """Sent as a window closes. A stop may come several times, and its values then add up."""

    closed_start: float
    counted_stop_ids: list[str]
    counts: Floats  # a row a stop
    expected_stop_ids: list[str]
    expected: Floats  # tap-offs by riders now aboard: a row a stop, a column a coming window
    # Some lines have no tap-offs, so the counts will be complete only after the service day.
    is_incomplete: bool = False
    # Riders since found to have got off in earlier windows, by window's start, stop and column of `counts`.
    inferred: tuple[tuple[float, str, int, int], ...] = ()
    # With door counts, all riders for each one who is counted here.
    expansion: float | None = None
