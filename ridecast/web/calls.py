"""The calls to come: at one stop, and of one bus."""

from collections import Counter
from collections.abc import Iterator

from ridecast.web import views
from ridecast.web.fleet import Fleet, Run, bus_id
from ridecast.web.line_views import place, route_name
from ridecast.web.schedule import is_live, scheduled_run, scheduled_times
from state.context import Context
from state.network import Network

# A bus that is overdue is still listed for this long.
_OVERDUE_S = 120


class Platforms:
    """The stops that an id covers: a station's are its platforms."""

    def __init__(self) -> None:
        self._known: tuple[Network, dict[str, list[str]]] = Network(), {}

    def of(self, stop_id: str, network: Network) -> set[str]:
        known, children = self._known
        if known is not network:
            children = {}
            for child, stop in network.stops.items():
                if stop.parent_station:
                    children.setdefault(stop.parent_station, []).append(child)
            self._known = network, children
        return {stop_id, *children.get(stop_id, ())}


def at_stops(
    fleet: Fleet, context: Context, stop_ids: set[str], now: float, limit: int
) -> tuple[list[views.Arrival], list[views.Withdrawal]]:
    """Soonest first."""
    runs = [run for line in fleet.lines_at(stop_ids) for run in fleet.runs_of(line) if run.arrivals]
    calls = [
        (run.latest["arrival_times"][n], run, n)
        for run in runs
        if run.is_expected(now) and not stop_ids.isdisjoint(run.latest["stop_ids"])
        for n, stop_id in enumerate(run.latest["stop_ids"])
        if stop_id in stop_ids and run.latest["arrival_highs"][n] >= now - _OVERDUE_S
    ]
    calls.sort(key=lambda call: call[0])
    withdrawn = [found for run in runs for found in _withdrawals(run, context, stop_ids, now)]
    withdrawn.sort(key=lambda withdrawal: withdrawal["due_time"])
    return [_arrival(run, n, context) for _, run, n in calls[:limit]], withdrawn[:limit]


def of_bus(fleet: Fleet, context: Context, bus: str, now: float) -> views.BusCalls | None:
    """The trip that it is on, or else its next."""
    runs = [r for r in fleet.runs.values() if r.arrivals and bus_id(r.arrivals) == bus and r.is_expected(now)]
    if not runs:
        return None
    running = [run for run in runs if run.is_running(now)]
    run = (
        max(running, key=lambda run: run.latest["arrived_at"] or 0)
        if running
        else min(runs, key=lambda run: run.latest["arrival_times"][0])
    )
    record, seen = run.latest, Counter[str]()
    calls: list[views.BusCall] = []
    for n, (stop_id, due) in enumerate(
        zip(record["stop_ids"], scheduled_times(record, context), strict=True)
    ):
        load, level = run.load_at(stop_id, seen[stop_id])
        seen[stop_id] += 1
        calls.append(
            {
                **place(context.network, stop_id),
                "arrival_time": record["arrival_times"][n],
                "arrival_low": record["arrival_lows"][n],
                "arrival_high": record["arrival_highs"][n],
                "scheduled_time": due,
                "headway_s": record["headways"][n],
                "load": load,
                "level": level,
            }
        )
    return {
        "vehicle_id": record["vehicle_id"],
        "trip_id_performed": record["trip_id_performed"],
        "route_id": record["route_id"],
        "direction_id": record["direction_id"],
        "calls": calls,
    }


def _arrival(run: Run, n: int, context: Context) -> views.Arrival:
    record, stop_ids = run.latest, run.latest["stop_ids"]
    load, level = run.load_at(stop_ids[n], stop_ids[:n].count(stop_ids[n]))
    return {
        "route_id": record["route_id"],
        "route_name": route_name(context.network, record["route_id"]),
        "direction_id": record["direction_id"],
        "service_date": record["service_date"],
        "trip_id_performed": record["trip_id_performed"],
        "vehicle_id": record["vehicle_id"],
        "arrival_time": record["arrival_times"][n],
        "arrival_low": record["arrival_lows"][n],
        "arrival_high": record["arrival_highs"][n],
        "load": load,
        "level": level,
        "bunching_probability": record["bunching_probabilities"][n],
        "issued_at": record["issued_at"],
        "destination": place(context.network, stop_ids[-1])["name"],
        "is_last_stop": n == len(stop_ids) - 1,
        "is_live": is_live(record),
        "has_started": record["status"] == "running",
        "occupancy": record.get("occupancy"),
        "scheduled_time": scheduled_times(record, context)[n],
    }


def _withdrawals(run: Run, context: Context, stop_ids: set[str], now: float) -> Iterator[views.Withdrawal]:
    record = run.latest
    is_cancelled = record["status"] == "cancelled"
    if not is_cancelled and not (stop_ids := stop_ids.intersection(record["skipped_stop_ids"])):
        return
    if planned := scheduled_run(record, context):
        stops, times = planned.stop_ids, planned.arrivals
    elif run.withdrawn:
        stops, times = run.withdrawn["stop_ids"], run.withdrawn["arrival_times"]
    else:
        return
    late_s = max(record.get("delay") or 0, 0)
    for stop_id, due in zip(stops, times, strict=True):
        if stop_id in stop_ids and due + late_s >= now - _OVERDUE_S:
            yield {
                "route_id": record["route_id"],
                "route_name": route_name(context.network, record["route_id"]),
                "direction_id": record["direction_id"],
                "trip_id_performed": record["trip_id_performed"],
                "destination": place(context.network, stops[-1])["name"],
                "reason": "cancelled" if is_cancelled else "skipped",
                "due_time": due,
            }
