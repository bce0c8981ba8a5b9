"""Moving a run on by one stop visit, and what the line learns from that at once."""

import math

from state.context import Context
from state.events import StopVisit
from state.outbox import Outbox
from state.vehicles import plan as at
from state.vehicles.arrays import bounded
from state.vehicles.headways import pass_stop
from state.vehicles.lasso import LATEST_STOPS
from state.vehicles.line import Line
from state.vehicles.patterns import Place
from state.vehicles.planning import make_plan
from state.vehicles.recent import LAST_S
from state.vehicles.run import Call, Run

# A link that takes this much longer than usual had a parked or silent bus on it.
_HALT_S, _HALT_TIMES = 300, 3
# A surprise counts for at most this many spreads.
LARGEST_SURPRISE = 4.0
_LONGEST_LAYOVER_S = 3_600
# A count is absurd past this many times the capacity, and past this many riders.
_ABSURD_TIMES, _ABSURD_RIDERS = 3, 400


def advance(line: Line, run: Run, visit: StopVisit, context: Context, out: Outbox) -> None:
    """Add the visit to the run's calls, and leave the run with a plan from there on."""
    call = _call_of(line, run, visit, context, out)
    before = run.calls[-1] if run.calls else None
    run.visited[call.place] = len(run.calls)
    run.calls.append(call)
    _pass(line, call, context)
    plan, left = run.plan, run.position
    if before and plan and call.place in plan.places[left + 1 :]:
        run.position = plan.places.index(call.place, left + 1)
    if before:
        line.patterns.learn_one(run.calls[0].place, before.place, call.place)
        _learn_link(line, run, before, call, left, context, out)
    if (
        plan is None
        or run.position == left
        or plan.skipped_stop_ids != run.skipped_stop_ids
        # The bus in front has shown where the line goes on.
        or (not plan.is_complete and run.position + 1 == len(plan.places))
        or (not plan.is_complete and line.stop_count != plan.known_stops)
    ):
        run.plan, run.position = make_plan(line, run, call.place, call.start, context.calendar), 0
    _follow_trend(line, run, before, call, context)


def is_next(run: Run, visit: StopVisit) -> bool:
    last = run.calls[-1]
    if visit.sequence > last.sequence and visit.arrival >= last.arrival:
        run.contradiction = None
        return True
    return False


def is_fresh_start(run: Run, visit: StopVisit) -> bool:
    """Whether a visit out of order is the second in a row to show the bus, later, at an earlier stop.

    Then the trip id is in use again, or it was the run's latest visit that was wrong.
    """
    last, earlier = run.calls[-1], run.contradiction
    if visit.arrival <= last.arrival or visit.sequence == last.sequence:
        return False
    run.contradiction = visit.sequence
    return earlier is not None and visit.sequence > earlier


def learn_from_other_line(line: Line, stop_ids: tuple[str, str], seconds: float) -> None:
    link = line.known_link(*stop_ids)
    if link in line.usual_link_s and seconds < _HALT_S + _HALT_TIMES * (usual_s := line.usual_link_s[link]):
        line.recent.learn_other_line(link, bounded(seconds - usual_s, usual_s))


def note_straggler(line: Line, run: Run, visit: StopVisit, context: Context, out: Outbox) -> None:
    """A visit older than the run's latest still counts in other buses' headways."""
    if (visit.stop_id, 0) not in run.visited:
        _pass(line, _call_of(line, run, visit, context, out), context)


def _place_of(run: Run, visit: StopVisit) -> Place:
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


def _call_of(line: Line, run: Run, visit: StopVisit, context: Context, out: Outbox) -> Call:
    place = _place_of(run, visit)
    scheduled = visit.scheduled_arrival or math.nan
    is_first_stop = not run.calls and visit.sequence <= 1
    if run.schedule and place in run.scheduled_places:
        index = run.scheduled_places.index(place)
        scheduled, is_first_stop = run.schedule.arrivals[index], index == 0
    start = visit.arrival
    if is_first_stop and visit.departure is not None and start <= visit.departure <= visit.time:
        start = visit.departure
    elif is_first_stop and visit.origin == "feed" and 0 < scheduled - start < _LONGEST_LAYOVER_S:
        start = scheduled
    load = boardings = alightings = math.nan
    if visit.load is not None or visit.boardings is not None:
        load, boardings, alightings = _counts(line, run, visit, is_first_stop, context, out)
    return Call(
        run.key,
        visit.vehicle_id,
        visit.sequence,
        place,
        line.stop_number(place),
        visit.arrival,
        start,
        visit.origin != "inferred",
        scheduled,
        load,
        boardings,
        alightings,
    )


def _counts(
    line: Line, run: Run, visit: StopVisit, is_first_stop: bool, context: Context, out: Outbox
) -> tuple[float, float, float]:
    """Load, boardings and alightings. A feed with door counts and no load has them added up."""
    _, capacity = context.settings.crowding.room(line.key[0], visit.vehicle_id)
    most = max(_ABSURD_TIMES * capacity, _ABSURD_RIDERS)
    counts = []
    for count in visit.load, visit.boardings, visit.alightings:
        if count is not None and not 0 <= count <= most:
            out.count("door_count_impossible")
            count = None
        counts.append(math.nan if count is None else float(count))
    load, boardings, alightings = counts
    if visit.load is None and (run.calls or is_first_stop):
        total = (run.calls[-1].load if run.calls else 0.0) + boardings - alightings
        load = max(total, 0.0) if total <= most else math.nan
    return load, boardings, alightings


def _pass(line: Line, call: Call, context: Context) -> None:
    passings, usual = line.passings[call.stop], line.usual_headway
    pass_stop(passings, call)
    line.board.mark_passed(call.stop, passings[-1].arrival)
    if call.is_headway_observed and call.headway_s >= 0:
        usual.learn_one(call.headway_s)
    call.bunched_below_s = usual.seconds * context.settings.bunching.share_at(usual.hour, usual.is_weekend)


def _learn_link(
    line: Line, run: Run, before: Call, call: Call, left: int, context: Context, out: Outbox
) -> None:
    """`left` is the position in the plan of the call before. If the run is still there, it has left the plan."""
    plan, reached, trend = run.plan, run.position, run.trend
    assert plan
    link = call.link = line.link_number(before.place, call.place)
    seconds = call.arrival - before.start
    usual_s = plan.totals.item(reached, at.BASE_S) - plan.totals.item(left, at.BASE_S)
    longest_s = _HALT_S + _HALT_TIMES * usual_s if reached > left else context.settings.arrivals.silence_s
    if seconds >= longest_s:
        call.is_after_halt = True
        out.count("bus_parked_or_silent")
        return
    if seconds < 0:
        return
    if not (call.is_observed and before.is_observed):
        if not line.recent.table.item(link, LAST_S):
            line.recent.table[link, LAST_S] = seconds
        return
    line.recent.table[link, LAST_S] = call.link_s = seconds
    if reached == left + 1:
        spread_s = plan.usual.item(reached, at.SPREAD_S)
        call.surprise_s = bounded(seconds - usual_s, LARGEST_SURPRISE * spread_s)
        call.link_s = usual_s + call.surprise_s
        call.regression_residual_s = seconds - (
            plan.rivals.item(reached, at.BY_REGRESSION) - plan.rivals.item(left, at.BY_REGRESSION)
        )
        line.recent.learn_time(link, call.surprise_s)
        trend.last_link = call.surprise_s / spread_s
        trend.recent_links += 0.25 * (trend.last_link - trend.recent_links)
        trend.lost_s += call.surprise_s
        line.pace += 0.02 * (trend.last_link - line.pace)
    line.regression.learn_one(link, line.usual_headway.hour, line.usual_headway.is_weekend, seconds)


def _follow_trend(line: Line, run: Run, before: Call | None, call: Call, context: Context) -> None:
    plan, trend = run.plan, run.trend
    assert plan
    _, _, usual_headway_s, _, usual_load, usual_boarded, _ = plan.usual[run.position].tolist()
    headway = bounded(call.headway_s / usual_headway_s - 1, 2.0)
    trend.headway_drift += 0.4 * ((headway - trend.headway if before else 0.0) - trend.headway_drift)
    trend.headway = headway
    run.stop_rule.learn_one(call.headway_s, plan.rivals.item(run.position, at.TRIP_RULE_HEADWAY))
    if plan.history is None:
        return
    excess = seated = 0.0
    if call.load >= 0:
        line.learn_demand(call.load, usual_load / plan.demand)
        excess = call.load - usual_load
        seated = call.load <= context.settings.crowding.room(line.key[0], call.vehicle_id)[0]
        boarded = 0.0
        if call.boardings >= 0:
            trend.boarded += call.boardings
            trend.usual_boarded += usual_boarded
            boarded = call.boardings - usual_boarded * (1 + 0.5 * headway)
        if before and before.load >= 0 and trend.latest:
            limit = 10 + 2 * plan.usual[run.position, at.BOARDED :].sum().item()
            change = bounded(excess - trend.latest[2], limit)
            trend.recent_change += 0.3 * (change - trend.recent_change)
            line.recent.learn_riders(call.link, change, bounded(boarded, limit))
    now = (headway, headway * headway, excess, seated)
    trend.latest = now + (trend.latest[: -len(now)] or now * (LATEST_STOPS - 1))
