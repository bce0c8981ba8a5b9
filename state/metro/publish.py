"""A forecast as records."""

import numpy as np

from state.metro.count_forecaster import CountForecast
from state.metro.graph import Segment
from state.metro.pairs import Pairs
from state.metro.records import ExitFields, FlowFields, MetroWindow, SegmentFields
from state.metro.windows import PUBLISHED_STEPS, WINDOW_S
from state.outbox import Outbox
from state.scoring.task import SERVED, Floats

_TOPIC = "metro"


def publish_exits(forecast: CountForecast, stations: list[str], out: Outbox) -> None:
    order = sorted(range(len(stations)), key=stations.__getitem__)
    for step in PUBLISHED_STEPS:
        fields: ExitFields = {
            "kind": "exits",
            **_window(step, out),
            "stop_ids": sorted(stations),
            "exits": _rounded(forecast[step].counts[SERVED][order]),
        }
        out.publish(_TOPIC, forecast[step].model, "exits", fields)


def publish_flows(forecast: CountForecast, pairs: Pairs, stations: list[str], out: Outbox) -> None:
    for step in PUBLISHED_STEPS:
        trips = forecast[step].counts[SERVED]
        order = np.argsort(-trips, kind="stable")
        busy = forecast[step].series[order]
        fields: FlowFields = {
            "kind": "flows",
            **_window(step, out),
            "from_stop_ids": [stations[station] for station in pairs.origin[busy].tolist()],
            "to_stop_ids": [stations[station] for station in pairs.destination[busy].tolist()],
            "trips": _rounded(trips[order]),
        }
        out.publish(_TOPIC, forecast[step].model, "flows", fields)


def publish_segments(riders: Floats, passing: Floats, segments: list[Segment], out: Outbox) -> None:
    lines: dict[tuple[str, str], list[int]] = {}
    for number, segment in enumerate(segments):
        lines.setdefault((segment.route_id, segment.direction_id), []).append(number)
    for horizon, step in enumerate(PUBLISHED_STEPS):
        for (route_id, direction_id), numbers in lines.items():
            fields: SegmentFields = {
                "kind": "segments",
                **_window(step, out),
                "route_id": route_id,
                "direction_id": direction_id,
                "from_stop_ids": [segments[number].from_station for number in numbers],
                "to_stop_ids": [segments[number].to_station for number in numbers],
                "riders": _rounded(riders[horizon, numbers]),
                "passing": _rounded(passing[horizon, numbers]),
            }
            out.publish(_TOPIC, "pipe", route_id, fields)


def _window(step: int, out: Outbox) -> MetroWindow:
    ahead_s = (step + 1) * WINDOW_S
    return {
        "horizon_min": ahead_s // 60,
        "window_start": out.now + ahead_s - WINDOW_S,
        "window_end": out.now + ahead_s,
    }


def _rounded(values: Floats) -> list[float]:
    return list(values.round(2).tolist())
