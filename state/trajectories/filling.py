"""Turns a run's calls into stop visits, with the stops where nobody tapped filled in."""

from collections.abc import Iterator

from state.events import StopVisit
from state.trajectories.call import TappedCall
from state.trajectories.run import TappedRun
from state.transit.stop_order import StopOrder

# Times beyond a run's outermost taps rest on one end only, so they reach no further than this.
_LONGEST_GUESS_S = 600.0


def visits_up_to(run: TappedRun, call: TappedCall, now: float) -> Iterator[StopVisit]:
    """The visits since the run's previous call: those inferred, then this call's own."""
    order = run.stop_order or StopOrder()
    passed_ids = _scheduled_before(run, call.stop_id)
    if call.index:
        previous = run.calls[call.index - 1]
        if passed_ids is None:
            passed_ids = order.between(previous.stop_id, call.stop_id)
        shares = order.shares(previous.stop_id, passed_ids, call.stop_id)
        left_at = min(previous.departure, call.arrival)
        for stop_id, share in zip(passed_ids, shares, strict=True):
            if stop_id not in run.tail_ids:
                yield _visit(run, stop_id, left_at + share * (call.arrival - left_at), now)
    elif _has_real_ends(run):
        passed_ids = order.beyond(call.stop_id, is_ahead=False) if passed_ids is None else passed_ids
        passed_at = call.arrival - _LONGEST_GUESS_S
        for stop_id in passed_ids:
            if (running_s := order.running_s(stop_id, call.stop_id)) and running_s <= _LONGEST_GUESS_S:
                passed_at = max(passed_at, call.arrival - running_s)
                yield _visit(run, stop_id, passed_at, now)
    run.change_load(call.boardings, call.alightings - call.strangers)
    if call.stop_id not in run.tail_ids:
        yield _visit(run, call.stop_id, call.arrival, now)._replace(
            departure=call.departure,
            boardings=call.boardings,
            alightings=call.alightings if run.history.knows_loads else None,
            origin="taps",
            by_category=tuple((name, on, off) for name, (on, off) in sorted(call.riders.items())),
        )
        run.tail_ids = []


def visits_after_last_call(run: TappedRun, until: float, now: float) -> Iterator[StopVisit]:
    """The end of a run that is over. The bus was seen elsewhere at `until`."""
    order, last = run.stop_order, run.calls[-1]
    if order is None or run.tail_ids or not _has_real_ends(run):
        return
    if run.schedule:
        ahead_ids = list(run.schedule.stop_ids[run.schedule_place + 1 :])
    else:
        ahead_ids = [s for s in order.beyond(last.stop_id, is_ahead=True) if not run.has_called_at(s)]
    passed_at = last.departure
    for stop_id in ahead_ids:
        if (running_s := order.running_s(last.stop_id, stop_id)) and running_s <= _LONGEST_GUESS_S:
            passed_at = max(passed_at, last.departure + running_s)
            if passed_at > until:
                return
            run.tail_ids.append(stop_id)
            yield _visit(run, stop_id, passed_at, now)


def _has_real_ends(run: TappedRun) -> bool:
    """A run that was split by guesswork may begin and end anywhere, so it is never extended."""
    return run.has_trip_id or bool(run.stated_direction)


def _scheduled_before(run: TappedRun, stop_id: str) -> list[str] | None:
    """The timetable's stops from the run's last visit to this one, or None if it does not say."""
    ahead_ids = run.schedule.stop_ids[run.schedule_place + 1 :] if run.schedule else ()
    return list(ahead_ids[: ahead_ids.index(stop_id)]) if stop_id in ahead_ids else None


def _visit(run: TappedRun, stop_id: str, arrival: float, now: float) -> StopVisit:
    """The run's next visit, as if nobody had tapped."""
    scheduled_arrival, sequence = None, run.sequence + 1
    if run.schedule and (skipped_ids := _scheduled_before(run, stop_id)) is not None:
        listed = run.schedule.sequences[place := run.schedule_place + 1 + len(skipped_ids)]
        sequence = max(listed, sequence) if run.schedule_place >= 0 or run.sequence else listed
        run.schedule_place, scheduled_arrival = place, run.schedule.arrivals[place]
    run.sequence = sequence
    knows_load, arrival = run.history.knows_loads, min(round(arrival, 1), now)
    return StopVisit(
        now,
        run.service_date,
        run.trip_id,
        sequence,
        stop_id,
        arrival,
        departure=arrival,
        route_id=run.route_id,
        direction_id=run.direction_id,
        vehicle_id=run.vehicle_id,
        scheduled_arrival=scheduled_arrival,
        boardings=0,
        alightings=0 if knows_load else None,
        load=round(run.load) if knows_load else None,
        start_time=run.start_time,
        origin="inferred",
    )
