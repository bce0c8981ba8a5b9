"""The simulated metro as an agency's GTFS would describe it."""

from itertools import permutations

from replay.metro.layout import Layout, Service
from replay.metro.trains import timetable_s
from state.network import Network, Pattern, Transfer

_MIN_TRANSFER_S = 90


def network_of(layout: Layout, timezone: str = "") -> Network:
    """Parent stations, a platform for each line, the transfers between them, and the patterns."""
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


def _platforms(layout: Layout, service: Service) -> list[tuple[str, str]]:
    stations = [layout.station_ids[number] for number in service.stations]
    return [(f"{station}-{service.route_id}", station) for station in stations]
