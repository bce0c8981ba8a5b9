"""The metro simulator's output, in the city's tables and network."""

from datetime import date

import numpy as np
import pyarrow as pa

from replay.city.network import service_on
from replay.city.parameters import CityParameters
from replay.city.tables import plain_schema
from replay.metro.gtfs import network_of
from replay.metro.journeys import Journeys
from replay.metro.layout import Layout
from replay.metro.trains import timetable_s
from state.calendar import DAY_S
from state.events import Tap
from state.network import Network
from state.timetable import Timetable, Trip

_LOAD_WINDOW_S = 1_200
_SERVICE_ID = "daily"


def add_metro(network: Network, layout: Layout, parameters: CityParameters) -> None:
    metro = network_of(layout)
    network.stops |= metro.stops
    network.patterns += metro.patterns
    network.transfers += metro.transfers
    network.route_names |= metro.route_names
    trips = dict(network.timetable.trips)
    for service, pattern in zip(layout.services, metro.patterns, strict=True):
        line = (pattern.route_id, pattern.direction_id, _SERVICE_ID, pattern.stop_ids)
        sequences = tuple(range(1, len(pattern.stop_ids) + 1))
        offsets_s = tuple(map(round, pattern.offsets_s))
        for train, start_s in enumerate(timetable_s(layout, service)[:, 0].tolist(), start=1):
            trip_id = f"{pattern.route_id}-{pattern.direction_id}-{train:03}"
            trips[trip_id] = Trip(*line, sequences, round(start_s), offsets_s)
    services = {**network.timetable.services, _SERVICE_ID: service_on(range(7), parameters)}
    network.timetable = Timetable(trips, services)


def gate_table(taps: list[Tap], timezone: str) -> pa.Table:
    columns = {
        "fare_action": ["Exit" if tap.is_exit else "Enter" for tap in taps],
        "stop_id": [tap.stop_id for tap in taps],
        "token_id": [tap.token.decode() for tap in taps],
        "transaction_id": [tap.transaction_id for tap in taps],
        "service_date": [tap.service_date for tap in taps],
        "rider_category": [tap.rider_category for tap in taps],
        "mode": [tap.mode for tap in taps],
    }
    times = pa.array([int(tap.time) for tap in taps], pa.timestamp("s", timezone))
    return pa.table({"event_timestamp": times} | {k: pa.array(v, pa.string()) for k, v in columns.items()})


def merged_taps(buses: pa.Table, gates: pa.Table) -> pa.Table:
    """In time order, with the columns of the buses' table."""
    gates = gates.select([name for name in gates.column_names if name in buses.column_names])
    buses = buses.cast(plain_schema(buses.schema))
    return pa.concat_tables([buses, gates], promote_options="default").sort_by("event_timestamp")


def true_loads(journeys: Journeys, day: date, timezone: str) -> pa.Table:
    """The riders of one service day on each segment, by window. Empty windows are left out."""
    edges = journeys.origin_time + np.arange(0, 1.25 * DAY_S, _LOAD_WINDOW_S)
    loads = journeys.segment_loads(edges)
    aboard, passing = np.array(list(loads.values())).transpose(1, 2, 0)
    window, segment = np.nonzero(aboard)
    names = ("route_id", "direction_id", "from_stop_id", "to_stop_id")
    return pa.table(
        {
            "window_start": pa.array(edges[window].astype(np.int64), pa.timestamp("s", timezone)),
            "service_date": pa.repeat(str(day), len(window)),
            **{
                name: pa.array(ids).take(segment)
                for name, ids in zip(names, zip(*loads, strict=True), strict=True)
            },
            "mean_riders": aboard[window, segment],
            "riders_passing": passing[window, segment],
        }
    )
