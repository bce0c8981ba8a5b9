"""A whole run in memory: the events that a reader would give, the network and the truth."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import pandas as pd
import pyarrow as pa

from connectors.reading import CardHasher, keyed_hasher
from replay.city.city import (
    PICKUPS,
    POSITIONS,
    STOP_VISITS,
    TAPS,
    TRUE_METRO_LOADS,
    TRUE_RIDES,
    TRUE_VISITS,
    City,
)
from replay.city.parameters import CityParameters
from state.events import Event, Pickup, Position, StopVisit, Tap
from state.network import Network


class Simulation:
    """Every list is in time order, and is made on first use.

    >>> from replay.city import TINY
    >>> city = Simulation(TINY)
    >>> city.taps[0].is_exit, city.visits[0].service_date, len(city.network.patterns)
    (False, '2025-05-05', 4)
    """

    def __init__(self, parameters: CityParameters, hash_card: CardHasher | None = None) -> None:
        self.parameters = parameters
        self._hash_card = hash_card or keyed_hasher(b"simulated")
        self._city = City(parameters)
        self._days: dict[str, list[pa.Table]] = defaultdict(list)
        for name, rows in self._city.tables():
            self._days[name].append(rows)

    @property
    def network(self) -> Network:
        return self._city.network

    @cached_property
    def taps(self) -> list[Tap]:
        token = cache(self._hash_card)
        names = (
            "transaction_id route_id direction_id vehicle_id trip_id_performed service_date rider_category"
        )
        rows = self._rows(TAPS, f"event_timestamp fare_action stop_id token_id {names} mode", absent="")
        places = self._rows(TAPS, "latitude longitude")
        taps = [
            Tap._make((at, action == "Exit", stop_id, token(card) if card else b"", *ids, 1, mode, *place))
            for (at, action, stop_id, card, *ids, mode), place in zip(rows, places, strict=True)
        ]
        return sorted(taps, key=Tap.sort_key)

    @cached_property
    def visits(self) -> list[StopVisit]:
        names = (
            "actual_arrival_time service_date trip_id_performed trip_stop_sequence stop_id "
            "actual_arrival_time actual_departure_time route_id direction_id vehicle_id "
            "schedule_arrival_time boarding_1 alighting_1 departure_load"
        )
        return sorted((StopVisit(*row) for row in self._rows(STOP_VISITS, names)), key=StopVisit.sort_key)

    @cached_property
    def positions(self) -> list[Position]:
        names = "event_timestamp vehicle_id latitude longitude trip_id_performed trip_id_scheduled"
        rows = self._rows(POSITIONS, f"{names} route_id direction_id service_date", absent="")
        return sorted((Position(*row) for row in rows), key=Position.sort_key)

    @cached_property
    def pickups(self) -> list[Pickup]:
        return [Pickup(*row) for row in self._rows(PICKUPS, "event_timestamp zone_id pickups")]

    @cached_property
    def events(self) -> list[Event]:
        events: list[Event] = [*self.taps, *self.visits, *self.positions, *self.pickups]
        return sorted(events, key=lambda event: event.sort_key())

    @cached_property
    def true_rides(self) -> pd.DataFrame:
        """The columns of truth/rides.parquet, with times in POSIX seconds."""
        return self._frame(TRUE_RIDES)

    @cached_property
    def true_visits(self) -> pd.DataFrame:
        """The columns of truth/stop_visits.parquet, with times in POSIX seconds."""
        return self._frame(TRUE_VISITS)

    @cached_property
    def true_metro_loads(self) -> pd.DataFrame:
        """The columns of truth/metro_loads.parquet, with times in POSIX seconds."""
        return self._frame(TRUE_METRO_LOADS)

    @cached_property
    def known_events(self) -> pd.DataFrame:
        """The columns of truth/events.csv, with times in POSIX seconds."""
        events = self._city.known_events()
        for column in ("start_time", "end_time"):
            events[column] = [pd.Timestamp(text).timestamp() for text in events[column]]
        return events

    def _frame(self, name: str) -> pd.DataFrame:
        if not self._days[name]:
            return pd.DataFrame()
        frame: pd.DataFrame = pa.concat_tables(map(_plain, self._days[name])).to_pandas()
        return frame

    def _rows(self, name: str, columns: str, absent: str | None = None) -> Iterator[tuple[Any, ...]]:
        for table in map(_plain, self._days[name]):
            values = [
                table[column].to_pylist() if column in table.column_names else [None] * len(table)
                for column in columns.split()
            ]
            if absent is not None:
                values = [[absent if value is None else value for value in column] for column in values]
            yield from zip(*values, strict=True)


def _plain(table: pa.Table) -> pa.Table:
    """Labels as text, and times as POSIX seconds."""

    def plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if pa.types.is_timestamp(column.type):
            return column.cast(pa.int64()).cast(pa.float64())
        return column.cast(pa.string()) if pa.types.is_dictionary(column.type) else column

    return pa.table([plain(column) for column in table.columns], names=table.column_names)
