"""The figures of each call, run and line, as rows of tables. NaN is unknown, and a truth is 0 or 1."""

import math

import numpy as np

from state.arrays import Array
from state.compiled_state import row_type
from state.transit.headways import HEADWAY_BINS
from state.vehicles.row_pool import floats

# The crowding paper's K: how many of the latest stops give the lasso its inputs, and how many each gives.
LATEST_STOPS, INPUTS_A_STOP = 4, 4

_OF_CALL = floats(
    # The numbers of its run and line, the line's row, and the shard's number for its place.
    "run line line_row stop calls_before vehicle_id "
    # The next link begins at `start`: the arrival, but the end of the layover at a trip's first stop.
    "arrival start scheduled is_observed is_from_taps "
    # A gauged load is from the feed's occupancy, and no count.
    "load boardings alightings is_load_gauged "
    # A row's counts are known only from its departure. Until then the known load is that on arriving.
    "counted_at known_load "
    # The bus's riders with seats for all, and without crowding.
    "most_seated most_uncrowded "
    # Of the link that led here. Its time is unknown if it is not fit to learn from.
    "link link_s surprise_s "
    # How early the bus was at the stop before, or 0 if late. Unknown at the end of a layover.
    "early_s "
    # How often the run has been parked or silent so far.
    "halts "
    "headway_s is_headway_observed leader_headway_s usual_headway_s bunched_below_s"
)
CALL = row_type(**_OF_CALL)

# How a run has differed from the usual so far, and where it stands.
_OF_RUN = floats(
    # Its own row, and its column in `ExpectedArrivals`.
    "row column "
    # In spreads of a link's time, and then in seconds.
    "last_link recent_links lost_s "
    # Seconds that its driver has lost on some links, those that they usually take, and when last.
    "driver_lost_s driver_usual_s driver_heard_at "
    # Its headway as a share of the usual one at the stop, less 1.
    "headway headway_drift "
    # On leaving the last stop. If its counts are not known yet, the load is an estimate.
    "load boardings alightings "
    # The row of the call whose counts are awaited, or -1, and what is usual at its stop.
    "uncounted uncounted_load uncounted_time_of_day_load uncounted_boardings uncounted_alightings "
    # `surplus` is the riders above the usual.
    "surplus recent_change boarded usual_boarded "
    # Actual minus regression link times, and their number.
    "residual_s links "
    "trip_factor stop_rule_share stop_rule_residual_s stop_rule_correction_s stop_rule_shift_s "
    # At its last call: the clock, the paces as shares of the usual link times, and its line's figures.
    "now network_pace driver_pace pace demand has_loads hour weekday "
    # The row of its last call in `Courses`, and how many more its course has.
    "here stops_left "
    # Seconds that its trip has usually lost there, and by which it is later than usual.
    "history_lost_s history_delay_s "
    # The rows of `Courses` whose stops it is shown at, and when it should next be heard of.
    "posted_first posted_end posted_vehicle_id due_at expires_at"
)
# `latest` has the lasso's inputs from the last few calls, latest first.
RUN = row_type(**_OF_RUN, latest=(np.float64, LATEST_STOPS * INPUTS_A_STOP))

# What was known at a visit, and the same as one flat row. There a name that both have is the run's.
VISIT_KNOWN = row_type(call=CALL, run=RUN)
BUS = row_type(
    **{f"counted_{name}" if name in _OF_RUN else name: kind for name, kind in _OF_CALL.items()},
    **{name: RUN[name] for name in RUN.names or ()},
)

_OF_LINE = floats(
    # How much slower than usual its buses have lately been, in spreads of a link's time.
    "pace "
    # Recent loads as a share of the usual ones: below 1 on a quiet day.
    "demand riders usual_riders has_loads"
)
LINE = row_type(
    **_OF_LINE,
    # Those that its `UsualHeadway` has yet to learn.
    headways=(np.int32, HEADWAY_BINS),
    # The link regression's, for the hours of a weekday and of a weekend.
    hour_weights=(np.float64, 48),
)

NEW_RUN, NEW_LINE = np.zeros(1, RUN), np.zeros(1, LINE)
NEW_RUN[["load", "boardings", "alightings", "surplus", "stop_rule_residual_s"]] = math.nan
NEW_RUN[["uncounted", "trip_factor"]] = -1, 1
NEW_LINE["demand"] = 1


def start_figures(runs: Array, row: int, column: int, stop_rule_share: float) -> None:
    """Make this `RUN` row that of a new run."""
    runs[row] = NEW_RUN[0]
    runs["row"][row], runs["column"][row], runs["stop_rule_share"][row] = row, column, stop_rule_share
