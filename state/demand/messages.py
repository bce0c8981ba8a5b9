"""What the demand stages pass on."""

from typing import NamedTuple

from state.demand.records import Counted
from state.scoring.task import Floats
from state.stored import stored

# Every period is a whole number of these steps.
STEP_S = 300


@stored("demand.step_counts")
class StepCounts(NamedTuple):
    """What one shard has counted in one step since its last tick."""

    start: float
    counts: dict[str, float]
    # The longest period on whose edge every row was stamped; see `state.demand.cadence`.
    grain_s: int


@stored("demand.period_counts")
class PeriodCounts(NamedTuple):
    """A finished period outside any outage."""

    counted: Counted
    start: float
    period_s: int
    zone_ids: tuple[str, ...]
    counts: Floats
    # The most that the forecast's seasonal means expected. NaN until this time of the week was seen.
    usual: Floats
