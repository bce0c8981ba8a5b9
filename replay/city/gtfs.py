"""A `Network` written as a GTFS feed."""

import csv
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import accumulate, pairwise
from pathlib import Path

from state.network import Network, distance_m
from state.timetable import clock_text

_ROUTE_TYPES = {"metro": 1, "bus": 3}
_DAY_NAMES = "monday,tuesday,wednesday,thursday,friday,saturday,sunday"
_URL = "https://example.org"
_TIMED_TRANSFER = 2

Row = tuple[object, ...]


def write_gtfs(folder: Path, network: Network) -> None:
    def write(name: str, header: str, rows: Iterable[Row]) -> None:
        with (folder / name).open("w", newline="", encoding="utf-8") as file:
            file.write(header + "\n")
            csv.writer(file, lineterminator="\n").writerows(rows)

    folder.mkdir(parents=True, exist_ok=True)
    trips, services = network.timetable.trips, network.timetable.services
    shape_ids = {pattern.stop_ids: f"shape-{number + 1}" for number, pattern in enumerate(network.patterns)}
    modes = {pattern.route_id: pattern.mode for pattern in network.patterns}
    stations = {stop.parent_station for stop in network.stops.values()}
    dates = {
        name: (service.first_date.replace("-", ""), service.last_date.replace("-", ""))
        for name, service in services.items()
    }
    write(
        "agency.txt",
        "agency_id,agency_name,agency_url,agency_timezone,agency_lang",
        [("city", "Simulated City Transit", _URL, network.timezone, "en")],
    )
    write(
        "feed_info.txt",
        "feed_publisher_name,feed_publisher_url,feed_contact_url,feed_lang,feed_version,feed_start_date,feed_end_date",
        [("Ridecast simulator", _URL, _URL, "en", 1, *min(dates.values()))],
    )
    write(
        "stops.txt",
        "stop_id,stop_name,stop_lat,stop_lon,parent_station,location_type",
        [(stop_id, *stop, int(stop_id in stations)) for stop_id, stop in network.stops.items()],
    )
    write(
        "routes.txt",
        "route_id,agency_id,route_short_name,route_type",
        [
            (route, "city", network.route_names.get(route, route), _ROUTE_TYPES[mode])
            for route, mode in modes.items()
        ],
    )
    write(
        "calendar.txt",
        f"service_id,{_DAY_NAMES},start_date,end_date",
        [
            (name, *(int(day in days.weekdays) for day in range(7)), *dates[name])
            for name, days in services.items()
        ],
    )
    write(
        "trips.txt",
        "trip_id,route_id,direction_id,service_id,shape_id,block_id",
        (
            (name, t.route_id, t.direction_id, t.service_id, shape_ids[t.stop_ids], t.block_id)
            for name, t in trips.items()
        ),
    )
    write("stop_times.txt", "trip_id,arrival_time,departure_time,stop_id,stop_sequence", _stop_times(network))
    write(
        "shapes.txt",
        "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence,shape_dist_traveled",
        (row for stop_ids, shape_id in shape_ids.items() for row in _shape(network, shape_id, stop_ids)),
    )
    write(
        "transfers.txt",
        "from_stop_id,to_stop_id,transfer_type,min_transfer_time",
        [(a, b, _TIMED_TRANSFER, round(time_s or 0)) for a, b, time_s in network.transfers],
    )


def _stop_times(network: Network) -> Iterator[Row]:
    clock = cache(clock_text)
    for trip_id, trip in network.timetable.trips.items():
        times = [clock(trip.start_s + offset_s) for offset_s in trip.offsets_s]
        yield from zip([trip_id] * len(times), times, times, trip.stop_ids, trip.sequences, strict=True)


def _shape(network: Network, shape_id: str, stop_ids: tuple[str, ...]) -> Iterator[Row]:
    """Roads run straight from stop to stop."""
    points = [point for point in map(network.position, stop_ids) if point]
    along_m = accumulate((distance_m(a, b) for a, b in pairwise(points)), initial=0.0)
    for sequence, (point, metres) in enumerate(zip(points, along_m, strict=True), start=1):
        yield shape_id, *point, sequence, round(metres, 1)
