"""A whole GTFS feed as a `Network`."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from connectors.gtfs.files import FeedFiles
from connectors.gtfs.services import WEEKDAYS, read_services
from connectors.gtfs.stops import (
    SHAPE_COLUMNS,
    STOP_COLUMNS,
    TRANSFER_COLUMNS,
    read_shapes,
    read_stops,
    read_transfers,
)
from connectors.gtfs.table import Table, number
from connectors.gtfs.trips import read_trips
from state.errors import RidecastError
from state.network import Network, Pattern, Stop
from state.timetable import Timetable, Trip

log = logging.getLogger("ridecast")

_ROUTE_COLUMNS = ("route_short_name", "route_long_name", "route_type")
_TRIP_COLUMNS = ("direction_id", "shape_id", "block_id")
_CALL_COLUMNS = ("arrival_time", "departure_time", "timepoint", "pickup_type", "drop_off_type")
# GTFS route types that run on rails: tram, subway, rail, cable tram, funicular and monorail, then
# the extended types for railways, urban railways and trams.
_RAIL_TYPES = frozenset([0, 1, 2, 5, 7, 12, *range(100, 200), *range(300, 700), *range(900, 1000), 1400])


def read_gtfs(path: Path) -> Network:
    """Read a zip or a folder. Rows that cannot be used are left out, and each cause is logged once."""
    files = FeedFiles(path)
    stops = read_stops(files.read("stops.txt", ["stop_id"], STOP_COLUMNS))
    timetable = _timetable(files, stops) if "trips.txt" in files or "stop_times.txt" in files else Timetable()
    route_names, rail_routes = _routes(files.read("routes.txt", ["route_id"], _ROUTE_COLUMNS))
    network = Network(
        stops=stops,
        patterns=_patterns(timetable.trips.values(), rail_routes),
        transfers=read_transfers(files.read("transfers.txt", [], TRANSFER_COLUMNS)),
        route_names=route_names,
        timetable=timetable,
        timezone=_timezone(files.read("agency.txt", [], ["agency_timezone"])),
        shapes=read_shapes(files.read("shapes.txt", ["shape_id", *SHAPE_COLUMNS])),
    )
    files.warn()
    _warn_of_loose_ends(path, network)
    if timetable and not network.timezone:
        log.warning("%s: agency.txt gives no time zone, so its times are in --timezone, or else UTC", path)
    if timetable and not timetable.services:
        log.warning("%s: it has no calendar, so trips are predicted only once they are seen", path)
    return network


def _warn_of_loose_ends(path: Path, network: Network) -> None:
    """A file that is left out altogether is no loose end."""
    trips = network.timetable.trips.values()
    references: list[tuple[str, str, Collection[str], set[str]]] = [
        ("stop_id", "stops.txt", network.stops, {s for p in network.patterns for s in p.stop_ids}),
        ("route_id", "routes.txt", network.route_names, {trip.route_id for trip in trips}),
        ("service_id", "the calendar", network.timetable.services, {trip.service_id for trip in trips}),
        ("shape_id", "shapes.txt", network.shapes, {trip.shape_id for trip in trips} - {""}),
    ]
    for column, place, defined, used in references:
        if defined and (loose := sorted(used.difference(defined))):
            log.warning(
                "%s: %s lacks %d of the trips' %s values (first: %r)",
                path,
                place,
                len(loose),
                column,
                loose[0][:60],
            )


def _timetable(files: FeedFiles, stops: Mapping[str, Stop]) -> Timetable:
    described = files.read("trips.txt", ["trip_id", "route_id", "service_id"], _TRIP_COLUMNS)
    stop_times = files.read("stop_times.txt", ["trip_id", "stop_id", "stop_sequence"], _CALL_COLUMNS)
    frequencies = files.read(
        "frequencies.txt", ["trip_id", "start_time", "end_time", "headway_secs"], ["exact_times"]
    )
    trips = read_trips(described, stop_times, frequencies, stops)
    if not trips:
        cause = "; ".join(stop_times.omissions()) or "it is missing or has no rows"
        raise RidecastError(f"{stop_times.name}: no trip can be used: {cause}.")
    services = read_services(
        files.read("calendar.txt", ["service_id", "start_date", "end_date", *WEEKDAYS]),
        files.read("calendar_dates.txt", ["service_id", "date", "exception_type"]),
    )
    return Timetable(trips, services)


def _routes(table: Table) -> tuple[dict[str, str], set[str]]:
    rows = list(table.rows("route_id", *_ROUTE_COLUMNS))
    names = {route_id: short or long or route_id for route_id, short, long, _ in rows}
    return names, {route_id for route_id, *_, kind in rows if number(kind) in _RAIL_TYPES}


def _timezone(agencies: Table) -> str:
    """GTFS requires all agencies of a feed to share one zone."""
    name = next((zone for (zone,) in agencies.rows("agency_timezone") if zone), "")
    try:
        return ZoneInfo(name).key if name else ""
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise RidecastError(
            f"{agencies.name}: agency_timezone {name[:60]!r} is not an IANA zone, such as America/New_York."
        ) from None


def _patterns(trips: Iterable[Trip], rail_routes: set[str]) -> list[Pattern]:
    """Each order of stops with its median times, the most run of each line first."""
    offsets = defaultdict(list)
    runs: Counter[tuple[str, str, tuple[str, ...]]] = Counter()
    for trip in trips:
        key = (trip.route_id, trip.direction_id, trip.stop_ids)
        offsets[key].append(trip.offsets_s)
        runs[key] += sum(1 for _ in trip.starts_s())
    return [
        Pattern(
            *key,
            mode="metro" if key[0] in rail_routes else "bus",
            offsets_s=tuple(np.median(offsets[key], axis=0).tolist()),
            trips=runs[key],
        )
        for key in sorted(runs, key=lambda key: (key[0], key[1], -runs[key], key[2]))
    ]
