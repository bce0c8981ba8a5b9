"""How one minute of a rider's wait is measured. There are millions a week, so each is summed as it comes."""

import math

from state.arrays import Array
from state.compiling import compiled_part
from state.scoring.eta_benchmark import LEAD_EDGES_S, eta_margin_s
from state.scoring.tally import add_case
from state.waiting.task import STANDING

# What was said at one minute, in seconds from it. A stand of ours has the first four, and the agency's one.
SHOWN, LOW, HIGH, HOURLY_MEAN, AGENCY, SCHEDULE = range(6)
SAID_COLUMNS = SCHEDULE + 1
_SAID_BY = {"shown": SHOWN, "hourly_mean": HOURLY_MEAN, "schedule": SCHEDULE, "agency": AGENCY}
_COLUMN_OF_MODEL = tuple(_SAID_BY[model] for model in STANDING.models)

METRICS = (
    *("abs_error", "paired", "eta_hit", "coverage", "interval_holds", "a_minute_overdue"),
    *("running_abs_error", "running_coverage", "upcoming_abs_error", "upcoming_coverage"),
)
_ERROR, _PAIRED = METRICS.index("abs_error"), METRICS.index("paired")
_HIT, _COVERAGE = METRICS.index("eta_hit"), METRICS.index("coverage")
_INTERVAL_HOLDS, _OVERDUE = METRICS.index("interval_holds"), METRICS.index("a_minute_overdue")
_RUNNING = METRICS.index("running_abs_error"), METRICS.index("running_coverage")
_UPCOMING = METRICS.index("upcoming_abs_error"), METRICS.index("upcoming_coverage")
_OVERDUE_S = 60


@compiled_part
def measure_minute(said: Array, wait_s: float, has_left: bool, has_agency: bool, sums: Array) -> None:
    """Add to the sums by horizon, model and metric. A missing prediction is a miss of the ETA benchmark."""
    lead = 0
    for edge_s in LEAD_EDGES_S[:-1]:
        lead += wait_s >= edge_s
    shown_error_s = abs(said[SHOWN] - wait_s)
    phase_error, phase_coverage = _RUNNING if has_left else _UPCOMING
    for model in range(len(_COLUMN_OF_MODEL)):
        column, its = _COLUMN_OF_MODEL[model], sums[lead, model]
        said_s = said[column]
        # Even the simplest sign shows no time in the past.
        if said_s < 0 and column != SHOWN and column != AGENCY:
            said_s = 0.0
        is_covered = not math.isnan(said_s)
        if is_covered:
            add_case(its[phase_error], abs(said_s - wait_s))
            if not math.isnan(shown_error_s):
                add_case(its[_ERROR], abs(said_s - wait_s))
                add_case(its[_PAIRED], shown_error_s)
        # Only a feed can miss a case: ours, and the agency's if it predicts for this route at all.
        if column == SHOWN or (column == AGENCY and has_agency):
            add_case(its[_HIT], float(eta_margin_s(lead, said_s - wait_s) >= 0))
            add_case(its[_COVERAGE], float(is_covered))
            add_case(its[phase_coverage], float(is_covered))
            add_case(its[_OVERDUE], float(said_s < -_OVERDUE_S))
        if column == SHOWN and not math.isnan(said[LOW]):
            add_case(its[_INTERVAL_HOLDS], float(said[LOW] <= wait_s <= said[HIGH]))
