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


class _Stop(NamedTuple):
    """A call matched with the timetable. `time` is what the agency expects there, if anything."""

    sequence: int | None
    stop_id: str
    time: float | None
    scheduled: float | None
    call: Call | None  # None for a stop that only inherits a delay from an earlier one

    @property
    def key(self) -> tuple[int | None, str]:
        return self.sequence, self.stop_id


def take_forecast(run: Run, forecast: Forecast, now: float, network: Network) -> list[StopVisit | TripUpdate]:
    """The events of one TripUpdate. One that repeats or predates the last gives none."""
    previous = run.forecast
    if previous and (forecast.time < previous.time or forecast == previous):
        return []
    stops = list(_stops(run, forecast, network))
    skipped = [stop for stop in stops if stop.call and stop.call.is_skipped]
    run.forecast, run.skipped = forecast, frozenset(stop.key for stop in skipped)
    events: list[StopVisit | TripUpdate] = []
    if now - run.reported_at > MAX_GAP_S:
        # Positions are the better witness, so these count only for a run that reports none.
        run.vehicle_id = forecast.vehicle_id or run.vehicle_id
        if not forecast.is_cancelled:
            for stop, arrival in _observations(run, previous, forecast, stops, network):
                events += run.visit(now, arrival, stop.sequence, stop.stop_id, stop.scheduled)
    ahead = [
        (stop.stop_id, stop.time)
        for stop in stops
        if stop.time is not None
        and now - _OVERDUE_S <= stop.time <= now + DAY_S
        and not run.has_passed(stop.sequence)
        and not (forecast.is_cancelled or _is_measured(stop, forecast))
    ]
    name = run.name
    update = TripUpdate(
        now,
        name.service_date,
        name.trip_id,
        name.start_time,
        name.route_id,
        name.direction_id,
        forecast.vehicle_id or run.vehicle_id,
        tuple(stop_id for stop_id, _ in ahead),
        tuple(time for _, time in ahead),
        tuple(stop.stop_id for stop in skipped),
        forecast.is_cancelled,
    )
    last = run.published
    if last is None or update != last._replace(time=now) or now - last.time >= _RESTATE_S:
        run.published = update
        events.append(update)
    return events


def _stops(run: Run, forecast: Forecast, network: Network) -> Iterator[_Stop]:
    """The stops that a forecast covers, in order. A delay carries on until the next stop with data."""
    trip = run.trip
    if trip is None:
        for call in forecast.calls:
            if call.stop_id:
                yield _Stop(call.sequence, call.stop_id, call.arrival or call.departure, None, call)
        return
    stated = _match(trip, forecast.calls, network)
    delay_s = forecast.delay_s
    for index, (sequence, stop_id) in enumerate(zip(trip.sequences, trip.stop_ids, strict=True)):
        scheduled, given = run.scheduled(index), stated.get(index)
        assert scheduled is not None
        if given and given.is_skipped:
            yield _Stop(sequence, stop_id, None, scheduled, given)
            continue
        if given:
            time = (given.arrival or given.departure) if index else (given.departure or given.arrival)
            delay_s = given.delay_s if time is None else time - scheduled
        if given or delay_s is not None:
            yield _Stop(sequence, stop_id, None if delay_s is None else scheduled + delay_s, scheduled, given)


def _match(trip: Trip, calls: list[Call], network: Network) -> dict[int, Call]:
    """Calls by their index in the trip. Those of a stop served twice are matched from the end,
    because feeds list what is still to come."""
    matched: dict[int, Call] = {}
    before = None
    for call in reversed(calls):
        fits = calls_named(trip, network, call.sequence, call.stop_id)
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
