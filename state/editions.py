"""One timetable following another."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from state.network import Network
from state.timetable import Timetable

# No calendar has such a service, so its trip runs on no date, and follows no other in a block.
_WITHDRAWN = "\0withdrawn "

Value = TypeVar("Value")


def succeeding(networks: Sequence[Network]) -> Network:
    """The first network, with those trips of the others that it lacks, and what they need.

    A bus that is on such a trip keeps its stops and times, but the trip is never expected to start.
    """
    current, *earlier = networks
    for old in earlier:
        known = current.timetable.trips
        left = {name: trip for name, trip in old.timetable.trips.items() if name not in known}
        if not left:
            continue
        withdrawn = {name: trip._replace(service_id=_WITHDRAWN + name) for name, trip in left.items()}
        stop_ids = dict.fromkeys(stop_id for trip in left.values() for stop_id in trip.stop_ids)
        shape_ids = dict.fromkeys(trip.shape_id for trip in left.values())
        route_ids = dict.fromkeys(trip.route_id for trip in left.values())
        current = replace(
            current,
            timetable=Timetable({**known, **withdrawn}, current.timetable.services),
            stops=_topped_up(current.stops, old.stops, stop_ids),
            shapes=_topped_up(current.shapes, old.shapes, shape_ids),
            route_names=_topped_up(current.route_names, old.route_names, route_ids),
        )
    return current


def is_withdrawn(timetable: Timetable, trip_id: str) -> bool:
    trip = timetable.trips.get(trip_id)
    return trip is None or trip.service_id.startswith(_WITHDRAWN)


def _topped_up(new: dict[str, Value], old: dict[str, Value], needed: Iterable[str]) -> dict[str, Value]:
    return new | {key: old[key] for key in needed if key in old and key not in new}


def service_span(timetable: Timetable) -> tuple[str, str] | None:
    """The first and last dates of its calendar, or None if it has none."""
    used = {trip.service_id for trip in timetable.trips.values()}
    dates = [
        day
        for name, service in timetable.services.items()
        if name in used
        for day in (*service.added, *((service.first_date, service.last_date) if service.weekdays else ()))
    ]
    return (min(dates), max(dates)) if dates else None
