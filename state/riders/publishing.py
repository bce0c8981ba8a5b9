"""From a frame's journal to its records on `alightings`, `buses` and `observed`, and its messages."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from state.arrays import Array
from state.columns.coded import Coded, objects
from state.columns.lists import Field, Lists
from state.observed import records as observed
from state.outbox import Item, Outbox, Stamps
from state.riders.journal import TAPPED_OFF
from state.riders.messages import Alighted, Boarded
from state.riders.models import MODEL, MODELS
from state.riders.paired_taps import TAP_ON
from state.riders.ridership import Ridership

_MODEL_NAMES = objects([*MODELS])
# By how a ride's end is known.
_IS_TRANSFER = objects([None, False, True])


def publish(state: Ridership, transaction_ids: Array, expansions: list[float | None], out: Outbox) -> None:
    """`transaction_ids` has each ride's by its slot, and `expansions` has one for each view."""
    journal = state.journal
    size, journal.records = journal.records, 0
    if not size:
        return
    alightings, views, endings = journal.alightings.drain(), journal.views.drain(), journal.endings.drain()
    alighting_stops, view_stops = journal.alighting_stops.drain(), journal.view_stops.drain()
    orders, nows = np.empty(size, np.int64), np.empty(size)
    for log in alightings, views, endings:
        orders[log["place"]], nows[log["place"]] = log["order"], log["now"]
    stamps = out.stamp(orders, nows)
    if len(alightings) and out.writes("alightings"):
        _alightings(
            state, alightings, alighting_stops, transaction_ids, stamps.take(alightings["place"]), out
        )
    if len(views) and out.writes("buses"):
        _buses(state, views, view_stops, expansions, stamps.take(views["place"]), out)
    if len(endings) and out.writes(observed.TOPIC):
        _observed(state, endings, transaction_ids, stamps.take(endings["place"]), out)


def heard_messages(state: Ridership) -> list[Item]:
    heard, ahead = state.journal.heard.drain(), state.journal.heard_stops.drain()
    taps, facts, lines = state.taps.take(heard["row"]), state.facts.take(heard["row"]), state.lines
    stop_ids, travel_s = (
        (*lines.stop_ids.texts.take(ahead["stop"]).tolist(),),
        ahead["value"].astype(np.float32),
    )
    shared = zip(
        facts["time"].tolist(),
        _bus_names(state, heard["bus"]).tolist(),
        lines.ids.texts.take(heard["route"]).tolist(),
        lines.stop_ids.texts.take(taps["stop"]).tolist(),
        heard["riders"].tolist(),
        heard["is_regular"].tolist(),
        heard["is_known"].tolist(),
        strict=True,
    )
    ends, is_boarding = heard["end"].tolist(), (facts["kind"] == TAP_ON).tolist()
    rest = zip(is_boarding, map(slice, [0, *ends], ends), heard["is_setting_out"].tolist(), strict=True)
    messages = [
        tuple.__new__(Boarded, (*fields, stop_ids[stops], travel_s[stops].copy(), is_setting_out))
        if boards
        else tuple.__new__(Alighted, fields)
        for fields, (boards, stops, is_setting_out) in zip(shared, rest, strict=True)
    ]
    return list(zip(taps["order"].tolist(), taps["now"].tolist(), messages, strict=True))


def _alightings(
    state: Ridership, log: Array, stops: Array, transaction_ids: Array, stamps: Stamps, out: Outbox
) -> None:
    rides, ids, stop_ids = state.rides.rows.take(log["ride"]), state.lines.ids, state.lines.stop_ids
    edges, buses = _edges(log), state.buses.rows
    fields: dict[str, Field] = {
        "transaction_id": (keys := transaction_ids.take(log["ride"])),
        "revision": log["revision"],
        "alight_stop_id": stop_ids.column(log["stop"]),
        "probability": log["chance"],
        "alight_time": log["time"],
        "regular": rides["is_regular"],
        "route_id": ids.column(buses["route"][rides["bus"]]),
        "vehicle_id": ids.column(buses["vehicle"][rides["bus"]]),
        "board_stop_id": stop_ids.column(rides["board_stop"]),
        "riders": rides["riders"],
        "stop_ids": Lists(edges, stop_ids.column(stops["stop"])),
        "probabilities": Lists(edges, _thousandths(stops["value"])),
        "arrival_times": Lists(edges, stops["time"]),
    }
    out.publish_columns(
        "alightings", stamps, Coded(rides["model"].astype(np.int32), _MODEL_NAMES), keys, fields
    )


def _buses(
    state: Ridership, log: Array, stops: Array, expansions: list[float | None], stamps: Stamps, out: Outbox
) -> None:
    buses, ids, stop_ids, edges = (
        state.buses.rows.take(log["bus"]),
        state.lines.ids,
        state.lines.stop_ids,
        _edges(log),
    )
    aboard, loads = log["aboard"].tolist(), stops["value"]
    shares = [
        round(some / riders, 3) if riders else 0.0
        for some, riders in zip(log["irregular"].tolist(), aboard, strict=True)
    ]
    fields: dict[str, Field] = {
        "bus": _bus_names(state, log["bus"]),
        "route_id": ids.column(buses["route"]),
        "direction_id": ids.column(buses["direction"]),
        "vehicle_id": ids.column(buses["vehicle"]),
        "trip_id_performed": ids.column(buses["trip"]),
        "stop_id": stop_ids.column(log["stop"]),
        "seen_at": log["seen_at"],
        "aboard": np.array([round(riders, 1) for riders in aboard]),
        "irregular_share": np.array(shares),
        "stop_ids": Lists(edges, stop_ids.column(stops["stop"])),
        "arrival_times": Lists(edges, stops["time"]),
        "loads": Lists(edges, loads.round(1)),
        **_expanded(aboard, Lists(edges, loads), expansions),
    }
    keys = ids.column(np.where(buses["vehicle"], buses["vehicle"], buses["trip"]))
    out.publish_columns("buses", stamps, Coded.repeated(MODEL, len(log)), keys, fields)


def _expanded(aboard: list[float], loads: Lists, expansions: list[float | None]) -> Mapping[str, Field]:
    if not any(expansions):
        return dict.fromkeys(
            ("expansion", "all_riders_aboard", "all_riders_loads"), Coded.repeated(None, len(aboard))
        )
    factors: Any = np.array(expansions, np.float64)
    scaled = Lists(loads.edges, (loads.cells * factors.repeat(np.diff(loads.edges))).round(1)).tolist()
    return {
        "expansion": factors,
        "all_riders_aboard": np.array(
            [round(n * k, 1) for n, k in zip(aboard, factors.tolist(), strict=True)]
        ),
        "all_riders_loads": objects([k and some for k, some in zip(expansions, scaled, strict=True)]),
    }


def _observed(state: Ridership, log: Array, transaction_ids: Array, stamps: Stamps, out: Outbox) -> None:
    rides, stop_ids, is_inferred = (
        state.rides.rows.take(log["ride"]),
        state.lines.stop_ids,
        log["how"] != TAPPED_OFF,
    )
    route_ids = state.lines.ids.column(state.buses.rows["route"][rides["bus"]])
    fields: dict[str, Field] = {
        "kind": Coded.repeated("ride", len(log)),
        "transaction_id": transaction_ids.take(log["ride"]),
        "route_id": route_ids,
        "board_stop_id": stop_ids.column(rides["board_stop"]),
        "alight_stop_id": stop_ids.column(log["stop"]),
        "boarded_at": rides["at"],
        "riders": rides["riders"],
        "is_inferred": is_inferred,
        "alighted_at": np.where(is_inferred, log["at"].round(), log["at"]),
        "is_transfer": Coded(log["how"].astype(np.int32), _IS_TRANSFER),
    }
    out.publish_columns(observed.TOPIC, stamps, Coded.repeated(observed.MODEL, len(log)), route_ids, fields)


def _edges(log: Array) -> Array:
    return np.concatenate(([0], log["end"]))


def _thousandths(chances: Array) -> Coded:
    """So that each value is encoded once."""
    return Coded(np.rint(chances * 1000).astype(np.int32), np.arange(1001) / 1000)


def _bus_names(state: Ridership, slots: Array) -> Coded:
    """Each names one run of one vehicle. Slot 0 has an empty name."""
    slots, codes = np.unique(slots, return_inverse=True)
    buses, texts = state.buses.rows.take(slots), state.lines.ids.texts
    routes, vehicles = (
        texts[buses["route"]],
        texts[np.where(buses["vehicle"], buses["vehicle"], buses["trip"])],
    )
    parts = zip(routes, vehicles, buses["started_at"].tolist(), buses["number"].tolist(), strict=True)
    return Coded(
        codes,
        objects([f"{r}-{vehicle}-{at:.0f}-{number}" if number else "" for r, vehicle, at, number in parts]),
    )
