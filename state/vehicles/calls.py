"""From a stop visit to a call: which of the run's stops it is, and which of its figures can be trusted."""

import math

from state.context import Context
from state.events import StopVisit
from state.outbox import Outbox
from state.transit.patterns import Place
from state.vehicles.index import StopLinkIndex
from state.vehicles.line import Line
from state.vehicles.run import Call, Run

_LONGEST_LAYOVER_S = 3_600
# A count is absurd past this many riders, if also past this many times the capacity.
_ABSURD_RIDERS, _ABSURD_TIMES = 400, 3


def is_next(run: Run, visit: StopVisit) -> bool:
    return not run.calls or (
        visit.sequence > run.calls[-1].sequence and visit.arrival >= run.calls[-1].arrival
    )


def is_fresh_start(run: Run, visit: StopVisit) -> bool:
    """Whether a visit out of order is the second in a row to show the bus, later, at an earlier stop.

    Then the trip id is in use again, or it was the run's latest visit that was wrong.
    """
    last, earlier = run.calls[-1], run.contradiction
    if visit.arrival <= last.arrival or visit.sequence == last.sequence:
        return False
    run.contradiction = visit.sequence
    return earlier is not None and visit.sequence > earlier


def call_of(
    visit: StopVisit, line: Line, run: Run, index: StopLinkIndex, context: Context, out: Outbox
) -> Call:
    place, arrival, origin = _place_of(visit, run), visit.arrival, visit.origin
    before = run.calls[-1] if run.calls else None
    scheduled = visit.scheduled_arrival or math.nan
    is_first_stop = not before and visit.sequence <= 1
    if run.schedule and place in run.scheduled_places:
        row = run.scheduled_places.index(place)
        scheduled, is_first_stop = run.schedule.arrivals[row], row == 0
    vehicle_id = visit.vehicle_id or (before.vehicle_id if before else "")
    most_seated, most_uncrowded, capacity = context.settings.crowding.limits(line.key[0], vehicle_id)
    load = _count(visit.load, capacity, out)
    boardings = _count(visit.boardings, capacity, out)
    alightings = _count(visit.alightings, capacity, out)
    if visit.load is None and (before or is_first_stop):
        total = (before.load if before else 0.0) + boardings - alightings
        load = _count(max(total, 0), capacity, out) if total == total else math.nan
    is_gauged = visit.occupancy is not None and load != load
    if visit.occupancy is not None and is_gauged:
        load = visit.occupancy * capacity
    usual, departure = line.usual_headway, math.nan if visit.departure is None else visit.departure
    is_counted_later = origin == "feed" and departure > visit.time and load >= 0
    return Call(
        run.number,
        len(run.calls),
        vehicle_id,
        visit.sequence,
        place,
        index.stop_number(line, place),
        arrival,
        _end_of_layover(visit, scheduled) if is_first_stop else arrival,
        origin != "inferred",
        origin in ("taps", "inferred"),
        scheduled,
        load,
        boardings,
        alightings,
        usual.seconds,
        usual.seconds * context.settings.bunching.share_at(usual.hour, usual.is_weekend),
        most_seated,
        most_uncrowded,
        capacity,
        is_load_gauged=is_gauged,
        departure=departure,
        counted_at=departure if is_counted_later else -math.inf,
        known_load=load if not is_counted_later else before.load if before else math.nan,
    )


def _place_of(visit: StopVisit, run: Run) -> Place:
    stop_id, schedule, plan = visit.stop_id, run.schedule, run.plan
    if schedule and visit.sequence in schedule.sequences:
        place = run.scheduled_places[schedule.sequences.index(visit.sequence)]
        if place[0] == stop_id and place not in run.visited:
            return place
    if run.calls and plan and stop_id in plan.stop_ids[run.position + 1 :]:
        return plan.places[plan.stop_ids.index(stop_id, run.position + 1)]
    earlier = 0
    while (stop_id, earlier) in run.visited:
        earlier += 1
    return stop_id, earlier


def _end_of_layover(visit: StopVisit, scheduled: float) -> float:
    """A bus that is early at its first stop waits there. Visits from positions give its departure."""
    if visit.departure is not None and visit.arrival <= visit.departure <= visit.time:
        return visit.departure
    is_waiting = visit.origin == "feed" and 0 < scheduled - visit.arrival < _LONGEST_LAYOVER_S
    return scheduled if is_waiting else visit.arrival


def _count(count: float | None, capacity: int, out: Outbox) -> float:
    if count is None:
        return math.nan
    if 0 <= count <= _ABSURD_RIDERS or 0 <= count <= _ABSURD_TIMES * capacity:
        return count
    out.count("door_count_impossible")
    return math.nan
