"""From a stop visit to a call: which of the run's stops it is, and which of its figures can be trusted."""

import math
from typing import Any

from state.compiling import compiled_part
from state.events import StopVisit
from state.transit.patterns import Place
from state.vehicles.plan import Plan
from state.vehicles.run import Run

_LONGEST_LAYOVER_S = 3_600
# A count is absurd past this many riders, if also past this many times the capacity.
_ABSURD_RIDERS, _ABSURD_TIMES = 400, 3


def is_fresh_start(run: Run, visit: StopVisit) -> bool:
    """Whether a visit out of order is the second in a row to show the bus, later, at an earlier stop.

    Then the trip id is in use again, or it was the run's latest visit that was wrong.
    """
    last, earlier = run.calls[-1], run.contradiction
    if visit.arrival <= last.arrival or visit.sequence == last.sequence:
        return False
    run.contradiction = visit.sequence
    return earlier is not None and visit.sequence > earlier


def place_of(visit: StopVisit, run: Run) -> Place:
    stop_id, schedule, plan = visit.stop_id, run.schedule, run.plan
    if schedule and visit.sequence in schedule.sequences:
        place = run.scheduled_places[schedule.sequences.index(visit.sequence)]
        if place[0] == stop_id and place not in run.visited:
            return place
    if run.calls and plan:
        try:
            return plan.places[plan.stop_ids.index(stop_id, run.position + 1)]
        except ValueError:
            pass
    earlier = 0
    while (stop_id, earlier) in run.visited:
        earlier += 1
    return stop_id, earlier


def place_on_plan(visit: StopVisit, run: Run, plan: Plan) -> tuple[Place, int]:
    """A later visit's place, and its row in the plan. That is the run's last row if it has left its plan."""
    following = run.position + 1
    if not run.schedule and following < len(plan.places) and plan.stop_ids[following] == visit.stop_id:
        return plan.places[following], following
    place = place_of(visit, run)
    try:
        return place, plan.places.index(place, following)
    except ValueError:
        return place, run.position


def end_of_layover(visit: StopVisit, scheduled: float) -> float:
    """A bus that is early at its first stop waits there. Visits from positions give its departure."""
    if visit.departure is not None and visit.arrival <= visit.departure <= visit.time:
        return visit.departure
    is_waiting = visit.origin == "feed" and 0 < scheduled - visit.arrival < _LONGEST_LAYOVER_S
    return scheduled if is_waiting else visit.arrival


@compiled_part
def fill_call(call: Any, step: Any, load_before: float) -> int:
    """Write a `CALL` row from its visit's step. Gives how many of its counts were absurd."""
    call.run, call.line, call.line_row, call.stop = step.run_number, step.line_number, step.line, step.stop
    call.calls_before, call.vehicle_id = step.calls_before, step.vehicle_id
    call.arrival, call.start, call.scheduled = step.arrival, step.start, step.scheduled
    call.is_observed, call.is_from_taps = step.is_observed, step.is_from_taps
    call.most_seated, call.most_uncrowded = step.most_seated, step.most_uncrowded
    call.usual_headway_s, call.bunched_below_s = step.usual_headway_s, step.bunched_below_s
    call.link = call.halts = call.is_headway_observed = 0.0
    call.link_s = call.surprise_s = call.early_s = call.headway_s = call.leader_headway_s = math.nan

    most = max(float(_ABSURD_RIDERS), _ABSURD_TIMES * step.capacity)
    call.boardings, absurd_boardings = _checked(step.boardings, most)
    call.alightings, absurd_alightings = _checked(step.alightings, most)
    load = step.load
    if load != load and (step.calls_before or step.is_first_stop):
        load = (load_before if step.calls_before else 0.0) + call.boardings - call.alightings
        load = 0.0 if load < 0 else load
    load, absurd_loads = _checked(load, most)
    call.is_load_gauged = load != load and step.occupancy == step.occupancy
    call.load = step.occupancy * step.capacity if call.is_load_gauged else load
    call.counted_at = step.counted_at if call.load >= 0 else -math.inf
    call.known_load = load_before if call.counted_at > -math.inf else call.load
    return absurd_boardings + absurd_alightings + absurd_loads


@compiled_part
def _checked(count: float, most: float) -> tuple[float, int]:
    return (math.nan, 1) if count < 0 or count > most else (count, 0)
