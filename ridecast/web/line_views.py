"""The fleet as the API shows it: by line and by run."""

from ridecast.web import views
from ridecast.web.fleet import HISTORY_S, Fleet, LineKey, Run, place_in
from ridecast.web.schedule import delay_s
from state.calendar import HOUR_S
from state.context import Context
from state.network import Network, Stop

# A bus that is overdue is drawn just short of its next stop.
_NEARLY_THERE = 0.9


def place(network: Network, stop_id: str) -> views.Place:
    stop = network.stops.get(stop_id, Stop())
    return {"stop_id": stop_id, "name": stop.name or stop_id, "lat": stop.lat, "lon": stop.lon}


def lines(fleet: Fleet, context: Context, followers: set[str], now: float) -> list[views.Line]:
    """`followers` are the trips behind in open bunching alerts."""
    found: list[views.Line] = []
    for line, runs in fleet.by_line():
        running = [run for run in runs if run.is_expected(now) and run.latest["status"] == "running"]
        buses = [bus for run in running if (bus := _bus(run, fleet.pattern(line), context, followers, now))]
        if buses:
            found.append(
                {
                    **_named(fleet, context.network, line),
                    "buses": sorted(buses, key=lambda bus: bus["position"]),
                }
            )
    return found


def line_runs(fleet: Fleet, context: Context, line: LineKey, now: float) -> views.LineRuns:
    pattern, bunching = fleet.pattern(line), context.settings.bunching
    traces: list[views.Trace] = []
    for run in (run for run in fleet.runs_of(line) if run.arrivals):
        record = run.latest
        actual = [
            (at, position, float(share is not None and share < _bunching_share(context, at)))
            for (at, stop_id), (next_stop_id, share) in sorted(run.visits.items())
            if at >= now - HISTORY_S and (position := place_in(pattern, stop_id, next_stop_id)) is not None
        ]
        ahead = record["stop_ids"] if run.is_expected(now) else []
        predicted = [
            (record["arrival_times"][n], position, record["bunching_probabilities"][n])
            for n, (stop_id, next_stop_id) in enumerate(zip(ahead, [*ahead[1:], ""], strict=False))
            if (position := place_in(pattern, stop_id, next_stop_id)) is not None
        ]
        if actual or predicted:
            trip, vehicle = record["trip_id_performed"], record["vehicle_id"]
            traces.append(
                {"trip_id_performed": trip, "vehicle_id": vehicle, "actual": actual, "predicted": predicted}
            )
    return {
        **_named(fleet, context.network, line),
        "runs": traces,
        "bunching_threshold": bunching.alert_probability,
    }


def _bunching_share(context: Context, at: float) -> float:
    day, second = context.calendar.local(at)
    return context.settings.bunching.share_at(int(second // HOUR_S), context.calendar.is_weekend(day))


def route_name(network: Network, route_id: str) -> str:
    return network.route_names.get(route_id) or route_id


def _named(fleet: Fleet, network: Network, line: LineKey) -> views.LineName:
    stops = [place(network, stop_id) for stop_id in fleet.pattern(line)]
    return {
        "route_id": line[0],
        "direction_id": line[1],
        "name": route_name(network, line[0]),
        "stops": stops,
    }


def _bus(run: Run, pattern: list[str], context: Context, followers: set[str], now: float) -> views.Bus | None:
    record = run.latest
    next_stop_id = record["stop_ids"][0]
    position: float | None
    if (call := run.next_call(pattern)) is None:
        position = run.junction(pattern)
    else:
        position, left_at = max(call - 1, 0), run.left_at(pattern, call)
        if call and run.arrivals and (link_s := record["arrival_times"][0] - left_at) > 0:
            position += min(max(now - left_at, 0) / link_s, _NEARLY_THERE)
    if position is None:
        return None
    load, level = run.load_at(next_stop_id)
    loads = zip(run.crowding["loads"], run.crowding["levels"], strict=True) if run.crowding else ()
    highest_load, highest_level = max(loads, default=(None, None))
    return {
        "trip_id_performed": record["trip_id_performed"],
        "vehicle_id": record["vehicle_id"],
        "position": round(min(position, len(pattern) - 1), 2),
        "next_stop": place(context.network, next_stop_id)["name"],
        "load": load,
        "level": level,
        "highest_load": highest_load,
        "highest_level": highest_level,
        "headway_s": record.get("headway"),
        "is_bunching": record["trip_id_performed"] in followers,
        "delay_s": delay_s(record, context),
    }
