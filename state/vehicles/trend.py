"""What a run, its line and its links learn from one call. The rows are those of `state.vehicles.rows`."""

import math
from typing import Any

import numpy as np

from state.arrays import Array
from state.compiling import compiled_part
from state.vehicles.pace import learn_pace
from state.vehicles.residuals import bounded, learn_other_line, learn_riders, learn_time, set_last_s
from state.vehicles.rows import INPUTS_A_STOP
from state.vehicles.timepoints import LONGEST_WAIT_S

# A link that takes this much longer than usual had a parked or silent bus on it.
_HALT_S, _HALT_TIMES = 300, 3
# A surprise counts for at most this many spreads.
_LARGEST_SURPRISE = 4.0
# The newest value's share in each running mean.
_RUN_SHARE, _LINE_SHARE, _DRIFT_SHARE = 0.25, 0.02, 0.4
# The line's recent loads and its usual ones are summed over about this many calls.
_DEMAND_CALLS = 150
_DEMAND_PRIOR_RIDERS = 100.0


@compiled_part
def learn_from_other_line(recent: Array, link: int, seconds: float, usual_s: float) -> None:
    if seconds < _HALT_S + _HALT_TIMES * usual_s:
        learn_other_line(recent, link, bounded(seconds - usual_s, usual_s))


@compiled_part
def learn_link(
    line: Any,
    run: Any,
    before: Any,
    call: Any,
    course: Array,
    recent: Array,
    network: Array,
    silence_s: float,
) -> int:
    """`course` runs from the call before to this one, or has only the first if the run has left its plan.

    Gives 1 if the bus was parked or silent.
    """
    link, left, reached = int(call.link), course[0], course[-1]
    seconds, usual_s = call.arrival - before.start, np.float64(reached.base_s) - left.base_s
    call.halts = before.halts
    if seconds >= (_HALT_S + _HALT_TIMES * usual_s if len(course) > 1 else silence_s):
        call.halts += 1
        return 1
    is_observed = call.is_observed > 0 and before.is_observed > 0
    if seconds >= 0:
        set_last_s(recent, link, seconds, is_observed)
    if seconds >= 0 and is_observed:
        call.link_s = seconds
        if len(course) == 2:
            spread_s = np.float64(reached.spread_s)
            call.surprise_s = surprise_s = bounded(seconds - usual_s, _LARGEST_SURPRISE * spread_s)
            call.link_s = usual_s + surprise_s
            learn_time(recent, link, surprise_s)
            learn_pace(network, run, surprise_s, usual_s, call.arrival)
            if before.calls_before and before.scheduled > 0:
                call.early_s = bounded(max(before.scheduled - before.start, 0.0), float(LONGEST_WAIT_S))
            run.last_link = surprise_s / spread_s
            run.recent_links += _RUN_SHARE * (run.last_link - run.recent_links)
            run.lost_s += surprise_s
            run.residual_s += seconds - usual_s - (np.float64(reached.regression_s) - left.regression_s)
            run.links += 1
            line.pace += _LINE_SHARE * (run.last_link - line.pace)
    return 0


@compiled_part
def learn_headway(run: Any, call: Any, usual: Any) -> None:
    headway = bounded(call.headway_s / usual.headway_s - 1, 2.0)
    if call.calls_before:
        run.headway_drift += _DRIFT_SHARE * (headway - run.headway - run.headway_drift)
    run.headway = headway


@compiled_part
def learn_load(line: Any, run: Any, calls: Array, row: int, usual: Any, recent: Array) -> None:
    """Take the call in this row. Counts that come only with its departure wait for the next call."""
    call = calls[row]
    if run.uncounted >= 0:
        _learn_counts(line, run, calls[int(run.uncounted)], recent)
    if call.load >= 0:
        line.has_loads = 1.0
    run.uncounted, run.uncounted_load, run.uncounted_time_of_day_load = (
        row,
        usual.load,
        usual.time_of_day_load,
    )
    run.uncounted_boardings, run.uncounted_alightings = usual.boardings, usual.alightings
    if call.counted_at > call.arrival:
        load = usual.load + run.surplus
        run.load, run.boardings, run.alightings = 0.0 if load < 0 else load, math.nan, math.nan
    else:
        _learn_counts(line, run, call, recent)
        run.load, run.boardings, run.alightings = call.load, call.boardings, call.alightings

    latest, is_known = run.latest, run.load >= 0
    for place in range(len(latest) - 1, INPUTS_A_STOP - 1, -1):
        latest[place] = latest[place - INPUTS_A_STOP]
    # A run's first call stands in for those before it.
    for place in range(0, INPUTS_A_STOP if call.calls_before else len(latest), INPUTS_A_STOP):
        latest[place], latest[place + 1] = run.headway, run.headway * run.headway
        latest[place + 2] = run.load - usual.time_of_day_load if is_known else 0.0
        latest[place + 3] = is_known and run.load <= call.most_seated


@compiled_part
def _learn_counts(line: Any, run: Any, call: Any, recent: Array) -> None:
    surplus, usual_boardings = call.load - run.uncounted_load, run.uncounted_boardings
    if call.load >= 0:
        if run.uncounted_time_of_day_load:
            line.riders += call.load - line.riders / _DEMAND_CALLS
            line.usual_riders += run.uncounted_time_of_day_load - line.usual_riders / _DEMAND_CALLS
            line.demand = (line.riders + _DEMAND_PRIOR_RIDERS) / (line.usual_riders + _DEMAND_PRIOR_RIDERS)
        if call.boardings >= 0:
            run.boarded += call.boardings
            run.usual_boarded += usual_boardings
        if run.surplus == run.surplus:
            limit = 10 + 2 * (usual_boardings + run.uncounted_alightings)
            change = bounded(surplus - run.surplus, limit)
            run.recent_change += _RUN_SHARE * (change - run.recent_change)
            # A longer gap explains some of the boardings, and that part does not last.
            boarded = bounded(call.boardings - usual_boardings * (1 + run.headway / 2), limit)
            learn_riders(recent, int(call.link), change, boarded)
    run.surplus, run.uncounted = surplus, -1.0
