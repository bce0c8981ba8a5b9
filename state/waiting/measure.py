"""How one minute of a rider's wait is measured. There are millions a week, so each is summed as it comes."""

import math

from state.arrays import Array
from state.compiling import compiled_part
from state.scoring.eta_benchmark import eta_window
from state.scoring.records import SUM_SCALE
from state.scoring.tally import scaled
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
    lead, early_s, late_s = eta_window(wait_s)
    is_shown = not math.isnan(said[SHOWN])
    shown_error = scaled(abs(said[SHOWN] - wait_s)) if is_shown else 0
    phase_error, phase_coverage = _RUNNING if has_left else _UPCOMING
    for model in range(len(_COLUMN_OF_MODEL)):
        column, its = _COLUMN_OF_MODEL[model], sums[lead, model]
        said_s, is_covered = said[column], not math.isnan(said[column])
        # Even the simplest sign shows no time in the past.
        if said_s < 0 and column != SHOWN and column != AGENCY:
            said_s = 0.0
        if is_covered:
            error = scaled(abs(said_s - wait_s))
            _add(its, phase_error, error)
            if is_shown:
                _add(its, _ERROR, error)
                _add(its, _PAIRED, shown_error)
        # Only a feed can miss a case: ours, and the agency's if it predicts for this route at all.
        if column == SHOWN or (column == AGENCY and has_agency):
            _add(its, _HIT, SUM_SCALE * (-late_s <= said_s - wait_s <= early_s))
            _add(its, _COVERAGE, SUM_SCALE * is_covered)
            _add(its, phase_coverage, SUM_SCALE * is_covered)
            _add(its, _OVERDUE, SUM_SCALE * (said_s < -_OVERDUE_S))
        if column == SHOWN and not math.isnan(said[LOW]):
            _add(its, _INTERVAL_HOLDS, SUM_SCALE * (said[LOW] <= wait_s <= said[HIGH]))


@compiled_part
def _add(sums: Array, metric: int, amount: int) -> None:
    sums[metric, 0] += 1
    sums[metric, 1] += amount
