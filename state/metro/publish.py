"""A forecast as records."""

import numpy as np

from state.metro.graph import Segment
from state.metro.model import MetroForecast
from state.metro.outflow import MODELS
from state.metro.pairs import Pairs
from state.metro.records import ExitFields, FlowFields, MetroWindow, SegmentFields
from state.metro.windows import HORIZONS_MIN, PUBLISHED_STEPS, WINDOW_S
from state.outbox import Outbox
from state.scoring.task import Floats

_TOPIC = "metro"


def publish_exits(forecast: MetroForecast, stations: list[str], out: Outbox) -> None:
    order = sorted(range(len(stations)), key=stations.__getitem__)
    for window, exits in zip(_windows(out), forecast.exits[0], strict=True):
        fields: ExitFields = {
            "kind": "exits",
            **window,
            "stop_ids": sorted(stations),
            "exits": _rounded(exits[order]),
        }
        out.publish(_TOPIC, MODELS[0], "exits", fields)


def publish_flows(
    forecast: MetroForecast, pairs: Pairs, stations: list[str], members: list[str], out: Outbox
) -> None:
    """A record's model is the member of the pool that served it."""
    for window, step in zip(_windows(out), PUBLISHED_STEPS, strict=True):
        trips = forecast.demand.flows[0, step]
        order = np.argsort(-trips, kind="stable")
        busy = forecast.demand.busy[order]
        fields: FlowFields = {
            "kind": "flows",
            **window,
            "from_stop_ids": [stations[station] for station in pairs.origin[busy].tolist()],
            "to_stop_ids": [stations[station] for station in pairs.destination[busy].tolist()],
            "trips": _rounded(trips[order]),
        }
        out.publish(_TOPIC, members[step], "flows", fields)


def publish_segments(riders: Floats, passing: Floats, segments: list[Segment], out: Outbox) -> None:
    lines: dict[tuple[str, str], list[int]] = {}
    for number, segment in enumerate(segments):
        lines.setdefault((segment.route_id, segment.direction_id), []).append(number)
    for horizon, window in enumerate(_windows(out)):
        for (route_id, direction_id), numbers in lines.items():
            fields: SegmentFields = {
                "kind": "segments",
                **window,
                "route_id": route_id,
                "direction_id": direction_id,
                "from_stop_ids": [segments[number].from_station for number in numbers],
                "to_stop_ids": [segments[number].to_station for number in numbers],
                "riders": _rounded(riders[horizon, numbers]),
                "passing": _rounded(passing[horizon, numbers]),
            }
            out.publish(_TOPIC, "pipe", route_id, fields)


def _windows(out: Outbox) -> list[MetroWindow]:
    ends = {minutes: out.now + minutes * 60 for minutes in HORIZONS_MIN}
    return [
        {"horizon_min": minutes, "window_start": end - WINDOW_S, "window_end": end}
        for minutes, end in ends.items()
    ]


def _rounded(values: Floats) -> list[float]:
    return list(values.round(2).tolist())
