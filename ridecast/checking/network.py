"""A summary of a network that is checked by itself."""

from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

from connectors.gtfs.files import FeedFiles, is_feed
from state.errors import RidecastError
from state.network import Network

_LONGEST_CALENDAR_DAYS = 3 * 366


def is_network(path: Path) -> bool:
    try:
        return path.name.lower() == "stops.txt" or (is_feed(path) and "stops.txt" in FeedFiles(path))
    except RidecastError:
        return False


def summary(network: Network) -> dict[str, str]:
    trips = network.timetable.trips.values()
    placed = sum(network.position(stop_id) is not None for stop_id in network.stops)
    modes = Counter({pattern.route_id: pattern.mode for pattern in network.patterns}.values())
    facts = {
        "stops": f"{len(network.stops):,}; {placed:,} with coordinates",
        "routes": ", ".join(f"{count:,} {mode}" for mode, count in sorted(modes.items())) or "none",
    }
    if trips:
        shaped = sum(trip.shape_id in network.shapes for trip in trips)
        repeating = sum(bool(trip.frequencies) for trip in trips)
        facts["trips"] = (
            f"{len(trips):,} in {len(network.patterns):,} stop patterns; "
            f"{shaped:,} with a shape, {repeating:,} frequency-based"
        )
        facts["dates"] = "; ".join(_dates(network))
        facts["time zone"] = network.timezone or "none, so give --timezone"
    return facts


def _dates(network: Network) -> Iterator[str]:
    runs = Counter[str]()
    for trip in network.timetable.trips.values():
        runs[trip.service_id] += sum(1 for _ in trip.starts_s())
    services = {name: service for name, service in network.timetable.services.items() if runs[name]}
    ends = sorted(day for s in services.values() for day in (s.first_date, s.last_date, *s.added) if day)
    if not ends:
        yield "none, so trips are predicted only once they are seen"
        return
    first, last = date.fromisoformat(ends[0]), date.fromisoformat(ends[-1])
    days = [
        (first + timedelta(n)).isoformat()
        for n in range(min((last - first).days + 1, _LONGEST_CALENDAR_DAYS))
    ]
    by_day = [sum(runs[name] for name, service in services.items() if service.runs_on(day)) for day in days]
    yield f"{first} to {last}"
    yield f"up to {max(by_day):,} runs a day"
    if idle := by_day.count(0):
        yield f"{idle:,} day{'s' * (idle != 1)} with no service"
