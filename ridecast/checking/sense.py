"""Tests whether events make sense. A wrong mapping gives rows that read well and cannot be true."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

from connectors.guessing.places import TOP_SPEED_M_S, is_swapped, network_centre
from state.calendar import DAY_S, HOUR_S
from state.context import Context
from state.events import Event, Pickup, Position, StopVisit, Tap
from state.network import distance_m

# Fewer cases than this prove nothing.
_FEWEST = 10
# Real feeds have their oddities. A wrong column spoils at least this share.
_ODD_SHARE = 0.1
_FAR_M = 200_000.0
# Rounded times and wandering fixes make short hops look fast.
_SLACK_M, _SLACK_S = 100.0, 30.0


class Finding(NamedTuple):
    expectation: str
    # Empty if the expectation holds.
    doubt: str


def _expect(
    expectation: str, faults: Iterable[bool], doubt: str, limit: float = _ODD_SHARE
) -> Iterator[Finding]:
    """`doubt` has a place for the share of faulty cases."""
    counts = Counter(faults)
    if counts.total() >= _FEWEST:
        share = counts[True] / counts.total()
        yield Finding(expectation, doubt.format(f"{share:.0%}") if share > limit else "")


def _grouped(events: Iterable[Any], key: Callable[[Any], Hashable]) -> list[list[Any]]:
    groups = defaultdict(list)
    for event in events:
        if name := key(event):
            groups[name].append(event)
    return list(groups.values())


def _move_between_stops(events: Sequence[Tap] | Sequence[StopVisit]) -> Iterator[Finding]:
    vehicles = _grouped(events, lambda event: event.stop_id and event.vehicle_id)
    stuck = [len({e.stop_id for e in own}) == 1 for own in vehicles if len(own) >= 5 for _ in own]
    doubt = "vehicles only ever have one stop id ({} of rows): stop_id may really be the line or the fare box"
    return _expect("vehicles call at several stops", stuck, doubt, 0.5)


def _speeds(hops: Iterable[tuple[Any, Any, float]], remedy: str) -> Iterator[Finding]:
    """Each hop is two points and the seconds between them."""
    is_fast = (
        distance_m(a, b) > _SLACK_M + TOP_SPEED_M_S * (span_s + _SLACK_S) for a, b, span_s in hops if a and b
    )
    doubt = f"{{}} of moves need an impossible speed, over {TOP_SPEED_M_S * 3.6:.0f} km/h: {remedy}"
    return _expect("speeds are possible", is_fast, doubt)


def _stop_hops(groups: Iterable[list[Any]], context: Context) -> Iterator[tuple[Any, Any, float]]:
    place = context.network.position
    return ((place(a.stop_id), place(b.stop_id), b.time - a.time) for own in groups for a, b in pairwise(own))


def _visits(visits: list[StopVisit], context: Context) -> Iterator[Finding]:
    runs = _grouped(visits, lambda visit: (visit.service_date, visit.trip_id, visit.start_time))
    steps = [pair for run in runs for pair in pairwise(sorted(run, key=lambda visit: visit.sequence))]
    yield from _move_between_stops(visits)
    yield from _expect(
        "trips have several calls",
        (len(run) == 1 for run in runs for _ in run),
        "{} of visits are alone in their trip: trip_id_performed may name the row, not the trip",
        0.8,
    )
    yield from _expect(
        "times run forward along trips",
        (b.arrival < a.arrival for a, b in steps),
        "times run backwards on {} of steps along a trip: check trip_stop_sequence, the trip id and the date",
    )
    yield from _expect(
        "time passes between stops",
        (b.arrival == a.arrival for a, b in steps),
        "{} of steps along a trip take no time: the time may be the trip's, not the call's",
        0.8,
    )
    yield from _expect(
        "a trip calls at each stop once",
        (
            calls > 2 or len(run) > 2 * len(own)
            for run in runs
            for own in [Counter(v.stop_id for v in run)]
            for calls in own.values()
        ),
        "{} of a trip's stops come again and again: the id may be a block's, or the rows positions",
    )
    yield from _expect(
        "each call has one row",
        (a.sequence == b.sequence for a, b in steps),
        "{} of visits repeat the sequence before them: several runs may share a trip id",
    )
    yield from _speeds(_stop_hops(runs, context), "check stop_id and the times")
    delays = [v.arrival - v.scheduled_arrival for v in visits if v.scheduled_arrival]
    yield from _expect(
        "arrivals are near their schedule",
        (abs(delay) > 0.8 * HOUR_S for delay in delays),
        "{} of arrivals are about an hour or more from their schedule: the two may be in different zones",
        0.5,
    )
    exact = "{} of arrivals equal their schedule: actual_arrival_time may be the timetable's"
    yield from _expect("arrivals differ from their schedule", (delay == 0 for delay in delays), exact, 0.95)
    yield from _expect(
        "arrivals have seconds",
        (v.arrival % 60 == 0 for v in visits if not v.scheduled_arrival),
        "{} of arrivals are on the whole minute: actual_arrival_time may be the timetable's",
        0.95,
    )
    counted = [
        (b.load - a.load, b.boardings - b.alightings)
        for a, b in steps
        if None not in (a.load, b.load, b.boardings, b.alightings)
    ]
    yield from _expect(
        "loads follow the door counts",
        (change * net <= 0 for change, net in counted if abs(net) >= 1),
        "at {} of stops the load goes against the door counts: they may be swapped, or it is on arrival",
        0.3,
    )
    origin = context.calendar.service_origin
    yield from _expect(
        "times fall on their service date",
        (not -6 * HOUR_S < run[0].arrival - origin(run[0].service_date) < 2 * DAY_S for run in runs),
        "{} of trips are days from their service_date: check that column, and input.date_order",
    )


def _taps(taps: list[Tap], context: Context) -> Iterator[Finding]:
    yield from _move_between_stops(taps)
    yield from _speeds(
        _stop_hops(_grouped(taps, lambda tap: tap.vehicle_id), context), "check vehicle_id and stop_id"
    )
    yield from _expect(
        "riders tap on",
        (tap.is_exit for tap in taps),
        "{} of taps are tap-offs: check the words of fare_action",
        0.7,
    )
    days = _grouped(taps, lambda tap: tap.token and (tap.token, context.calendar.service_date(tap.time)))
    yield from _expect(
        "a card is one rider",
        (len(day) > 50 for day in days for _ in day),
        "{} of taps are by cards with over 50 a day: token_id may be a card type, or one id may mean cash",
    )
    if any(tap.is_exit for tap in taps):
        yield from _expect(
            "a card's day starts with a tap-on",
            (day[0].is_exit for day in days),
            "{} of cards start their day with a tap-off: Enter and Exit may be swapped, or token_id no card",
            0.4,
        )
        rides = [
            (a, b) for day in days for a, b in pairwise(day) if b.is_exit and not a.is_exit and a.stop_id
        ]
        same = "{} of rides end at the stop where they began: check the stop of the tap-off"
        yield from _expect("rides end at another stop", (a.stop_id == b.stop_id for a, b in rides), same, 0.5)
    yield from _expect(
        "times are finer than hours",
        (context.calendar.local(tap.time)[1] % HOUR_S == 0 for tap in taps),
        "{} of taps are on the hour, so the order of stops cannot be learned; counts go better as pickups",
        0.9,
    )


def _positions(reports: list[Position], context: Context) -> Iterator[Finding]:
    tracks = _grouped((r for r in reports if r.latitude is not None), Position.device)
    hops = [
        ((a.latitude, a.longitude), (b.latitude, b.longitude), b.time - a.time)
        for own in tracks
        for a, b in pairwise(own)
    ]
    yield from _speeds(hops, "vehicle_id may be shared by several vehicles")
    still = "{} of reports repeat the place before: the coordinates may be a stop's or a depot's"
    yield from _expect("vehicles move", (a == b for a, b, _ in hops), still, 0.95)
    yield from _expect(
        "vehicles report often",
        (len(track) == 1 for track in tracks for _ in track),
        "{} of reports are their vehicle's only one: vehicle_id may name the row",
        0.8,
    )
    yield from _expect(
        "speed is in metres a second",
        (report.speed > 35 for report in reports if report.speed),
        "{} of speeds are over 35 m/s: the column may be in km/h or mph; if so, put it in input.ignore",
    )
    if trips := context.network.timetable.trips:
        yield from _expect(
            "trips are in the timetable",
            ((r.scheduled_trip_id or r.trip_id) not in trips for r in reports if r.trip_id),
            "{} of reports name a trip that the timetable lacks: check that --network is of the same dates",
            0.5,
        )


def _pickups(pickups: list[Pickup], context: Context) -> Iterator[Finding]:
    zones = _grouped(pickups, lambda pickup: pickup.zone_id)
    changes = [b.pickups - a.pickups for own in zones if len(own) >= _FEWEST for a, b in pairwise(own)]
    yield from _expect(
        "counts rise and fall",
        (change > 0 for change in changes if change),
        "{} of counts exceed the one before: they may be a meter's running total",
        0.95,
    )
    if len(pickups) >= 1000:
        alone = "{} of rows are alone in their zone: zone_id may name the row"
        yield from _expect("zones come again", (len(own) == 1 for own in zones for _ in own), alone, 0.8)


def _where(events: Sequence[Any], context: Context) -> Iterator[Finding]:
    points = [(e.latitude, e.longitude) for e in events if getattr(e, "latitude", None) is not None]
    if points:
        middle = median(point[0] for point in points), median(point[1] for point in points)
        centre, doubt = network_centre(context.network), ""
        if is_swapped(middle, context.network, context.calendar.zone.key):
            doubt = (
                "the coordinates are far from the city, and near it the other way round: they may be swapped"
            )
        elif centre and distance_m(middle, centre) > _FAR_M:
            doubt = f"the coordinates are about {distance_m(middle, centre) / 1000:,.0f} km from the network"
        yield Finding("coordinates are in the city", doubt)


def _when(events: Sequence[Event], context: Context) -> Iterator[Finding]:
    """Hardly any network is busier from 01:00 to 05:00 than in the rest of its day."""
    if events[-1].time - events[0].time > DAY_S / 2:
        yield from _expect(
            "nights are quiet",
            (HOUR_S <= context.calendar.local(event.time)[1] < 5 * HOUR_S for event in events),
            "{} of events fall between 01:00 and 05:00: check --timezone and input.local_timezone",
            0.2,
        )


_BY_TYPE: dict[type, Callable[[Any, Context], Iterator[Finding]]] = {
    StopVisit: _visits,
    Tap: _taps,
    Position: _positions,
    Pickup: _pickups,
}


def judge(events: Sequence[Event], context: Context) -> Iterator[Finding]:
    """Events are in time order. A test with too few cases to go by is left out."""
    for event_type, test in _BY_TYPE.items():
        if own := [event for event in events if type(event) is event_type]:
            yield from test(own, context)
            yield from _where(own, context)
            if event_type is not Pickup:
                yield from _when(own, context)
