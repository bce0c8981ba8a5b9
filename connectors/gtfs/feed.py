"""A whole GTFS feed as a `Network`."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from connectors.gtfs.files import FeedFiles, open_feed
from connectors.gtfs.services import read_services
from connectors.gtfs.stops import read_shapes, read_stops, read_transfers
from connectors.gtfs.table import Table, number
from connectors.gtfs.trips import read_trips
from state.errors import RidecastError
from state.network import Network, Pattern
from state.timetable import Timetable, Trip

# GTFS route types that run on rails: tram, subway, rail, cable tram, funicular and monorail, then
# the extended types for railways, urban railways and trams.
_RAIL_TYPES = frozenset([0, 1, 2, 5, 7, 12, *range(100, 200), *range(300, 700), *range(900, 1000), 1400])


def read_gtfs(path: Path) -> Network:
    """Read a zip or a folder. Rows that cannot be used are left out, and each cause is logged once."""
    with open_feed(path) as files:
        stops = read_stops(files.required("stops.txt", "stop_id"))
        trips = _trips(files, Network(stops))
        route_names, rail_routes = _routes(files.optional("routes.txt", "route_id"))
        services = read_services(
            files.optional("calendar.txt", "service_id", "start_date", "end_date"),
            files.optional("calendar_dates.txt", "service_id", "date", "exception_type"),
        )
        shapes = files.optional("shapes.txt", "shape_id", "shape_pt_lat", "shape_pt_lon", "shape_pt_sequence")
        return Network(
            stops=stops,
            patterns=_patterns(trips.values(), rail_routes),
            transfers=read_transfers(files.optional("transfers.txt")),
            route_names=route_names,
            timetable=Timetable(trips, services),
            timezone=_timezone(files.optional("agency.txt")),
            shapes=read_shapes(shapes),
        )


def _trips(files: FeedFiles, network: Network) -> Mapping[str, Trip]:
    described = files.required("trips.txt", "trip_id", "route_id", "service_id")
    stop_times = files.required("stop_times.txt", "trip_id", "stop_id", "stop_sequence")
    frequencies = files.optional("frequencies.txt", "trip_id", "start_time", "end_time", "headway_secs")
    trips = read_trips(described, stop_times, frequencies, network.stops)
    if not trips:
        cause = "; ".join(stop_times.omissions()) or "it has no rows"
        raise RidecastError(f"{stop_times.name}: no trip can be used: {cause}.")
    return trips


def _routes(table: Table) -> tuple[dict[str, str], set[str]]:
    rows = list(table.rows("route_id", "route_short_name", "route_long_name", "route_type"))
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
