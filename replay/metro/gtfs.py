"""The simulated metro as an agency would describe it."""

from collections.abc import Iterator
from itertools import permutations

from replay.metro.layout import Layout, Service
from replay.metro.trains import timetable_s
from state.network import Network, Pattern, Transfer

_MIN_TRANSFER_S = 90
_SUBWAY, _TIMED_TRANSFER = 1, 2


def network_of(layout: Layout, timezone: str = "") -> Network:
    """What reading `gtfs_rows` gives, but for the timetable."""
    network = Network(stops=dict(layout.stations), timezone=timezone)
    for service in layout.services:
        platforms = _platforms(layout, service)
        for platform, station in platforms:
            network.stops[platform] = layout.stations[station]._replace(parent_station=station)
        planned_s = timetable_s(layout, service)
        offsets_s = tuple((planned_s[0] - planned_s[0, 0]).tolist())
        stop_ids = tuple(platform for platform, _ in platforms)
        network.patterns.append(
            Pattern(service.route_id, service.direction_id, stop_ids, "metro", offsets_s, len(planned_s))
        )
        network.route_names[service.route_id] = service.route_id
    for station in layout.stations:
        here = [stop_id for stop_id, stop in network.stops.items() if stop.parent_station == station]
        network.transfers += [Transfer(a, b, _MIN_TRANSFER_S) for a, b in permutations(here, 2)]
    return network


def gtfs_rows(layout: Layout, agency_id: str, service_id: str) -> dict[str, list[dict[str, object]]]:
    """Rows by file name. The caller supplies `agency.txt`, and a `calendar.txt` that runs every day."""
    network = network_of(layout)
    rows: dict[str, list[dict[str, object]]] = {"trips.txt": [], "stop_times.txt": []}
    rows["stops.txt"] = [
        {"stop_id": stop_id, "stop_name": stop.name or stop_id, "stop_lat": stop.lat, "stop_lon": stop.lon}
        | {"location_type": int(not stop.parent_station), "parent_station": stop.parent_station}
        for stop_id, stop in network.stops.items()
    ]
    rows["routes.txt"] = [
        {"route_id": route_id, "agency_id": agency_id, "route_short_name": name, "route_type": _SUBWAY}
        for route_id, name in network.route_names.items()
    ]
    rows["transfers.txt"] = [
        {"from_stop_id": a, "to_stop_id": b, "transfer_type": _TIMED_TRANSFER, "min_transfer_time": time_s}
        for a, b, time_s in network.transfers
    ]
    for service in layout.services:
        line = {"route_id": service.route_id, "service_id": service_id, "direction_id": service.direction_id}
        planned_s = timetable_s(layout, service)
        for train, times_s in enumerate(planned_s[planned_s[:, 0] >= 0].astype(int).tolist(), 1):
            trip_id = f"{service.route_id}-{service.direction_id}-{train:03}"
            rows["trips.txt"].append({**line, "trip_id": trip_id})
            rows["stop_times.txt"] += _stop_times(trip_id, _platforms(layout, service), times_s)
    return rows


def _platforms(layout: Layout, service: Service) -> list[tuple[str, str]]:
    stations = [layout.station_ids[number] for number in service.stations]
    return [(f"{station}-{service.route_id}", station) for station in stations]


def _stop_times(
    trip_id: str, platforms: list[tuple[str, str]], times_s: list[int]
) -> Iterator[dict[str, object]]:
    for sequence, ((platform, _), second) in enumerate(zip(platforms, times_s, strict=True), 1):
        time = f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}"
        call = {"trip_id": trip_id, "arrival_time": time, "departure_time": time}
        yield {**call, "stop_id": platform, "stop_sequence": sequence}
