"""The stops of one trip in the TripUpdates feed."""

from typing import Any, NamedTuple

from google.transit import gtfs_realtime_pb2 as gtfs_rt

from state.timetable import Trip

Record = dict[str, Any]

_Call = gtfs_rt.TripUpdate.StopTimeUpdate
_Occupancy = gtfs_rt.VehiclePosition
_FEW_SEATS_SHARE = 0.75


class FeedStop(NamedTuple):
    sequence: int | None
    stop_id: str
    # Both are None at a stop that is skipped, or of which nothing is predicted.
    arrival: float | None = None
    departure: float | None = None
    # 0 marks an observation.
    uncertainty_s: float = 0.0
    occupancy: int | None = None
    is_skipped: bool = False
    has_arrived: bool = False


def stops_ahead(record: Record, crowding: Record | None, trip: Trip | None, now: float) -> list[FeedStop]:
    """The predicted stops, numbered as in `trip`. A time in the past would say that the bus has gone."""
    stop_ids, arrivals = record["stop_ids"], record["arrival_times"]
    columns = zip(
        record["stop_sequences"] or [None] * len(stop_ids),
        stop_ids,
        (max(time, now) for time in arrivals),
        (max(time, now) for time in record.get("departure_times") or arrivals),
        (
            max((high - low) / 2, 1)
            for low, high in zip(record["arrival_lows"], record["arrival_highs"], strict=True)
        ),
        _occupancies(stop_ids, crowding),
        strict=True,
    )
    stops = [FeedStop(*row) for row in columns]
    if trip is None:
        return stops
    calls = dict(zip(trip.sequences, trip.stop_ids, strict=True))
    if not record["stop_sequences"] or any(calls.get(stop.sequence or 0) != stop.stop_id for stop in stops):
        return _renumber(stops, trip)
    return stops


def stops_behind(record: Record, ahead: list[FeedStop], trip: Trip | None, now: float) -> list[FeedStop]:
    """The stop at which the bus stands, and those passed early, where a consumer would show the timetable."""
    calls = dict(zip(trip.sequences, trip.stop_ids, strict=True)) if trip else {}
    stops = [
        FeedStop(
            call["stop_sequence"],
            calls[call["stop_sequence"]],
            call["arrived_at"],
            call["arrived_at"],
            has_arrived=True,
        )
        for call in record.get("passed_early", ())
        if call["due_at"] > now and call["stop_sequence"] in calls
    ]
    if not (ahead and record.get("leaves_at") and record["stop_id"]):
        return stops
    stop_id, before = record["stop_id"], ahead[0].sequence or 0
    sequence = max((n for n, called in calls.items() if called == stop_id and n < before), default=None)
    if trip and sequence is None:
        return stops
    times = record["arrived_at"], max(record["leaves_at"], now)
    here = FeedStop(sequence, stop_id, *times, ahead[0].uncertainty_s, has_arrived=True)
    return [*(stop for stop in stops if stop.sequence != sequence), here]


def with_skipped(stops: list[FeedStop], skipped_stop_ids: list[str], trip: Trip) -> list[FeedStop]:
    served, skipped = {stop.sequence for stop in stops}, []
    first = (stops[0].sequence or 0) if stops else 0
    for sequence, stop_id in zip(reversed(trip.sequences), reversed(trip.stop_ids), strict=True):
        if sequence in served:
            continue
        if stop_id in skipped_stop_ids:
            skipped.append(FeedStop(sequence, stop_id, is_skipped=True))
        elif sequence < first:
            break
    return sorted(stops + skipped, key=lambda stop: stop.sequence or 0)


def add_stops(update: Any, stops: list[FeedStop], trip: Trip | None, assigned: dict[str, str]) -> None:
    is_unscheduled = update.trip.schedule_relationship == gtfs_rt.TripDescriptor.UNSCHEDULED
    last_time, last_stop_id = 0, ""
    for stop in stops:
        row = trip.sequences.index(stop.sequence) if trip and stop.sequence is not None else None
        if trip and row is not None and not trip.serves(row):
            continue
        is_repeat, last_stop_id = stop.stop_id == last_stop_id, stop.stop_id
        if is_repeat and stop.sequence is None:
            continue
        call = update.stop_time_update.add(stop_sequence=stop.sequence)
        moved_to = assigned.get(stop.stop_id)
        if moved_to and stop.sequence is not None:
            call.stop_time_properties.assigned_stop_id = moved_to
        elif not is_repeat:
            # Validators refuse one stop id twice running, so a layover's second call has only its sequence.
            call.stop_id = moved_to or stop.stop_id
        if stop.arrival is None or stop.departure is None:
            call.schedule_relationship = _Call.SKIPPED if stop.is_skipped else _Call.NO_DATA
            continue
        call.schedule_relationship = _Call.UNSCHEDULED if is_unscheduled else _Call.SCHEDULED
        # Times must increase.
        call.arrival.time = max(round(stop.arrival), last_time + 1)
        call.departure.time = last_time = max(round(stop.departure), call.arrival.time)
        call.departure.uncertainty = round(stop.uncertainty_s)
        call.arrival.uncertainty = 0 if stop.has_arrived else call.departure.uncertainty
        if stop.occupancy is not None:
            call.departure_occupancy_status = stop.occupancy
        if trip and row in trip.no_pickup:
            call.stop_time_properties.pickup_type = _Call.StopTimeProperties.NONE
        if trip and row in trip.no_drop_off:
            call.stop_time_properties.drop_off_type = _Call.StopTimeProperties.NONE


def _renumber(stops: list[FeedStop], trip: Trip) -> list[FeedStop]:
    """For records made without this timetable. They list the end of the trip, so match from there."""
    matched, end = [], len(trip.stop_ids)
    for stop in reversed(stops):
        if stop.stop_id in trip.stop_ids[:end]:
            end -= 1 + trip.stop_ids[:end][::-1].index(stop.stop_id)
            matched.append(stop._replace(sequence=trip.sequences[end]))
    return matched[::-1]


def _occupancies(stop_ids: list[str], crowding: Record | None) -> list[int | None]:
    """The two records can be a visit apart, but both end at the trip's last stop."""
    found: list[int | None] = []
    if crowding:
        theirs = list(zip(crowding["stop_ids"], crowding["loads"], crowding["levels"], strict=True))
        for stop_id, (their_id, load, level) in zip(reversed(stop_ids), reversed(theirs), strict=False):
            found.append(_occupancy(load, level, crowding) if stop_id == their_id else None)
    return [None] * (len(stop_ids) - len(found)) + found[::-1]


def _occupancy(load: float, level: str, crowding: Record) -> int:
    if level == "seats":
        is_roomy = load < _FEW_SEATS_SHARE * crowding["seats"]
        return int(_Occupancy.MANY_SEATS_AVAILABLE if is_roomy else _Occupancy.FEW_SEATS_AVAILABLE)
    if level == "standing":
        return int(_Occupancy.STANDING_ROOM_ONLY)
    return int(_Occupancy.FULL if load >= crowding["capacity"] else _Occupancy.CRUSHED_STANDING_ROOM_ONLY)
