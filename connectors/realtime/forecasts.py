"""TripUpdates in: the agency's predictions, and the few things in them that are observations."""

from collections.abc import Iterator
from typing import NamedTuple

from connectors.realtime.messages import Call, Forecast
from connectors.realtime.runs import Run
from state.calendar import DAY_S
from state.events import StopVisit, TripUpdate
from state.matching.naming import calls_named
from state.matching.passages import MAX_GAP_S
from state.network import Network
from state.timetable import Trip

# A prediction stays on the agency's signs for about this long after its time.
_OVERDUE_S = 60.0
# A stop that leaves the list longer than this before it is due was cut from the trip, not served.
_NEARLY_DUE_S = 180.0
# A prediction that the agency keeps confirming is passed on this often, so that it is not taken for stale.
_RESTATE_S = 600.0
# A stop's time and its update's may differ by this much, and still be of one measurement.
_SAME_TIME_S = 2.0


class _Stop(NamedTuple):
    """A call matched with the timetable. `time` is what the agency expects there, if anything."""

    sequence: int | None
    stop_id: str
    time: float | None
    scheduled: float | None
    call: Call | None  # None for a stop that only inherits a delay from an earlier one
    departure: float | None = None

    @property
    def key(self) -> tuple[int | None, str]:
        return self.sequence, self.stop_id


def take_forecast(run: Run, forecast: Forecast, now: float, network: Network) -> list[StopVisit | TripUpdate]:
    """The events of one TripUpdate. One that repeats or predates the last gives none."""
    previous = run.forecast
    if previous and (forecast.time < previous.time or forecast == previous):
        return []
    if run.name.relationship != "duplicated":
        run.name = run.name._replace(relationship=forecast.trip.relationship)
    stops = list(_stops(run, forecast, network))
    run.forecast = forecast
    run.skipped = frozenset(stop.key for stop in stops if stop.call and stop.call.is_skipped)
    events: list[StopVisit | TripUpdate] = []
    if now - run.reported_at > MAX_GAP_S:
        # Positions are the better witness, so these count only for a run that reports none.
        run.vehicle_id = forecast.vehicle_id or run.vehicle_id
        if not forecast.is_cancelled:
            for stop, arrival in _observations(run, previous, forecast, stops, network):
                events += run.visit(now, arrival, stop.sequence, stop.stop_id, stop.scheduled)
    return events + _news(run, stops, now)


def restate(run: Run, now: float, network: Network) -> list[TripUpdate]:
    """What now holds of a run, after an alert has changed that."""
    return _news(run, list(_stops(run, run.forecast, network)) if run.forecast else [], now)


def _news(run: Run, stops: list[_Stop], now: float) -> list[TripUpdate]:
    name, forecast = run.name, run.forecast
    is_cancelled = run.is_called_off or bool(forecast and forecast.is_cancelled)
    ahead = [
        (stop.stop_id, stop.time, max(stop.departure or 0, stop.time))
        for stop in stops
        if stop.time is not None
        and now - _OVERDUE_S <= (stop.departure or stop.time) <= now + DAY_S
        and not (is_cancelled or run.has_passed(stop.sequence) or stop.stop_id in run.closed_stop_ids)
        and not (forecast and _is_measured(stop, forecast))
    ]
    stop_ids, arrivals, departures = zip(*ahead, strict=True) if ahead else ((), (), ())
    skipped = [stop.stop_id for stop in stops if stop.call and stop.call.is_skipped]
    if name.relationship == "replacement" and run.trip and stops:
        listed = {stop.stop_id for stop in stops}
        skipped += [stop_id for stop_id in run.trip.stop_ids if stop_id not in listed]
    moved = {
        stop.stop_id: stop.call.assigned_stop_id
        for stop in stops
        if stop.call and stop.call.assigned_stop_id not in ("", stop.stop_id)
    }
    update = TripUpdate(
        now,
        name.service_date,
        name.trip_id,
        name.start_time,
        name.route_id,
        name.direction_id,
        (forecast and forecast.vehicle_id) or run.vehicle_id,
        stop_ids,
        arrivals,
        tuple(dict.fromkeys([*skipped, *run.closed_stop_ids])),
        is_cancelled,
        departures if departures != arrivals else (),
        name.relationship,
        name.scheduled_trip_id,
        tuple(moved),
        tuple(moved.values()),
    )
    last = run.published
    if last and update[1:] == last[1:] and now - last.time < _RESTATE_S:
        return []
    run.published = update
    return [update]


def _stops(run: Run, forecast: Forecast, network: Network) -> Iterator[_Stop]:
    """The stops that a forecast covers, in order. A delay carries on until the next stop with data."""
    trip, start = run.trip, run.start
    is_replaced = forecast.trip.relationship == "replacement" and all(call.stop_id for call in forecast.calls)
    if trip is None or start is None or is_replaced:
        for call in forecast.calls:
            if stop_id := call.stop_id or call.assigned_stop_id:
                yield _Stop(
                    call.sequence, stop_id, call.arrival or call.departure, None, call, call.departure
                )
        return
    stated = _match(trip, forecast.calls, network)
    delay_s = forecast.delay_s
    for index, (sequence, stop_id) in enumerate(zip(trip.sequences, trip.stop_ids, strict=True)):
        due, given = start + trip.offsets_s[index], stated.get(index)
        if given and given.is_skipped:
            yield _Stop(sequence, stop_id, None, due, given)
            continue
        due_out = due + trip.waits_s[index] if trip.waits_s else due
        arrival_delay_s = delay_s
        if given:
            arrival_delay_s = given.arrival - due if given.arrival else given.arrival_delay_s
            delay_s = given.departure - due_out if given.departure else given.departure_delay_s
            # It is the departure that carries on, and a trip's first stop is timed by it.
            if delay_s is None:
                delay_s = arrival_delay_s
            elif arrival_delay_s is None or not index:
                arrival_delay_s = delay_s
        if delay_s is not None and arrival_delay_s is not None:
            yield _Stop(sequence, stop_id, due + arrival_delay_s, due, given, due_out + delay_s)
        elif given:
            yield _Stop(sequence, stop_id, None, due, given)


def _match(trip: Trip, calls: list[Call], network: Network) -> dict[int, Call]:
    """Calls by their index in the trip. Those of a stop served twice are matched from the end,
    because feeds list what is still to come."""
    matched: dict[int, Call] = {}
    before = None
    for call in reversed(calls):
        is_moved = call.assigned_stop_id and call.sequence in trip.sequences
        fits = calls_named(trip, network, call.sequence, "" if is_moved else call.stop_id)
        earlier = [index for index in fits if before is None or index < before] or fits
        if earlier:
            before = earlier[-1]
            matched.setdefault(before, call)
    return matched


def _is_measured(stop: _Stop, forecast: Forecast) -> bool:
    """GTFS-Realtime marks an observed time as one in the past with an uncertainty of zero."""
    is_past = stop.time is not None and stop.time <= forecast.time
    return is_past and stop.call is not None and stop.call.uncertainty_s == 0


def _observations(
    run: Run, previous: Forecast | None, forecast: Forecast, stops: list[_Stop], network: Network
) -> Iterator[tuple[_Stop, float]]:
    """The stops that the vehicle is shown to have reached. A prediction whose time passes shows nothing."""
    earlier = (
        list(_stops(run, previous, network))
        if previous and forecast.time - previous.time <= MAX_GAP_S
        else []
    )
    # With no new measurement, a list that shortens is only running on from the last one.
    if previous and forecast.time > previous.time and stops:
        dropped = _dropped(earlier, stops, previous.time, forecast.time)
        step_s = (forecast.time - previous.time) / (len(dropped) + 1)
        yield from ((stop, previous.time + step_s * number) for number, stop in enumerate(dropped, 1))
    predicted = {stop.key: stop.time for stop in earlier if previous and (stop.time or 0) > previous.time}
    for stop in stops:
        if stop.call is None or stop.time is None or not 0 <= forecast.time - stop.time <= MAX_GAP_S:
            continue
        is_corrected = stop.call.uncertainty_s is None and predicted.get(stop.key, stop.time) != stop.time
        if (is_corrected or _is_measured(stop, forecast)) and stop.time > run.arrival:
            yield stop, stop.time
    if len(forecast.calls) == 1:
        yield from _last_passed(previous, forecast, stops)


def _last_passed(
    previous: Forecast | None, forecast: Forecast, stops: list[_Stop]
) -> Iterator[tuple[_Stop, float]]:
    """Some feeds predict nothing: an update holds only the stop that the vehicle has just reached or left."""
    [call] = forecast.calls
    stop = next((stop for stop in stops if stop.call), None)
    if stop is None or stop.time is None or call.uncertainty_s:
        return
    if (
        previous
        and any(earlier[:2] == call[:2] for earlier in previous.calls)
        and call.sequence not in (0, 1)
    ):
        return  # it was a prediction, or has been taken already
    if call.sequence in (0, 1) and call.departure is None and call.departure_delay_s is None:
        return  # a trip's first stop is timed by the departure
    if previous and call in previous.calls:
        return
    if -_SAME_TIME_S <= forecast.time - stop.time <= MAX_GAP_S:
        yield stop, stop.time


def _dropped(earlier: list[_Stop], stops: list[_Stop], since: float, until: float) -> list[_Stop]:
    """The stops that left the front of the list while they were about due."""
    keys = [stop.key for stop in earlier]
    if stops[0].key not in keys:
        return []
    return [
        stop
        for stop in earlier[: keys.index(stops[0].key)]
        if stop.time is not None and since - _NEARLY_DUE_S <= stop.time <= until + _NEARLY_DUE_S
    ]
